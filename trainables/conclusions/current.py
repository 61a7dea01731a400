"""The model in use beside ours: on the same people, by the same judge, and on labels that ours has not seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trainables.conclusions.conclusion import Conclusion
from trainables.counts.aucs import Aucs, ScorePairs, compare_aucs
from trainables.counts.swaps import CURRENT, NEW, count_swaps
from trainables.data.compared import compared_groups, sure_groups
from trainables.data.table import Array, Current, Table
from trainables.data.weighting import of_rows, relative_weights, squared_by_unit
from trainables.limits.aims import margin_of_each_part
from trainables.limits.confirmation import confirm_beside
from trainables.limits.constant import why_constant
from trainables.limits.counted import CountedRows
from trainables.limits.judge import Judge
from trainables.limits.quota import quota_cutoff
from trainables.limits.verdict import LimitVerdict
from trainables.model.calibration import fit_logistic
from trainables.model.layers import logit, sigmoid
from trainables.problem.counting import count_rows
from trainables.results.accuracy import widening
from trainables.results.comparison import Compared, compare
from trainables.results.current import Comparison
from trainables.results.predictions import Predictions, Unseen

_MOST_ROWS = 200_000
_NO_DECISION = -1
_LEAST_DOUBT = 1e-3  # of a score that is a probability
_FURTHEST = 5  # standard deviations
_OURS_ALONE = np.array([1.0, 0.0, 0.0])  # the weights of our logit and of their score, and the intercept
_PRIOR_PRECISION = np.array([0.5, 0.5, 0.05])
_NO_OUTCOMES = "error rates are unknown, as those whom it refuses lack outcomes"


def beside_current(conclusion: Conclusion, unseen: Unseen, our_verdict: LimitVerdict | None) -> Comparison | None:
    """None without a current model, or if it decides on none of the rows that judge ours."""
    current = conclusion.problem.table.current
    if current is None:
        return None
    rival = _Rival(conclusion, current)
    compared = rival.compared(unseen)
    if compared.rows_left_out == len(rival.rows):
        return None
    verdict = rival.verdict(_NO_OUTCOMES if compared.lacks_outcomes else None)
    comparison = compare(replace(compared, limits=(verdict, our_verdict)))
    if not conclusion.config.decision.blind or compared.lacks_outcomes:
        return comparison
    in_pool = ~np.isin(unseen.rows, conclusion.problem.split.test)
    labelled = rival.count(unseen.rows[in_pool], unseen.predictions.take(in_pool))
    return comparison.with_search_accuracy(replace(compared, labelled=labelled).accuracy(CURRENT))


@dataclass(frozen=True, eq=False)
class _Rival:
    conclusion: Conclusion
    current: Current

    @cached_property
    def rows(self) -> Array:
        """Those that our own verdict rests on."""
        problem, pricer = self.conclusion.problem, self.conclusion.pricer
        if pricer and problem.table.parts is None:
            return pricer.drawn.rows
        rows = problem.pool if problem.table.parts is None else problem.split.test
        return rows[:: len(rows) // _MOST_ROWS + 1]

    @cached_property
    def ours(self) -> Predictions:
        """The shipped model's decisions on `rows`. A row of a thinned group stands for several."""
        ours, pricer = self.conclusion.predictions(self.rows), self.conclusion.pricer
        if pricer and self.rows is pricer.drawn.rows:
            return replace(ours, weights=pricer.drawn.sample.people.weights)
        return ours

    @cached_property
    def cutoff(self) -> float:
        """On the scale of `merits`. A quota cuts their scores just as it cuts ours."""
        if not self.current.is_score:
            return 1.0
        if self.current.threshold is not None:
            return self.current.direction * self.current.threshold
        pricer = self.conclusion.pricer
        assert pricer and pricer.limit.quota  # a score with neither was refused
        people, merits = pricer.drawn.sample.people, self.merits(pricer.drawn.rows)
        scored = ~np.isnan(merits)
        if not scored.any():
            return np.inf
        # Ranks, since the quota takes scores within 1e-11 for ties, whatever their scale.
        steps, ranks = np.unique(merits[scored], return_inverse=True)
        all_ranks = np.full(len(merits), -1.0)
        all_ranks[scored] = ranks
        people = replace(people, weights=people.weights * scored)
        rank = quota_cutoff(people, all_ranks, pricer.limit.quota, margin_of_each_part(pricer.limit))
        return float(steps[max(int(np.ceil(rank)), 0)])

    def merits(self, rows: Array) -> Array:
        """Higher is nearer a yes."""
        return np.asarray(self.current.direction * self.current.values[rows])

    def decisions(self, rows: Array) -> Array:
        merits = self.merits(rows)
        return np.where(np.isnan(merits), _NO_DECISION, merits >= self.cutoff).astype(np.int8)

    def compared(self, unseen: Unseen) -> Compared:
        config, table = self.conclusion.config, self.conclusion.problem.table
        return Compared(
            label=table.labels[0].name,
            groups=table.groups.names,
            swaps=self.count(self.rows, replace(self.ours, label_weights=self.ours.weights), self._chances()),
            labelled=self.count(unseen.rows, self._as_if_unseen(unseen)),
            swapped=self.count(self.rows, replace(self.ours, label_weights=self._outcome_weights())),
            aucs=self._aucs(unseen),
            threshold=config.decision.threshold or None,
            rows_left_out=int(np.isnan(self.merits(self.rows)).sum()),
            widening=widening(unseen.cross_fitted_share),
            names=(self.current.column.name, config.run_name()),
            attributes=[self._counted(self.rows, self.ours, model).attributes for model in (CURRENT, NEW)],
            listed=_sure_groups_apart(table),
        )

    def count(self, rows: Array, ours: Predictions, chances: Array | None = None) -> Array:
        """By the weights of the labels."""
        theirs = self.decisions(rows)
        weights, squares = _weights_and_squares(ours, theirs != _NO_DECISION)
        sides = theirs, ours.decisions[:, 0], ours.targets[:, 0]
        groups = len(self.conclusion.problem.table.groups.names)
        return count_swaps(*sides, ours.groups, groups, weights=weights, squares=squares, chances=chances)

    def verdict(self, error_rates_unknown: str | None) -> LimitVerdict | None:
        """Reached as ours is. Where decisions or outcomes are lacking, what there is gets counted, as in an audit."""
        conclusion, pricer = self.conclusion, self.conclusion.pricer
        if not (pricer and conclusion.confirmation):
            return None
        problem, limit, sample = conclusion.problem, pricer.limit, pricer.drawn.sample
        small_group_rows = conclusion.config.data.small_group_rows
        error_rates_unknown = error_rates_unknown or conclusion.confirmation.judge.error_rates_unknown
        counted = self._counted(self.rows, self.ours)
        judged_rows = np.concatenate([self.rows, conclusion.scorer.checked.rows]) if sample.outcomes else self.rows
        decisions = self.decisions(judged_rows)[:, None]
        lacks_something = (decisions == _NO_DECISION).any() or (error_rates_unknown and limit.needs_labels)
        if problem.table.parts is not None or lacks_something:
            return counted.judged(Judge(limit, None, error_rates_unknown), small_group_rows)
        judge = Judge(limit, why_constant(counted.tallies, limit), error_rates_unknown)
        confirmation = confirm_beside(
            counted, judge, sample, decisions, (self.merits(self.rows) - self.cutoff)[:, None]
        )
        test = problem.split.test[self.decisions(problem.split.test) != _NO_DECISION]
        if len(test):
            counted = self._counted(test, conclusion.predictions(test))
        return confirmation.beside(counted, small_group_rows, tested=len(test) > 0)

    def _as_if_unseen(self, unseen: Unseen) -> Predictions:
        """Cross-fitted decisions stand in for ours. But a model that changes no decision is the current one."""
        theirs = self.decisions(self.rows)
        if ((theirs != _NO_DECISION) & (theirs != self.ours.decisions[:, 0])).any():
            return unseen.predictions
        return replace(unseen.predictions, decisions=self.decisions(unseen.rows).clip(0)[:, None])

    def _outcome_weights(self) -> Array | None:
        """Of the labels on `rows`, each times the rows that its own stands for."""
        of_labels, drawn = self.ours.label_weights, self.ours.weights
        if of_labels is None or drawn is None:
            return drawn if of_labels is None else of_labels
        given = of_rows(self.conclusion.problem.table.weights, self.rows)
        return np.asarray(of_labels * drawn / (1.0 if given is None else np.where(given > 0, given, 1)))

    def _counted(self, rows: Array, ours: Predictions, model: int = CURRENT) -> CountedRows:
        """One model's decisions, on those of the rows on which both decide."""
        theirs = self.decisions(rows)
        decided = theirs != _NO_DECISION
        predictions = replace(ours, decisions=theirs[:, None]) if model == CURRENT else ours
        return count_rows(self.conclusion.problem.table, rows[decided], predictions.take(decided))

    def _chances(self) -> Array:
        """Of a good outcome on `rows`, by both models. Ours alone would miss why theirs refused someone."""
        scorer, table = self.conclusion.scorer, self.conclusion.problem.table
        ours, checked = scorer.probabilities(self.rows)[:, 0], scorer.checked
        usable = ~np.isnan(self.merits(checked.rows))
        if not (self.current.is_score and usable.any()):
            return ours
        rows = np.concatenate([self.rows, checked.rows[usable]])
        values = self.current.values[rows].astype(float)
        if np.nanmin(values) >= 0 and np.nanmax(values) <= 1:
            values = logit(values, _LEAST_DOUBT)
        theirs = ((values - np.nanmean(values)) / (np.nanstd(values) or 1)).clip(-_FURTHEST, _FURTHEST)
        views = np.column_stack([logit(np.concatenate([ours, checked.probabilities[usable, 0]])), theirs])
        people, labelled = np.split(views, [len(self.rows)])
        weights = relative_weights(table.weights, checked.rows[usable])
        targets = table.targets[checked.rows[usable], 0]
        fitted = fit_logistic(labelled, targets, _OURS_ALONE, _PRIOR_PRECISION, weights)
        return sigmoid(people @ fitted[:-1] + fitted[-1])

    def _aucs(self, unseen: Unseen) -> Aucs | None:
        if not self.current.is_score:
            return None
        ours, merits = unseen.predictions, self.merits(unseen.rows)
        weights, squares = _weights_and_squares(ours, ~np.isnan(merits))
        return compare_aucs([ScorePairs(merits, ours.scores[:, 0], ours.targets[:, 0], weights, squares)])


def _sure_groups_apart(table: Table) -> dict[str, Array] | None:
    """Where a limit compares other groups than the table's own: the sure ones of each attribute, as masks of those."""
    if compared_groups(table).is_plain:
        return None
    attributes = sure_groups(table.groups, table.group_options).values() if table.groups.columns else []
    return {name: holds for groups in attributes for name, holds in groups.items()}


def _weights_and_squares(predictions: Predictions, counted: Array) -> tuple[Array, Array]:
    weights = counted * (1.0 if predictions.label_weights is None else predictions.label_weights.astype(float))
    return weights, squared_by_unit(weights, predictions.units)
