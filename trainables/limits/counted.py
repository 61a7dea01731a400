"""Whether counted decisions keep a limit. This judges an audit's rows, and a run's test rows."""

from collections.abc import Sequence
from dataclasses import replace

from trainables.counts import intervals
from trainables.counts.intervals import Estimate, Proportion
from trainables.counts.tallies import Tally, by_label, near_constant_labels, total_of
from trainables.errors import listing
from trainables.limits.kinds import KINDS, QUOTA, Bound, Limit
from trainables.limits.verdict import MET, MISSED, TRIVIAL, UNDETERMINED, LimitVerdict, worst_of

GroupRates = dict[str, Proportion]  # on one label
_NOTABLE_SHARE = 0.01  # of rows without a group


def judge_limit(tallies: Sequence[Tally], limit: Limit, small_group_rows: int, saturated: bool = False) -> LimitVerdict:
    """Met only if the whole interval is within the limit, and missed only if all of it is beyond."""
    return joined(judge_parts(tallies, limit, small_group_rows, why_trivial(tallies, limit, saturated)))


def judge_parts(
    tallies: Sequence[Tally], limit: Limit, small_group_rows: int, trivial_because: str | None
) -> list[LimitVerdict]:
    """Each bound between groups, and then any quota."""
    parts = [_judge_bound(tallies, bound, small_group_rows, trivial_because) for bound in limit.bounds]
    if parts:
        parts[0] = replace(parts[0], caveats=_caveats(tallies, limit))
    if limit.quota:
        parts.append(_judge_quota(tallies, limit.quota, trivial_because))
    return parts


def joined(parts: Sequence[LimitVerdict]) -> LimitVerdict:
    """The first part, with any second bound and any quota beside it."""
    judged = parts[0]
    for part in parts[1:]:
        if part.kind == QUOTA:
            judged = replace(judged, quota=part)
        else:
            judged = replace(judged, max_fpr=part, verdict=worst_of([judged.verdict, part.verdict]))
    return judged


def why_trivial(tallies: Sequence[Tally], limit: Limit, saturated: bool) -> str | None:
    if constant := near_constant_labels(tallies, limit):
        return f"nearly everyone gets the same decision on {listing(map(repr, constant))}"
    if saturated:
        return "the model gives nearly the same score to everyone"
    return None


def _judge_bound(tallies: Sequence[Tally], bound: Bound, small_rows: int, trivial_because: str | None) -> LimitVerdict:
    labels: list[GroupRates] = []
    for of_label in by_label(tallies).values():
        labels.append({each.group: each.rate(bound.kind.rate) for each in of_label if each.group is not None})
    sizes = {group: min(rates[group].trials for rates in labels) for group in labels[0]}

    judged = _verdict(bound, _measure(labels, list(sizes), bound), trivial_because)
    large = _measure(labels, [group for group in sizes if sizes[group] >= small_rows], bound)
    judged = replace(judged, gap_large_groups=large.value, interval_large_groups=large.interval)

    large_enough = _large_enough(labels, sizes, bound)
    if len(large_enough) == len(sizes):
        return judged
    too_small = {group: round(size) for group, size in sizes.items() if group not in large_enough}
    if not large_enough:
        return replace(judged, too_small=too_small)
    among_them = _verdict(bound, _measure(labels, large_enough, bound), trivial_because)
    return replace(judged, too_small=too_small, judged_groups=replace(among_them, groups=tuple(large_enough)))


def _judge_quota(tallies: Sequence[Tally], quota: float, trivial_because: str | None) -> LimitVerdict:
    shares = [total_of(groups).rate() for groups in by_label(tallies).values()]
    largest = max(shares, key=lambda share: share.value)
    interval = intervals.wilson(largest.hits, largest.trials, comparisons=len(shares))
    return _verdict(Bound(KINDS[QUOTA], quota), Estimate(largest.value, interval), trivial_because)


def _measure(labels: list[GroupRates], groups: Sequence[str], bound: Bound) -> Estimate:
    chosen = [[rates[group] for group in groups] for rates in labels]
    if bound.kind.is_ratio:
        return intervals.smallest_ratio(chosen)
    return intervals.largest_gap(chosen)


def _verdict(bound: Bound, estimate: Estimate, trivial_because: str | None) -> LimitVerdict:
    excesses = [bound.excess(end) for end in estimate.interval]
    if min(excesses) > 0:
        verdict = MISSED
    elif trivial_because:
        verdict = TRIVIAL
    elif max(excesses) <= 0:
        verdict = MET
    else:
        verdict = UNDETERMINED
    return LimitVerdict(
        kind=bound.kind.name,
        limit=bound.value,
        verdict=verdict,
        gap=estimate.value,
        interval=estimate.interval,
        trivial_because=trivial_because if verdict == TRIVIAL else None,
    )


def _large_enough(labels: list[GroupRates], sizes: dict[str, float], bound: Bound) -> list[str]:
    """The most groups for which equal rates would be enough to confirm the limit. The smallest two decide that."""
    largest_first = sorted(sizes, key=lambda group: -sizes[group])
    for kept in range(len(largest_first), 1, -1):
        pairs = len(labels) * kept * (kept - 1) // 2
        smallest_two = largest_first[kept - 2 : kept]
        if all(_parity_would_confirm(rates, smallest_two, bound, pairs) for rates in labels):
            return [group for group in sizes if group in largest_first[:kept]]
    return []


def _parity_would_confirm(rates: GroupRates, pair: Sequence[str], bound: Bound, comparisons: int) -> bool:
    overall = Proportion(sum(rate.hits for rate in rates.values()), sum(rate.trials for rate in rates.values())).value
    first, second = (Proportion(overall * rates[group].trials, rates[group].trials) for group in pair)
    for one, other in ((first, second), (second, first)):
        if bound.kind.is_ratio:
            worst_end = intervals.ratio(one, other, comparisons)[0]
        else:
            worst_end = intervals.difference(one, other, comparisons)[1]
        if bound.excess(worst_end) > 0:
            return False
    return True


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
