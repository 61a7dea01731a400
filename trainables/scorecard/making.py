"""A scorecard's run, from a prepared problem to its outcome. The command and the estimator both come through here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trainables.conclusions.conclusion import Conclusion
from trainables.conclusions.finishing import result_of, shipped
from trainables.conclusions.search import Search
from trainables.config import RunConfig
from trainables.data.weighting import of_rows
from trainables.model.storage import model_files
from trainables.problem.prepared import Problem
from trainables.problem.teaching import with_soft_labels
from trainables.results.outcome import Outcome
from trainables.results.points_words import stability_warnings
from trainables.results.scorecard import ScorecardFigures
from trainables.scorecard.figures import card_warnings, figures_of
from trainables.scorecard.path import walk

_OTHER_SEED = 7919  # is added to the run's, so that neighbouring runs do not share it
# Beyond both, a second teacher would double a run's time. The other seed then draws other rows from the same one.
_LARGE_POOL = 100_000
_MANY_LABELS = 5_000
_MOST_COMPARED_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Made:
    conclusion: Conclusion
    search: Search | None
    figures: ScorecardFigures

    @property
    def history(self) -> list[dict[str, float]]:
        """A card is made in one go, which counts as its one epoch."""
        return [{"validation_macro_f1": self.conclusion.validation["macro_f1"]}]


def make_scorecard(problem: Problem, config: RunConfig) -> Made:
    """The problem has its soft labels."""
    path = walk(problem, config)
    figures = figures_of(path)
    conclusion = replace(path.conclusion, warnings=[*path.conclusion.warnings, *card_warnings(figures)])
    return Made(conclusion, path.search, figures)


def finish_scorecards(problem: Problem, configs: Sequence[RunConfig], cores: int = 1) -> list[Outcome]:
    """The runs differ only in their limit, and so share their teachers."""
    other_seed = (configs[0].seed + _OTHER_SEED) % 2**32
    taught = with_soft_labels(problem, configs[0], cores=cores)
    taught_again = taught
    if len(problem.pool) <= _LARGE_POOL or len(problem.split.labelled) <= _MANY_LABELS:
        taught_again = with_soft_labels(problem, replace(configs[0], seed=other_seed), cores=cores)
    rows = problem.pool[:: len(problem.pool) // _MOST_COMPARED_ROWS + 1]
    weights = of_rows(problem.table.weights, rows)
    outcomes = []
    for config in configs:
        again = walk(taught_again, replace(config, seed=other_seed)).conclusion
        other_decisions = again.predictions(rows).decisions
        del again  # it holds a copy of the table's cells
        made = make_scorecard(taught, config)
        changed = (made.conclusion.predictions(rows).decisions != other_decisions).mean(axis=1)
        outcomes.append(_outcome(made, float(np.average(changed, weights=weights))))
    return outcomes


def _outcome(made: Made, changed_by_seed: float) -> Outcome:
    result = result_of(made.conclusion, kept_epoch=1)
    warnings = (*result.warnings, *stability_warnings(changed_by_seed))
    result = replace(result, scorecard=replace(made.figures, changed_by_seed=changed_by_seed), warnings=warnings)
    if made.search:
        result = replace(result, alternatives=made.search.alternatives, choice=made.search.choice)
    return Outcome(made.history, result, model_files(shipped(made.conclusion)))
