"""Utility and fairness of scores and decisions. Arrays are rows × labels; unlabelled cells are left out."""

import math
from dataclasses import dataclass

import numpy as np

from trainables.data.table import UNLABELLED, Array
from trainables.names import LARGE_GROUPS, block_metric


@dataclass(frozen=True, eq=False)
class Predictions:
    scores: Array
    decisions: Array
    targets: Array
    groups: Array

    def take(self, rows: Array) -> "Predictions":
        return Predictions(self.scores[rows], self.decisions[rows], self.targets[rows], self.groups[rows])


@dataclass(frozen=True, eq=False)
class Confusion:
    """Counts for each label."""

    true_positive: Array
    false_positive: Array
    positive: Array
    negative: Array

    @classmethod
    def of(cls, decisions: Array, targets: Array) -> "Confusion":
        positive, negative, yes = targets == 1, targets == 0, decisions == 1
        return cls((yes & positive).sum(0), (yes & negative).sum(0), positive.sum(0), negative.sum(0))

    def f1(self) -> Array:
        return _ratio(2 * self.true_positive, self.true_positive + self.false_positive + self.positive)

    def micro_f1(self) -> float:
        counts = self.true_positive + self.false_positive + self.positive
        return float(_ratio(2 * self.true_positive.sum(), counts.sum()))

    def true_positive_rate(self) -> Array:
        return _ratio(self.true_positive, self.positive)

    def false_positive_rate(self) -> Array:
        return _ratio(self.false_positive, self.negative)

    def balanced_accuracy(self) -> float:
        """The mean over the labels that show both classes."""
        each = (self.true_positive_rate() + 1 - self.false_positive_rate()) / 2
        return _mean(each[(self.positive > 0) & (self.negative > 0)])


def evaluate(predictions: Predictions, blocks: dict[str, list[int]], small_group_rows: int) -> dict[str, float]:
    """Every final metric. One that these rows cannot define is left out."""
    confusion = Confusion.of(predictions.decisions, predictions.targets)
    f1, areas = confusion.f1(), label_aucs(predictions.scores, predictions.targets)
    values = {
        "macro_f1": f1.mean(),
        "micro_f1": confusion.micro_f1(),
        "primary_f1": f1[0],
        "macro_auc": _mean(areas[~np.isnan(areas)]),
        "balanced_accuracy": confusion.balanced_accuracy(),
        **_gaps(predictions),
    }
    in_large_group = np.isin(predictions.groups, large_groups(predictions.groups, small_group_rows))
    if in_large_group.all():
        values |= {name + LARGE_GROUPS: values[name] for name in GAPS}
    elif len(np.unique(predictions.groups[in_large_group])) > 1:
        values |= {name + LARGE_GROUPS: gap for name, gap in _gaps(predictions.take(in_large_group)).items()}
    for index, labels in enumerate(blocks.values()):
        values[block_metric(index, "f1")] = f1[labels].mean()
        values[block_metric(index, "dp_gap")] = dp_gap(predictions.scores[:, labels], predictions.groups)
    return {name: float(value) for name, value in values.items() if not math.isnan(value)}


def constant_predictor(targets: Array) -> dict[str, float]:
    """The F1 of always saying yes, which no other constant beats: 2x / (1 + x) at prevalence x."""
    confusion = Confusion.of(np.ones_like(targets), targets)
    f1 = confusion.f1()
    return {"macro_f1": float(f1.mean()), "primary_f1": float(f1[0]), "micro_f1": confusion.micro_f1()}


def dp_gap(values: Array, groups: Array) -> float:
    """Σ_k ‖mean − mean of group k‖₂, over the rows that have a group."""
    present = present_groups(groups)
    if len(present) == 0:
        return math.nan
    overall = values[groups >= 0].mean(0)
    return float(sum(np.linalg.norm(overall - values[groups == group].mean(0)) for group in present))


def eop_gap(predictions: Predictions) -> float:
    """After SimFair: the DP gap among the rows whose label vector is the most frequent one."""
    rows = np.flatnonzero((predictions.targets != UNLABELLED).all(1))
    if len(rows) == 0:
        return math.nan
    packed = np.ascontiguousarray(np.packbits(predictions.targets[rows] == 1, axis=1))
    _, vectors, counts = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True, return_counts=True)
    rows = rows[vectors == counts.argmax()]
    return dp_gap(predictions.scores[rows], predictions.groups[rows])


def label_aucs(scores: Array, targets: Array) -> Array:
    """ROC AUC of each label, as the Mann-Whitney statistic. NaN for a label with one class."""
    areas = np.full(scores.shape[1], np.nan)
    for label, (score, target) in enumerate(zip(scores.T, targets.T, strict=True)):
        positive, negative = score[target == 1], np.sort(score[target == 0])
        if len(positive) and len(negative):
            beaten = np.searchsorted(negative, positive, "left") + np.searchsorted(negative, positive, "right")
            areas[label] = beaten.mean() / (2 * len(negative))
    return areas


def present_groups(groups: Array) -> Array:
    return large_groups(groups, 1)


def large_groups(groups: Array, fewest_rows: int) -> Array:
    return np.flatnonzero(np.bincount(groups[groups >= 0]) >= fewest_rows)


GAPS = ("dp_gap", "eop_gap", "decision_dp_gap", "binary_dp", "binary_eod")


def _gaps(predictions: Predictions) -> dict[str, float]:
    groups, first, truth = predictions.groups, predictions.decisions[:, 0], predictions.targets[:, 0]
    members = [groups == group for group in present_groups(groups)]
    # As in Fairlearn, a group with labels but none of one class has a rate of 0 for that class.
    errors = [Confusion.of(first[rows], truth[rows]) for rows in members if (truth[rows] != UNLABELLED).any()]
    return {
        "dp_gap": dp_gap(predictions.scores, groups),
        "eop_gap": eop_gap(predictions),
        "decision_dp_gap": dp_gap(predictions.decisions, groups),
        "binary_dp": _range([first[rows].mean() for rows in members]),
        "binary_eod": max(
            _range([float(each.true_positive_rate()) for each in errors]),
            _range([float(each.false_positive_rate()) for each in errors]),
        ),
    }


def _ratio(part: Array, whole: Array) -> Array:
    return np.asarray(part / np.maximum(whole, 1))


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else math.nan


def _range(values: list[float]) -> float:
    return max(values) - min(values) if values else math.nan
