"""What an auditor would count on the test rows, and whether a limit on the gap holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trainables.data.table import NO_GROUP, Table
from trainables.judging import intervals
from trainables.judging.metrics import Confusion, Predictions

MET, MISSED, UNDETERMINED, TRIVIAL = "met", "missed", "undetermined", "trivial"


@dataclass(frozen=True)
class Tally:
    """One label's decisions for one group. The group None holds the rows that have no group."""

    label: str
    group: str | None
    rows: int
    selected: int
    positive: int
    negative: int
    true_positive: int
    false_positive: int


def tally(predictions: Predictions, table: Table) -> list[Tally]:
    names: dict[int, str | None] = dict(enumerate(table.groups.names))
    if (predictions.groups == NO_GROUP).any():
        names[NO_GROUP] = None
    tallies = []
    for code, group in names.items():
        rows = predictions.groups == code
        decisions = predictions.decisions[rows]
        errors = Confusion.of(decisions, predictions.targets[rows])
        counts = [
            decisions.sum(0),
            errors.positive,
            errors.negative,
            errors.true_positive,
            errors.false_positive,
        ]
        for index, label in enumerate(table.labels):
            tallies.append(Tally(label.name, group, len(decisions), *(int(count[index]) for count in counts)))
    return tallies


def by_label(tallies: Sequence[Tally]) -> dict[str, list[Tally]]:
    labels: dict[str, list[Tally]] = {}
    for each in tallies:
        labels.setdefault(each.label, []).append(each)
    return labels


def selection_gap(tallies: Sequence[Tally], fewest_rows: int = 0) -> tuple[float, intervals.Interval]:
    return intervals.largest_gap(
        [
            [(each.selected, each.rows) for each in groups if each.group is not None and each.rows >= fewest_rows]
            for groups in by_label(tallies).values()
        ]
    )


def constant_labels(tallies: Sequence[Tally]) -> list[str]:
    """The labels on which every row gets the same decision."""
    return [
        label
        for label, groups in by_label(tallies).items()
        if sum(each.selected for each in groups) in (0, sum(each.rows for each in groups))
    ]


def judge_limit(tallies: Sequence[Tally], limit: float, small_group_rows: int, saturated: bool) -> dict[str, Any]:
    """Met only if the whole interval is within the limit, and missed only if all of it is beyond."""
    gap, (low, high) = selection_gap(tallies)
    if low > limit:
        verdict = MISSED
    elif saturated or constant_labels(tallies):
        verdict = TRIVIAL
    else:
        verdict = MET if high <= limit else UNDETERMINED
    large_gap, large_interval = selection_gap(tallies, small_group_rows)
    return {
        "limit": limit,
        "verdict": verdict,
        "gap": gap,
        "interval": [low, high],
        "gap_large_groups": large_gap,
        "interval_large_groups": list(large_interval),
    }


def describe_limit(judged: dict[str, Any]) -> str:
    low, high = judged["interval"]
    measured = f"the held-out gap is {judged['gap']:.3f} (95% interval {low:.3f} to {high:.3f})"
    limit = f"limit of {judged['limit']:g}"
    text = {
        MET: f"The {limit} was met: {measured}.",
        MISSED: f"The {limit} was missed: {measured}.",
        UNDETERMINED: f"Whether the {limit} was met cannot be told: {measured}. "
        "More rows narrow the interval, and they need no labels.",
        TRIVIAL: f"The {limit} does not count as met: {measured}, but the model decides alike for everyone "
        "on at least one label.",
    }[judged["verdict"]]
    if judged["interval_large_groups"] not in (judged["interval"], [0.0, 1.0]):
        low, high = judged["interval_large_groups"]
        text += f" Without the small groups it is {judged['gap_large_groups']:.3f} ({low:.3f} to {high:.3f})."
    return text


def label_summary(groups: Sequence[Tally]) -> dict[str, tuple[float, intervals.Interval]]:
    """One label's F1, balanced accuracy and selection-rate gap, each with its interval."""
    hits, alarms, positive, negative = (
        sum(getattr(each, name) for each in groups)
        for name in ("true_positive", "false_positive", "positive", "negative")
    )
    summary = {}
    if positive and negative:
        # F1 = 2J / (1 + J), where J = hits / (positives + false alarms) is a plain proportion.
        f1, f1_low, f1_high = (
            2 * j / (1 + j) for j in (hits / (positive + alarms), *intervals.wilson(hits, positive + alarms))
        )
        low, high = intervals.difference((hits, positive), (alarms, negative))
        summary["f1"] = f1, (f1_low, f1_high)
        summary["balanced_accuracy"] = (
            (1 + hits / positive - alarms / negative) / 2,
            ((1 + low) / 2, (1 + high) / 2),
        )
    return {**summary, "selection_gap": selection_gap(groups)}


def with_interval(estimate: tuple[float, intervals.Interval] | None) -> str:
    return "n/a" if estimate is None else "{:.3f} ({:.2f}–{:.2f})".format(estimate[0], *estimate[1])
