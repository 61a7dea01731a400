"""All that is known of a run without its test rows. The command and the estimator both end here."""

from dataclasses import dataclass, replace

import numpy as np

from trainables.conclusions.confirmation import Confirmation, confirm
from trainables.conclusions.pricing import Pricer
from trainables.config import RunConfig
from trainables.counts.tallies import Tally
from trainables.data.split import sample_of_each_group
from trainables.data.table import Array, label_blocks
from trainables.data.weighting import of_rows
from trainables.model.trained import Model
from trainables.problem.cutoffs import plain_cutoffs
from trainables.problem.prepared import Problem
from trainables.problem.scoring import Scorer
from trainables.results import diagnosis as diagnosing
from trainables.results.accuracy import estimate_accuracy
from trainables.results.gaps import mean_or_nan
from trainables.results.metrics import evaluate, label_aucs
from trainables.results.predictions import Predictions
from trainables.results.result import Estimates, Metrics
from trainables.results.sentences import training_warnings
from trainables.training.member import Member
from trainables.training.pack import Pack

_ROWS_OF_A_GROUP = 2000  # to compare each group's scores before and after the penalty
_ROWS_IN_ALL = 50_000


@dataclass(frozen=True, eq=False)
class Conclusion:
    config: RunConfig
    model: Model
    scorer: Scorer
    diagnosis: diagnosing.Diagnosis
    validation: Metrics
    warnings: list[str]
    pricer: Pricer | None = None  # under a limit
    confirmation: Confirmation | None = None

    @property
    def problem(self) -> Problem:
        return self.scorer.problem

    def predictions(self, rows: Array) -> Predictions:
        return _predictions(self.model, self.problem, rows)

    def tallies(self, predictions: Predictions) -> list[Tally]:
        table = self.problem.table
        return predictions.tallies([label.name for label in table.labels], table.groups.names)

    def estimate(self, test: Predictions | None = None, pool: bool = True) -> Estimates | None:
        """The accuracy on the `pool`'s labelled rows, as if they had not been seen, and on the `test` split's."""
        table = self.problem.table
        rows, decisions = [], []
        if pool:
            checked = self.scorer.checked
            rows.append(checked.rows)
            decisions.append(
                self.pricer.checked_decisions() if self.pricer else checked.scores >= self.model.thresholds
            )
        if test is not None:
            labelled = table.has_label[self.problem.split.test]
            rows.append(self.problem.split.test[labelled])
            decisions.append(test.decisions[labelled])
        decided = np.vstack(decisions).astype(np.int8)
        all_rows = np.concatenate(rows)
        predictions = _described(self.problem, all_rows, decided, decided)
        labels = [label.name for label in table.labels]
        return estimate_accuracy(predictions, labels, table.groups.names, self._cross_fitted_share(all_rows))

    def _cross_fitted_share(self, rows: Array) -> float:
        soft_labels = self.problem.soft_labels
        if soft_labels is None or self.problem.table.teacher_scores is not None or len(rows) == 0:
            return 0.0
        return float(np.isin(rows, soft_labels.cross_fitted_rows).mean())


def conclude(pack: Pack, index: int) -> Conclusion:
    problem, member = pack.problem, pack.members[index]
    config = member.config
    warm = pack.warm_scorer(index)
    scorer = Scorer(problem, pack.layers(index), before_penalty=warm if config.penalises else None)
    diagnosis, penalty_warnings = _diagnose(member, warm, scorer)

    pricer = confirmation = None
    if config.limit:
        pricer = Pricer(scorer, config, config.limit)
        model, confirmation = pricer.model(), confirm(pricer, diagnosis)
    else:
        model = replace(scorer.model(), thresholds=plain_cutoffs(config, scorer))

    validation_rows = _predictions(model, problem, problem.split.validation)
    validation = evaluate(validation_rows, label_blocks(problem.table.labels), config.data.small_group_rows)
    warnings = [
        *problem.table.warnings,
        *(problem.sampling.warnings if problem.sampling else ()),
        *training_warnings(config, diagnosis, _honest_auc(problem, validation)),
        *penalty_warnings,
    ]
    return Conclusion(config, model, scorer, diagnosis, validation, warnings, pricer, confirmation)


def failure(member: Member) -> str:
    if member.failure:
        return f"A plug-in failed: {member.failure.strip().splitlines()[-1]}"
    fix = "Lower the penalty's weight or training.learning_rate."
    return f"The loss stopped being finite in epoch {len(member.history) + 1}. {fix}"


def _predictions(model: Model, problem: Problem, rows: Array) -> Predictions:
    decided = model.decide(problem.table.cells[rows], problem.table.group_codes[rows])
    return _described(problem, rows, decided.scores, decided.decisions)


def _described(problem: Problem, rows: Array, scores: Array, decisions: Array) -> Predictions:
    table = problem.table
    return Predictions(
        scores=scores,
        decisions=decisions,
        targets=table.targets[rows],
        groups=table.group_codes[rows],
        weights=of_rows(table.weights, rows),
        label_weights=of_rows(problem.label_weights, rows),
        units=of_rows(table.persons, rows),
    )


def _honest_auc(problem: Problem, validation: Metrics) -> float:
    """A teacher may have learnt validation's labels, so then its cross-fitted scores must do well too."""
    auc, soft_labels = validation.get("macro_auc", 1.0), problem.soft_labels
    if soft_labels is None:
        return auc
    targets = problem.table.targets[soft_labels.cross_fitted_rows]
    return float(np.fmin(auc, mean_or_nan(label_aucs(soft_labels.cross_fitted_scores, targets))))


def _diagnose(member: Member, warm: Scorer, trained: Scorer) -> tuple[diagnosing.Diagnosis, list[str]]:
    problem, config = trained.problem, member.config
    table, train = problem.table, problem.split.train
    most = min(_ROWS_OF_A_GROUP, _ROWS_IN_ALL // len(table.groups.names))
    rows = sample_of_each_group(table, train, most, config.seed, diagnosing.FEWEST_GROUP_ROWS)
    before, after, codes = warm.scores(rows), trained.scores(rows), table.group_codes[rows]
    history = member.history[: member.kept_epoch]
    diagnosis = diagnosing.diagnose(history, config, diagnosing.group_spread_shares(before, after, codes, table))
    # Under a limit, the verdict speaks of the decisions.
    if config.limit or len(rows) == 0 or not any(epoch["lambda_v"] for epoch in history):
        return diagnosis, []
    sizes = np.bincount(table.group_codes[train] + 1)[1:]
    warning = diagnosing.less_equal(before >= problem.prevalence, after >= problem.prevalence, codes, sizes)
    return diagnosis, [warning] if warning else []
