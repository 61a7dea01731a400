"""The judge's door for decisions that were counted: an audit's rows, and a run's test rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from trainables.counts.intervals import Estimate
from trainables.counts.tallies import Tally, by_label, total_of
from trainables.errors import listing
from trainables.limits.confidence import ALLOWED_RISK, interval
from trainables.limits.constant import why_constant
from trainables.limits.groups import Attribute, Pairs
from trainables.limits.judge import Judge, Measurement
from trainables.limits.kinds import KINDS, QUOTA, Bound, Kind, Limit, Whom
from trainables.limits.rates import Rates, measured
from trainables.limits.tails import BROKEN, pair_tails
from trainables.limits.verdict import Evidence, Intersection, LimitVerdict, joined

_NOTABLE_SHARE = 0.01  # of rows without a group


class CountedAttribute(Protocol):
    """Groups that are compared with each other: `CountedGroups`, or `chances.py:CountedChances`."""

    @property
    def name(self) -> str: ...

    def measure(self, kind: Kind) -> Measurement: ...

    def estimates(self, whom: Whom) -> tuple[str, ...]:
        """Those that a verdict needs, if the groups are not known for sure."""

    def without_group(self) -> tuple[int, float]:
        """How many rows are in none of them, and the share of those that is selected on the first label."""


@dataclass(frozen=True)
class CountedGroups:
    """One sensitive column's tallies, on every label."""

    name: str
    tallies: Sequence[Tally]

    def measure(self, kind: Kind) -> Measurement:
        measurement = _measure(self.tallies, kind)
        return replace(measurement, attributes=(Attribute(self.name, len(measurement.groups)),))

    def estimates(self, whom: Whom) -> tuple[str, ...]:
        return ()

    def without_group(self) -> tuple[int, float]:
        return next(((each.rows, each.rate().value) for each in self.tallies if each.group is None), (0, 0.0))


@dataclass(frozen=True)
class CountedRows:
    """The arguments of `judge_limit` that hold the counts."""

    tallies: Sequence[Tally]
    columns: Sequence[str] = ()
    attributes: Sequence[CountedAttribute] = ()

    def judged(self, judge: Judge, small_group_rows: int) -> LimitVerdict:
        return judge_limit(
            self.tallies,
            judge.limit,
            small_group_rows,
            verdicts=judge.verdicts,
            error_rates_unknown=judge.error_rates_unknown,
            trivial_because=judge.trivial_because,
            columns=self.columns,
            attributes=self.attributes,
        )

    def breach(self, bound: Bound, judge: Judge) -> Intersection | None:
        """Among the intersections, where the limit was asked of each attribute by itself."""
        if len(self.attributes) < 2 or len(self.columns) < 2:
            return None
        return _clearest_breach(self.tallies, bound, judge)


def judge_limit(
    tallies: Sequence[Tally],
    limit: Limit,
    small_group_rows: int,
    *,
    verdicts: int = 1,
    error_rates_unknown: str | None = None,
    trivial_because: str | None = None,
    columns: Sequence[str] = (),
    attributes: Sequence[CountedAttribute] = (),
) -> LimitVerdict:
    """`tallies` hold all rows, by the intersections of the sensitive `columns` that are known for sure, if any.

    Those are the groups, unless there are `attributes`: one for each of `GroupOptions.sources`, if those are several
    or have chances. Then the limit holds within each, and one verdict covers them all. The other keyword arguments are
    those of a `Judge`.
    """
    judge = Judge(limit, why_constant(tallies, limit) or trivial_because, error_rates_unknown, verdicts)
    parts = []
    for bound in limit.bounds:
        part = _judge_bound(judge, _measure_all(tallies, bound.kind, attributes), bound, small_group_rows)
        if len(attributes) > 1:
            part = replace(part, intersection=CountedRows(tallies, columns, attributes).breach(bound, judge))
        elif len(columns) + len(attributes) > 1:  # a single attribute is one of chances
            part = replace(part, intersected=tuple(columns))
        parts.append(part)
    if parts:
        parts[0] = parts[0].with_caveats(_caveats(tallies, limit, attributes))
    if limit.quota:
        totals = [total_of(groups) for groups in by_label(tallies).values()]
        evidence = judge.on_quota(Rates.of([total.rate() for total in totals]), limit.quota, totals[0].rows)
        parts.append(_as_verdict(judge, evidence, Bound(KINDS[QUOTA], limit.quota)))
    return joined(parts)


def estimate(tallies: Sequence[Tally], kind: Kind, attributes: Sequence[CountedAttribute] = ()) -> Estimate:
    """The gap or the ratio, with the interval that a verdict on it would be read from."""
    measurement = _measure_all(tallies, kind, attributes)
    labels, pairs = measurement.labels, measurement.pairs
    return Estimate(measured(labels, pairs, kind), interval(labels, pairs, kind, ALLOWED_RISK))


def _clearest_breach(tallies: Sequence[Tally], bound: Bound, judge: Judge) -> Intersection | None:
    """The pair of groups that breaks the bound most clearly, if any does beyond the luck of all pairs."""
    measurement, kind = _measure(tallies, bound.kind), bound.kind
    pairs = measurement.pairs
    if len(pairs) == 0 or (kind.needs_labels and judge.error_rates_unknown):
        return None
    tails = np.vstack(
        [pair_tails(each, pairs, kind.is_ratio, np.array([bound.value]), BROKEN) for each in measurement.labels]
    )
    label, place = np.unravel_index(tails.argmin(), tails.shape)
    labels, pair = [measurement.labels[label]], Pairs(pairs.first[[place]], pairs.second[[place]])
    ends = interval(labels, pair, kind, judge.allowed_risk, judge.verdicts * tails.size)
    if min(map(bound.excess, ends)) <= 0:
        return None
    return Intersection(
        label=list(measurement.rates)[label],
        lowest=measurement.groups[pairs.second[place]],
        highest=measurement.groups[pairs.first[place]],
        gap=measured(labels, pair, kind),
        interval=ends,
    )


def _measure_all(tallies: Sequence[Tally], kind: Kind, attributes: Sequence[CountedAttribute]) -> Measurement:
    return Measurement.joined([each.measure(kind) for each in attributes] or [_measure(tallies, kind)])


def _measure(tallies: Sequence[Tally], kind: Kind) -> Measurement:
    labels = by_label([each for each in tallies if each.group is not None])
    rates = {label: Rates.of([each.rate(kind.rate) for each in groups]) for label, groups in labels.items()}
    groups = next(iter(labels.values()), [])
    group_rows = np.array([each.rows for each in groups])
    return Measurement(
        rates=rates,
        groups=tuple(str(each.group) for each in groups),
        pairs=Pairs.of_all(len(groups)),
        rows=int(group_rows.sum()),
        group_rows=group_rows,
        counted=kind.whom.words,
        counts=np.array([each.trials for each in rates.values()]),
    )


def _judge_bound(judge: Judge, measurement: Measurement, bound: Bound, small_group_rows: int) -> LimitVerdict:
    evidence = judge.on_bound(measurement, bound)
    is_large = measurement.counts.min(axis=0) >= small_group_rows
    of_large = evidence if is_large.all() else judge.among(measurement, bound, is_large)
    judged = _as_verdict(judge, evidence, bound)
    return replace(judged, gap_large_groups=of_large.gap, interval_large_groups=of_large.interval)


def _as_verdict(judge: Judge, evidence: Evidence, bound: Bound) -> LimitVerdict:
    """Counted rows are their own evidence, so its figures stand in the verdict itself."""
    judged_groups = None
    if evidence.judged_groups:
        names = tuple(dict.fromkeys(group.name for group in evidence.judged_groups.groups))
        judged_groups = replace(_as_verdict(judge, evidence.judged_groups, bound), groups=names)
    return LimitVerdict(
        kind=bound.kind.name,
        limit=bound.value,
        verdict=evidence.verdict,
        gap=evidence.gap,
        interval=evidence.ends(bound.kind),
        trivial_because=judge.trivial_because,
        withheld_because=evidence.withheld_because,
        too_small=evidence.too_small,
        judged_groups=judged_groups,
        attributes=evidence.attributes,
    )


def _caveats(tallies: Sequence[Tally], limit: Limit, attributes: Sequence[CountedAttribute]) -> tuple[str, ...]:
    labels = by_label(tallies)
    all_rows = total_of(next(iter(labels.values()))).rows
    caveats = []
    for attribute in attributes or [CountedGroups("", tallies)]:
        rows, selected = attribute.without_group()
        if rows >= _NOTABLE_SHARE * all_rows:
            opening = f"By '{attribute.name}', this" if len(attributes) > 1 else "This"
            caveats.append(
                f"{opening} says nothing of the {rows:,} rows ({rows / all_rows:.0%}) that have no group, "
                f"of which {selected:.0%} are selected."
            )
    rare = [label for label, groups in labels.items() if total_of(groups).rate().value < (limit.max_dp or 0)]
    if rare:
        caveats.append(
            f"On {listing(map(repr, rare))}, so few are selected that this gap limits little. Use --min-ratio."
        )
    return tuple(caveats)
