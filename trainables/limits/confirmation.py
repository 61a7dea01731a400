"""Whether a model keeps its limit, from its own decisions on a sample. Test rows can only take "met" away."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trainables.data.table import Array
from trainables.limits import confidence
from trainables.limits.counted import CountedRows
from trainables.limits.groups import attribute_of_groups
from trainables.limits.judge import Judge, Measurement
from trainables.limits.kinds import EVERYONE, Bound, Whom
from trainables.limits.quota import tie_caveat
from trainables.limits.rates import WEIGHTED, Rates
from trainables.limits.sample import Sample
from trainables.limits.verdict import (
    MET,
    MISSED,
    TRIVIAL,
    UNDETERMINED,
    Evidence,
    Intersection,
    LimitVerdict,
    joined,
    worst_of,
)


@dataclass(frozen=True, eq=False)
class Confirmation:
    """What the sample says. No test row has entered it."""

    judge: Judge
    parts: tuple[Evidence, ...]  # on each bound between groups, and then on any quota
    risk: float  # see `risk_among_large_groups`
    quota_caveats: tuple[str, ...] = ()
    intersections: Mapping[str, Intersection | None] = field(default_factory=dict)  # beyond each kind of bound

    @property
    def verdict(self) -> str:
        return worst_of(part.verdict for part in self.parts)

    @property
    def bounds_are_met(self) -> bool:
        return all(part.verdict == MET for part in self.parts[: len(self.judge.limit.bounds)])

    @property
    def largest_excess(self) -> float:
        """How far the measured gap or ratio lies beyond its bound. It is negative within."""
        pairs = zip(self.judge.limit.bounds, self.parts, strict=False)
        return max((bound.excess(evidence.gap) for bound, evidence in pairs), default=0.0)

    def beside(self, rows: CountedRows, small_group_rows: int, tested: bool) -> LimitVerdict:
        """The verdict, with the figures of the test rows, or where nothing was `tested` of the training rows."""
        parts = []
        for counted, evidence in zip(self.on_these_alone(rows, small_group_rows).parts, self.parts, strict=True):
            part = replace(counted, verdict=evidence.verdict, evidence=evidence, withheld_because=None)
            part = replace(part, trivial_because=self.judge.trivial_because)
            part = replace(part, intersection=self.intersections.get(part.kind) or part.intersection)
            parts.append(checked_by(part, counted) if tested else part)
        return joined(parts)

    def on_these_alone(self, rows: CountedRows, small_group_rows: int) -> LimitVerdict:
        """As for a user's own split, whose test rows may be another population."""
        *parts, last = rows.judged(self.judge, small_group_rows).parts
        return joined([*parts, last.with_caveats(self.quota_caveats)])


def confirm(judge: Judge, sample: Sample, decisions: Array, leads: Array) -> Confirmation:
    """`decisions` are those of the model that ships, for the sample's people and then its labelled rows.

    `leads` says how far each of the people lies above the cut-off. Both are rows × labels.
    """
    parts, risk = [], risk_among_large_groups(judge, sample, decisions)
    for bound in judge.limit.bounds:
        measurement = _measure(sample, decisions, bound)
        evidence = judge.on_bound(measurement, bound)
        if evidence.too_small:
            evidence = replace(evidence, more_needed=judge.more_needed(measurement, bound))
        parts.append(evidence)
    if not (quota := judge.limit.quota):
        return Confirmation(judge, tuple(parts), risk)
    people = sample.people
    parts.append(judge.on_quota(people.shares_selected(decisions[: len(people)]), quota, len(people)))
    ties = filter(None, (tie_caveat(people, of_label, quota) for of_label in leads.T))
    return Confirmation(judge, tuple(parts), risk, tuple(ties))


def confirm_beside(counted: CountedRows, judge: Judge, sample: Sample, decisions: Array, leads: Array) -> Confirmation:
    """`confirm`, with what the same people show once they are `counted`: of the assumption, and of the intersections.

    Their labels taught the model, so they say nothing of error rates.
    """
    needs = zip(sample.attributes, counted.attributes, strict=True)
    attributes = tuple(replace(attribute, estimates=each.estimates(EVERYONE)) for attribute, each in needs)
    bounds = [bound for bound in judge.limit.bounds if not bound.kind.needs_labels]
    confirmation = confirm(judge, replace(sample, attributes=attributes), decisions, leads)
    return replace(confirmation, intersections={bound.kind.name: counted.breach(bound, judge) for bound in bounds})


def risk_among_large_groups(judge: Judge, sample: Sample, decisions: Array) -> float:
    """Of breaking a bound among the groups that are large enough to confirm it, or among all if none is."""
    risk = 0.0
    for bound in judge.limit.bounds:
        labels = _measure(sample, decisions, bound).labels
        large = confidence.confirmable_groups(labels, sample.pairs, bound, judge.allowed_risk)
        risk += confidence.risk(labels, sample.pairs.among(large) or sample.pairs, bound)
    return risk


def checked_by(judged: LimitVerdict, on_test_rows: LimitVerdict) -> LimitVerdict:
    """One part of a limit, once the test rows have had their say."""
    judged = replace(judged, test_verdict=on_test_rows.verdict)
    if on_test_rows.verdict == MISSED:
        # Where the two disagree, the truth lies near the limit, and neither verdict is safe.
        return replace(judged, verdict=UNDETERMINED if judged.verdict == MET else MISSED)
    if on_test_rows.verdict == TRIVIAL and judged.verdict == MET:
        return replace(judged, verdict=TRIVIAL, trivial_because=on_test_rows.trivial_because)
    return judged


def _measure(sample: Sample, decisions: Array, bound: Bound) -> Measurement:
    expected = sample.beside.get(WEIGHTED, sample)  # its shares count people
    whom, people, outcomes = bound.kind.whom, expected.people, expected.outcomes
    rates = {name: _rates(sample, whom, label, decisions[:, label]) for label, name in enumerate(sample.labels)}
    if outcomes and bound.kind.needs_labels:
        counts = [outcomes.labelled.group_sizes(targets == whom.outcome) for targets in outcomes.targets.T]
        counted, share_of_table = whom.words, outcomes.share_of_labels
    else:
        counts = [people.group_sizes(np.ones(len(people), bool))] * len(sample.labels)
        counted, share_of_table = "units" if people.has_units else whom.words, sample.share_of_table
    return Measurement(
        rates=rates,
        groups=sample.groups,
        pairs=sample.pairs,
        rows=len(people),
        group_rows=people.members.totals(np.ones(len(people.members.rows))),
        counted=counted,
        counts=np.array(counts),
        share_of_table=max(share_of_table, 1e-9),
        attributes=sample.attributes,
    )


def _rates(sample: Sample, whom: Whom, label: int, selected: Array) -> Rates:
    """An estimate that an attribute does not need is the regression over again, for its groups."""
    rates, beside = sample.counting(whom, label).rates(selected), {}
    for name, other in sample.beside.items():
        is_needed = np.array([name in each.estimates for each in sample.attributes])
        if is_needed.any():
            of_groups = is_needed[attribute_of_groups(sample.attributes)]
            beside[name] = other.counting(whom, label).rates(selected).where(of_groups, rates)
    return replace(rates, beside=beside)
