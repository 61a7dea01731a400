"""Whether a trained model keeps its limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trainables.conclusions.pricing import Pricer
from trainables.counts.tallies import Tally
from trainables.data.table import Array, Table
from trainables.limits import confidence
from trainables.limits.confidence import ALLOWED_RISK
from trainables.limits.counted import joined, judge_parts, why_trivial
from trainables.limits.judge import Measurement, on_evidence, weigh, weigh_quota, withheld
from trainables.limits.kinds import KINDS, TRUE_POSITIVE_RATE, Bound, Limit
from trainables.limits.verdict import MET, UNDETERMINED, Evidence, LimitVerdict, worst_of
from trainables.results.diagnosis import Diagnosis
from trainables.results.predictions import Predictions

_NEARLY_ALL = 0.9
_NO_OVERLAP = (
    "error rates are unknown for the rows that resemble no labelled row, so only their labels could confirm it"
)


@dataclass(frozen=True, eq=False)
class Confirmation:
    """What the pool says. No test row has entered it."""

    limit: Limit
    parts: tuple[Evidence, ...]  # on each bound between groups, and then on any quota
    measurements: tuple[Measurement, ...]  # for each bound
    trivial_because: str | None
    lacks_overlap: bool

    @property
    def verdict(self) -> str:
        """On the bounds between groups."""
        return worst_of(part.verdict for part in self.parts[: len(self.limit.bounds)])

    @property
    def largest_excess(self) -> float:
        """How far the measured gap or ratio lies beyond its bound. It is negative within."""
        pairs = zip(self.limit.bounds, self.parts, strict=False)
        return max((bound.excess(evidence.gap) for bound, evidence in pairs), default=0.0)

    @property
    def risk(self) -> float:
        """Of breaking a bound among the groups that are large enough to confirm it, or among all if none is."""
        total = 0.0
        for bound, measurement in zip(self.limit.bounds, self.measurements, strict=True):
            labels = list(measurement.rates.values())
            groups = confidence.confirmable_groups(labels, bound, ALLOWED_RISK / len(self.limit.bounds))
            total += confidence.risk([rates.among(groups) for rates in labels] if len(groups) else labels, bound)
        return total

    def beside(self, tallies: Sequence[Tally], small_group_rows: int, tested: bool) -> LimitVerdict:
        """The verdict, with the figures of the test rows, or where nothing was `tested` of the training rows."""
        counted = self._counted(tallies, small_group_rows)
        pairs = zip(counted, self.parts, strict=True)
        return joined([on_evidence(part, evidence, self.trivial_because, tested) for part, evidence in pairs])

    def on_test_rows_alone(self, tallies: Sequence[Tally], small_group_rows: int) -> LimitVerdict:
        """For a user's own split, whose test rows may be another population."""
        parts = self._counted(tallies, small_group_rows)
        for index, part in enumerate(parts):
            if self.lacks_overlap and KINDS[part.kind].needs_labels and MET in _verdicts(part):
                caveats = (*(part.caveats or ()), f"{_NO_OVERLAP.capitalize()}.")
                parts[index] = replace(part, verdict=UNDETERMINED, judged_groups=None, caveats=caveats)
        return joined(parts)

    def _counted(self, tallies: Sequence[Tally], small_group_rows: int) -> list[LimitVerdict]:
        trivial_because = why_trivial(tallies, self.limit, saturated=False) or self.trivial_because
        return judge_parts(tallies, self.limit, small_group_rows, trivial_because)


def _verdicts(judged: LimitVerdict) -> list[str]:
    return [part.verdict for part in (judged, judged.judged_groups) if part]


def confirm(pricer: Pricer, diagnosis: Diagnosis) -> Confirmation:
    problem, limit = pricer.scorer.problem, pricer.limit
    trivial_because = _why_trivial(pricer, diagnosis)
    lacks_overlap = bool(problem.sampling and problem.sampling.finding.lacks_overlap)
    measurements = tuple(_measure(pricer, bound) for bound in limit.bounds)
    parts = []
    for bound, measurement in zip(limit.bounds, measurements, strict=True):
        evidence = weigh(measurement, bound, ALLOWED_RISK / len(limit.bounds), trivial=bool(trivial_because))
        if lacks_overlap and bound.kind.needs_labels:
            evidence = withheld(evidence, _NO_OVERLAP)
        parts.append(evidence)
    if limit.quota:
        shares = [pool.share_selected(pricer.selected[:, label]) for label, pool in enumerate(pricer.pools)]
        parts.append(weigh_quota(shares, limit.quota, len(pricer.sample.rows), trivial=bool(trivial_because)))
    return Confirmation(limit, tuple(parts), measurements, trivial_because, lacks_overlap)


def _why_trivial(pricer: Pricer, diagnosis: Diagnosis) -> str | None:
    table, rows = pricer.scorer.problem.table, pricer.sample.rows
    decisions = pricer.selected[: len(rows)].astype(np.int8)
    predictions = Predictions(decisions, decisions, table.targets[rows], table.group_codes[rows])
    tallies = predictions.tallies([label.name for label in table.labels], table.groups.names)
    because = why_trivial(tallies, pricer.limit, diagnosis.trivial_saturation)
    if because is None and diagnosis.flattened:
        return "the model no longer tells the members of some groups apart"
    return because


def _measure(pricer: Pricer, bound: Bound) -> Measurement:
    problem, table = pricer.scorer.problem, pricer.scorer.problem.table
    rates = {}
    for index, (label, pool) in enumerate(zip(table.labels, pricer.evidence_pools, strict=True)):
        rates[label.name] = pool.counting(bound.kind.rate).rates(pricer.selected[:, index])

    rows, counted = pricer.sample.rows, bound.kind.counted
    if bound.kind.needs_labels:
        checked = pricer.scorer.checked.rows
        in_class = table.targets[checked] == (1 if bound.kind.rate == TRUE_POSITIVE_RATE else 0)
        counts = [_group_sizes(pricer, checked[of_label]) for of_label in in_class.T]
        share_of_table = len(checked) / table.has_label.sum()
    else:
        counts = [_group_sizes(pricer, rows)] * len(table.labels)
        share_of_table = len(problem.pool if problem.held_out is None else problem.held_out) / len(table)
        counted = "units" if _has_units(table) else "rows"
    return Measurement(
        rates=rates,
        groups=table.groups.names,
        rows=len(rows),
        group_rows=pricer.pools[0].selection.rows,
        counted=counted,
        counts=np.array(counts),
        share_of_table=max(share_of_table, 1e-9),
    )


def _has_units(table: Table) -> bool:
    """A few copied rows are not worth another word."""
    return table.persons is not None and table.persons.max() < _NEARLY_ALL * len(table)


def _group_sizes(pricer: Pricer, rows: Array) -> Array:
    """In units, where there are any."""
    table = pricer.scorer.problem.table
    if table.persons is not None and _has_units(table):
        rows = rows[np.unique(table.persons[rows], return_index=True)[1]]
    return np.bincount(table.group_codes[rows] + 1, minlength=len(table.groups.names) + 1)[1:]
