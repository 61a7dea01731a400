"""The judge's door for decisions that were counted: an audit's rows, and a run's test rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trainables.counts.intervals import Estimate
from trainables.counts.tallies import Tally, by_label, total_of
from trainables.errors import listing
from trainables.limits.confidence import ALLOWED_RISK, interval
from trainables.limits.constant import why_constant
from trainables.limits.groups import Pairs
from trainables.limits.judge import Judge, Measurement
from trainables.limits.kinds import KINDS, QUOTA, Bound, Kind, Limit
from trainables.limits.rates import Rates, measured
from trainables.limits.verdict import Evidence, LimitVerdict, joined

_NOTABLE_SHARE = 0.01  # of rows without a group


def judge_limit(
    tallies: Sequence[Tally],
    limit: Limit,
    small_group_rows: int,
    *,
    verdicts: int = 1,
    error_rates_unknown: str | None = None,
    trivial_because: str | None = None,
) -> LimitVerdict:
    """The keyword arguments are those of a `Judge`."""
    judge = Judge(limit, why_constant(tallies, limit) or trivial_because, error_rates_unknown, verdicts)
    parts = [_judge_bound(judge, _measure(tallies, bound.kind), bound, small_group_rows) for bound in limit.bounds]
    if parts:
        parts[0] = parts[0].with_caveats(_caveats(tallies, limit))
    if limit.quota:
        totals = [total_of(groups) for groups in by_label(tallies).values()]
        evidence = judge.on_quota(Rates.of([total.rate() for total in totals]), limit.quota, totals[0].rows)
        parts.append(_as_verdict(judge, evidence, Bound(KINDS[QUOTA], limit.quota)))
    return joined(parts)


def estimate(tallies: Sequence[Tally], kind: Kind) -> Estimate:
    """The gap or the ratio, with the interval that a verdict on it would be read from."""
    measurement = _measure(tallies, kind)
    labels, pairs = measurement.labels, measurement.pairs
    return Estimate(measured(labels, pairs, kind), interval(labels, pairs, kind, ALLOWED_RISK))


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
    )


def _caveats(tallies: Sequence[Tally], limit: Limit) -> tuple[str, ...]:
    labels = by_label(tallies)
    of_first_label = next(iter(labels.values()))
    rows = total_of(of_first_label).rows
    caveats = []
    for each in of_first_label:
        if each.group is None and each.rows >= _NOTABLE_SHARE * rows:
            caveats.append(
                f"This says nothing of the {each.rows:,} rows ({each.rows / rows:.0%}) that have no group, "
                f"of which {each.rate().value:.0%} are selected."
            )
    rare = [label for label, groups in labels.items() if total_of(groups).rate().value < (limit.max_dp or 0)]
    if rare:
        caveats.append(
            f"On {listing(map(repr, rare))}, so few are selected that this gap limits little. Use --min-ratio."
        )
    return tuple(caveats)
