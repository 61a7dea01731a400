"""All that is known of a run without its test rows. The command and the estimator both end here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trainables.conclusions.diagnosing import diagnose_training
from trainables.conclusions.pricing import Pricer
from trainables.config import RunConfig
from trainables.counts.tallies import Tally
from trainables.data.codes import code_advised_on
from trainables.data.table import NO_GROUP, Array, Table, label_blocks
from trainables.data.weighting import of_rows
from trainables.limits.chance_record import ChanceReport
from trainables.limits.chances import CountedChances
from trainables.limits.confirmation import Confirmation, confirm_beside
from trainables.limits.constant import why_constant
from trainables.limits.counted import CountedRows
from trainables.limits.inversion import find_inversions
from trainables.limits.judge import Judge
from trainables.limits.rule import Rule
from trainables.limits.verdict import Inversion
from trainables.model.decider import Decided
from trainables.model.layers import chances_of_each
from trainables.model.reasons import barely_selected
from trainables.model.trained import Model
from trainables.problem.counting import count_rows
from trainables.problem.cutoffs import plain_cutoffs
from trainables.problem.prepared import Problem
from trainables.problem.samples import by_intersections
from trainables.problem.scoring import Scorer
from trainables.results.accuracy import estimate_accuracy
from trainables.results.diagnosis import Diagnosis
from trainables.results.metrics import evaluate
from trainables.results.predictions import Predictions, Unseen
from trainables.results.result import Estimates, Metrics
from trainables.results.sentences import decision_warnings, training_warnings
from trainables.training.member import Member
from trainables.training.pack import Pack

_ROWS_AT_THE_CUTOFF = 2000  # are searched for people just above it
_ROWS_AT_A_CHOSEN_CUTOFF = 20_000  # a quota or a threshold may select few
_MOST_REPORTED_ROWS = 200_000
_NO_OVERLAP = (
    "error rates are unknown for the rows that resemble no labelled row, so only their labels could confirm it"
)


@dataclass(frozen=True, eq=False)
class Conclusion:
    config: RunConfig
    model: Model
    scorer: Scorer
    diagnosis: Diagnosis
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

    def decision_warnings(self, tallies: Sequence[Tally], part: str) -> list[str]:
        """Nothing is asked of intersections that `--separately` took apart, so small ones need no warning."""
        fewest = 0 if self.problem.table.group_options.separately else self.config.data.small_group_rows
        return decision_warnings(tallies, fewest, part, self.config.limit)

    def chance_warnings(self, reports: Sequence[ChanceReport]) -> list[str]:
        warnings = [text for each in reports for text in each.warnings()]
        if self.confirmation and self.confirmation.judge.limit.bounds and self.confirmation.bounds_are_met:
            warnings += [text for each in reports for text in each.training_warnings()]
        return warnings

    def chance_reports(self) -> tuple[ChanceReport, ...]:
        """On the rows that a verdict rests on. Without one, on all rows whose groups the model cannot know by heart."""
        problem, table = self.problem, self.problem.table
        if not table.group_chances:
            return ()
        if self.pricer and table.parts is None:
            counted = _drawn_rows_counted(self.pricer)
        else:
            unseen = problem.split.validation if self.config.penalises else problem.pool
            rows = np.union1d(unseen, problem.split.test) if table.parts is None else problem.split.test
            rows = rows[:: len(rows) // _MOST_REPORTED_ROWS + 1]
            counted = count_rows(table, rows, self.predictions(rows))
        return tuple(each.report() for each in counted.attributes if isinstance(each, CountedChances))

    def unseen(self, test: Predictions | None = None, pool: bool = True) -> Unseen:
        """The `pool`'s labelled rows, as if their labels had not been seen, and the `test` split's."""
        problem, model, table = self.problem, self.model, self.problem.table
        rows, parts = [], []
        if pool:
            checked = self.scorer.checked
            inferred = chances_of_each(model.networks[1:], model.encoder, table.cells[checked.rows])
            decided = model.decide_from([checked.scores, *inferred], table.group_codes[checked.rows])
            rows.append(checked.rows)
            parts.append(_with_probabilities(model, problem, checked.rows, decided))
        if test is not None:
            labelled = table.has_label[problem.split.test]
            rows.append(problem.split.test[labelled])
            parts.append(test.take(labelled))
        all_rows = np.concatenate(rows)
        return Unseen(all_rows, Predictions.joined(parts), self._cross_fitted_share(all_rows))

    def estimate(self, unseen: Unseen | None = None) -> Estimates | None:
        """By default on the pool's labelled rows."""
        unseen, table = unseen or self.unseen(), self.problem.table
        labels = [label.name for label in table.labels]
        return estimate_accuracy(unseen.predictions, labels, table.groups.names, unseen.cross_fitted_share)

    def _cross_fitted_share(self, rows: Array) -> float:
        soft_labels = self.problem.soft_labels
        if soft_labels is None or self.problem.table.teacher_scores is not None or len(rows) == 0:
            return 0.0
        return float(np.isin(rows, soft_labels.cross_fitted_rows).mean())


def conclude(pack: Pack, index: int) -> Conclusion:
    problem, member = pack.problem, pack.members[index]
    config = member.config
    warm = pack.warm_scorer(index)
    scorer = Scorer(problem, pack.network(index), before_penalty=warm if config.penalises else None)
    return conclusion_of(config, scorer, *diagnose_training(member, warm, scorer))


def conclusion_of(
    config: RunConfig, scorer: Scorer, diagnosis: Diagnosis, penalty_warnings: Sequence[str] = ()
) -> Conclusion:
    problem = scorer.problem
    pricer = confirmation = None
    if config.limit:
        pricer = Pricer(scorer, config, config.limit)
        diagnosis = replace(diagnosis, inversions=_inversions(pricer))
        model, confirmation = pricer.model, _confirmation(pricer, diagnosis)
    else:
        model = replace(scorer.model(), rule=Rule(plain_cutoffs(config, scorer, problem.prevalence)))
    model = _with_reasons_for_all(model, problem, config)

    validation = metrics_of(_predictions(model, problem, problem.split.validation), problem.table, config)
    warnings = [
        *(text for text in problem.table.warnings if not _is_needless_on_a_card(text, model)),
        *(problem.sampling.warnings if problem.sampling else ()),
        *training_warnings(config, diagnosis),
        *penalty_warnings,
    ]
    return Conclusion(config, model, scorer, diagnosis, validation, warnings, pricer, confirmation)


def metrics_of(predictions: Predictions, table: Table, config: RunConfig, floors: bool = False) -> Metrics:
    """Their gaps are between groups that are known for sure. Where none is, they are left out, and not zero."""
    if table.group_chances and not table.groups.columns:
        predictions = replace(predictions, groups=np.full_like(predictions.groups, NO_GROUP))
    return evaluate(predictions, label_blocks(table.labels), config.data.small_group_rows, floors)


def failure(member: Member) -> str:
    if member.failure:
        return f"A plug-in failed: {member.failure.strip().splitlines()[-1]}"
    fix = "Lower the penalty's weight or training.learning_rate."
    return f"The loss stopped being finite in epoch {len(member.history) + 1}. {fix}"


def _is_needless_on_a_card(warning: str, model: Model) -> bool:
    """Advice to declare a code missing is, unless the card counts it as a quantity, or bands of groups do."""
    if not (model.scorecard and (advised := code_advised_on(warning))):
        return False
    column, code = advised
    every = (each.bins for card in model.scorecard.cards for each in card.characteristics)
    has_own_bin = (np.float32(code) in np.array(bins.codes, np.float32) for bins in every if bins.column == column)
    return column not in model.groups.columns and all(has_own_bin)


def _predictions(model: Model, problem: Problem, rows: Array) -> Predictions:
    decided = model.decide(problem.table.cells[rows], problem.table.group_codes[rows])
    return _with_probabilities(model, problem, rows, decided)


def _with_probabilities(model: Model, problem: Problem, rows: Array, decided: Decided) -> Predictions:
    described = _described(problem, rows, decided.scores, decided.decisions)
    return replace(described, probabilities=model.calibrated(decided.plain))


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


def _inversions(pricer: Pricer) -> tuple[Inversion, ...]:
    before_penalty = pricer.scorer.before_penalty
    unconstrained = before_penalty.scores(pricer.drawn.rows) if before_penalty else pricer.decided.plain
    return find_inversions(
        by_intersections(pricer.scorer.problem.table, pricer.drawn), unconstrained, pricer.decided.decisions
    )


def _drawn_rows_counted(pricer: Pricer) -> CountedRows:
    """A row of a thinned group stands for several."""
    problem, drawn, decided = pricer.scorer.problem, pricer.drawn, pricer.decided
    predictions = _described(problem, drawn.rows, decided.scores, decided.decisions)
    if drawn.sample.attributes:
        predictions = replace(predictions, weights=drawn.sample.people.weights, label_weights=None)
    return count_rows(problem.table, drawn.rows, predictions)


def _confirmation(pricer: Pricer, diagnosis: Diagnosis) -> Confirmation:
    problem, limit, counted = pricer.scorer.problem, pricer.limit, _drawn_rows_counted(pricer)
    constant = why_constant(counted.tallies, limit)
    lacks_overlap = problem.sampling and problem.sampling.finding.lacks_overlap
    judge = Judge(limit, constant or diagnosis.why_no_limit_counts, _NO_OVERLAP if lacks_overlap else None)
    return confirm_beside(counted, judge, pricer.drawn.sample, pricer.sample_decisions, pricer.decided.leads)


def _with_reasons_for_all(model: Model, problem: Problem, config: RunConfig) -> Model:
    if model.layers is None:
        return model
    most = _ROWS_AT_A_CHOSEN_CUTOFF if config.limit or config.decision.threshold else _ROWS_AT_THE_CUTOFF
    table, rows = problem.table, problem.pool[:: len(problem.pool) // most + 1]
    return replace(model, barely_selected=barely_selected(model, table.cells[rows], table.group_codes[rows]))
