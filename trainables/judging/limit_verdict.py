"""Whether counted decisions keep a limit. A run, the estimator and an audit all get this one verdict."""

from collections.abc import Sequence
from typing import Any

from trainables.errors import listing
from trainables.judging import intervals
from trainables.judging.intervals import Count, Estimate
from trainables.judging.tallies import Tally, by_label, near_constant_labels
from trainables.limits.kinds import BUDGET, KINDS, Limit

MET, MISSED, UNDETERMINED, TRIVIAL = "met", "missed", "undetermined", "trivial"
_WORST_FIRST = (MISSED, TRIVIAL, UNDETERMINED, MET)
_NOTABLE_SHARE = 0.01  # of rows without a group

_SAID = {
    MET: "The {limit} was met: {measured}.",
    MISSED: "The {limit} was missed: {measured}.",
    UNDETERMINED: "Whether the {limit} was met cannot be told: {measured}.",
    TRIVIAL: "The {limit} does not count as met: {measured}, but {why}.",
}


def judge_limit(
    tallies: Sequence[Tally], limit: Limit, small_group_rows: int, saturated: bool = False
) -> dict[str, Any]:
    """Met only if the whole interval is within the limit, and missed only if all of it is beyond."""
    why = "the model gives nearly the same score to everyone" if saturated else None
    if constant := near_constant_labels(tallies, limit):
        why = f"nearly everyone gets the same decision on {listing(map(repr, constant))}"
    budget = _judge_budget(tallies, limit.budget, why) if limit.budget else None
    if limit.bound is None:
        return budget or {}
    labels = [
        {each.group: _count(each, limit) for each in groups if each.group is not None}
        for groups in by_label(tallies).values()
    ]
    sizes = {group: min(counts[group][1] for counts in labels) for group in labels[0]}
    judged = _judge(labels, list(sizes), limit, why)
    large = _measure(labels, [group for group, rows in sizes.items() if rows >= small_group_rows], limit)
    judged |= {"gap_large_groups": large[0], "interval_large_groups": list(large[1])}
    enough = _large_enough(labels, sizes, limit)
    if len(enough) < len(sizes):
        judged["too_small"] = {group: rows for group, rows in sizes.items() if group not in enough}
        judged["judged_groups"] = _judge(labels, enough, limit, why) | {"groups": enough} if enough else None
    return judged | {"caveats": _caveats(tallies, limit)} | ({"budget": budget} if budget else {})


def worst_verdict(judged: dict[str, Any]) -> str:
    """Of the limit, of the groups large enough to judge, and of any budget beside it."""
    parts = [judged, judged.get("judged_groups"), judged.get("budget")]
    return min((str(part["verdict"]) for part in parts if part), key=_WORST_FIRST.index)


def describe_limit(judged: dict[str, Any], rows: str = "held-out") -> list[str]:
    """Sentences, the verdict first. It also takes a format-1 result, which has no `kind`."""
    kind = KINDS[judged.get("kind", "max-dp")]
    said = [_describe(judged, rows)]
    counted = "labelled positives" if kind.among_positives else "rows"
    if judged.get("judged_groups"):
        named = listing((f"{group} ({count:,})" for group, count in judged["too_small"].items()), 12)
        sentence = _describe(judged["judged_groups"], rows)
        count = len(judged["judged_groups"]["groups"])
        said.append(f"Among the {count} groups large enough to judge, {sentence[0].lower()}{sentence[1:]}")
        said.append(f"These groups have too few {counted} to confirm such a limit: {named}.")
    elif judged["verdict"] == UNDETERMINED:
        said.append(
            f"More {counted} would narrow the interval{'' if kind.among_positives else ', and they need no labels'}."
        )
    return said + judged.get("caveats", []) + (describe_limit(judged["budget"], rows) if "budget" in judged else [])


def _describe(judged: dict[str, Any], rows: str) -> str:
    name, (low, high) = judged.get("kind", "max-dp"), judged["interval"]
    measure = " ".join(filter(None, [rows, KINDS[name].measure]))
    return _SAID[judged["verdict"]].format(
        limit=f"{'budget' if name == BUDGET else 'limit'} of {judged['limit']:g}",
        measured=f"the {measure} is {judged['gap']:.3f} (95% interval {low:.3f} to {high:.3f})",
        why=judged.get("trivial_because", "the model is saturated or constant"),
    )


def _count(each: Tally, limit: Limit) -> Count:
    return (each.true_positive, each.positive) if limit.kind.among_positives else (each.selected, each.rows)


def _measure(labels: list[dict[str, Count]], groups: list[str], limit: Limit) -> Estimate:
    counts = [[label[group] for group in groups] for label in labels]
    return intervals.smallest_ratio(counts) if limit.kind.is_ratio else intervals.largest_gap(counts)


def _judge(labels: list[dict[str, Count]], groups: list[str], limit: Limit, why: str | None) -> dict[str, Any]:
    return _verdict(limit.name, limit.bound or 0, _measure(labels, groups, limit), why)


def _judge_budget(tallies: Sequence[Tally], budget: float, why: str | None) -> dict[str, Any]:
    counts = [
        (sum(each.selected for each in groups), sum(each.rows for each in groups))
        for groups in by_label(tallies).values()
    ]
    selected, rows = max(counts)
    return _verdict(BUDGET, budget, (selected / max(rows, 1), intervals.wilson(selected, rows, len(counts))), why)


def _verdict(name: str, bound: float, estimate: Estimate, why: str | None) -> dict[str, Any]:
    value, (low, high) = estimate
    within, beyond = (low >= bound, high < bound) if KINDS[name].is_ratio else (high <= bound, low > bound)
    verdict = MISSED if beyond else TRIVIAL if why else MET if within else UNDETERMINED
    judged = {"kind": name, "limit": bound, "verdict": verdict, "gap": value, "interval": [low, high]}
    return judged | ({"trivial_because": why} if verdict == TRIVIAL else {})


def _large_enough(labels: list[dict[str, Count]], sizes: dict[str, int], limit: Limit) -> list[str]:
    """The most groups for which equal rates would be enough to confirm the limit. The smallest two decide that."""
    ranked = sorted(sizes, key=lambda group: -sizes[group])
    rates = [sum(hits for hits, _ in label.values()) / max(sum(n for _, n in label.values()), 1) for label in labels]
    interval = intervals.ratio if limit.kind.is_ratio else intervals.difference
    for count in range(len(ranked), 1, -1):
        pairs, last = len(labels) * count * (count - 1) // 2, ranked[count - 2 : count]
        ends = [
            interval(*((rate * label[group][1], label[group][1]) for group in order), comparisons=pairs)  # type: ignore[misc,arg-type]
            for rate, label in zip(rates, labels, strict=True)
            for order in (last, last[::-1])
        ]
        if all(low >= (limit.bound or 0) if limit.kind.is_ratio else high <= (limit.bound or 0) for low, high in ends):
            return [group for group in sizes if group in ranked[:count]]
    return []


def _caveats(tallies: Sequence[Tally], limit: Limit) -> list[str]:
    said, labels = [], by_label(tallies)
    groups = next(iter(labels.values()))
    total = sum(each.rows for each in groups)
    for each in groups:
        if each.group is None and each.rows >= _NOTABLE_SHARE * total:
            said.append(
                f"This says nothing of the {each.rows:,} rows ({each.rows / total:.0%}) that have no group, "
                f"of which {each.selected / each.rows:.0%} are selected."
            )
    rare = [
        label for label, groups in labels.items() if sum(each.selected for each in groups) < (limit.bound or 0) * total
    ]
    if rare and limit.name == "max-dp":
        said.append(f"On {listing(map(repr, rare))}, so few are selected that this gap limits little. Use --min-ratio.")
    return said
