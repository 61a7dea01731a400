"""What an auditor would count on the rows: each group's decisions and errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trainables.data.table import Array
from trainables.judging import intervals
from trainables.judging.metrics import Predictions
from trainables.limits.kinds import Limit

_HARDLY_ANY = 0.01
_HANDFUL = 5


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


def tally(predictions: Predictions, labels: Sequence[str], groups: Sequence[str]) -> list[Tally]:
    return from_counts(
        count(predictions.decisions, predictions.targets, predictions.groups, len(groups)), labels, groups
    )


def count(decisions: Array, targets: Array, codes: Array, groups: int, weights: Array | None = None) -> Array:
    """(Groups, and last no group) × labels × truth (unlabelled, 0, 1) × decision."""
    cells = ((codes.astype(np.intp) % (groups + 1))[:, None] * 3 + targets + 1) * 2 + decisions
    return np.stack([np.bincount(each, weights, 6 * (groups + 1)).reshape(-1, 3, 2) for each in cells.T], axis=1)


def from_counts(counts: Array, labels: Sequence[str], groups: Sequence[str]) -> list[Tally]:
    return [
        Tally(label, group, *map(int, (n.sum(), n[:, 1].sum(), n[2].sum(), n[1].sum(), n[2, 1], n[1, 1])))
        for group, of_group in zip([*groups, None], counts, strict=True)
        for label, n in zip(labels, of_group, strict=True)
        if group is not None or n.any()
    ]


def by_label(tallies: Sequence[Tally]) -> dict[str, list[Tally]]:
    labels: dict[str, list[Tally]] = {}
    for each in tallies:
        labels.setdefault(each.label, []).append(each)
    return labels


def selection_gap(tallies: Sequence[Tally]) -> tuple[float, intervals.Interval]:
    return intervals.largest_gap(
        [
            [(each.selected, each.rows) for each in groups if each.group is not None]
            for groups in by_label(tallies).values()
        ]
    )


def near_constant_labels(tallies: Sequence[Tally], limit: Limit | None = None) -> list[str]:
    """Those on which hardly a row gets the other decision, unless a rare label or a small budget calls for that.

    A ratio still means something where few are selected, as in hiring, so for that a handful of them is enough.
    """
    found, budget, is_ratio = [], limit and limit.budget, limit and limit.kind.is_ratio
    for label, groups in by_label(tallies).items():
        rows, selected, positive, negative = (
            sum(getattr(each, name) for each in groups) for name in ("rows", "selected", "positive", "negative")
        )
        expected = budget or (positive / (positive + negative) if positive and negative else 0.5)
        share = min(_HARDLY_ANY, expected / 2, (1 - expected) / 2)
        share *= not (is_ratio and selected < rows / 2)
        if min(selected, rows - selected) < max(share * rows, min(_HANDFUL, rows / 20), 1):
            found.append(label)
    return found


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
