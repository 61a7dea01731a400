"""Utility of scores and decisions, and every final metric. Arrays are rows × labels; unlabelled cells are left out."""

import math
from dataclasses import dataclass

import numpy as np

from trainables.data.table import Array
from trainables.names import FLOOR, LARGE_GROUPS, block_metric
from trainables.results.gaps import dp_gap, large_groups, mean_or_nan, measure_gaps, share
from trainables.results.predictions import Predictions


@dataclass(frozen=True, eq=False)
class Confusion:
    """Counts, or sums of weights, for each label."""

    true_positive: Array
    false_positive: Array
    positive: Array
    negative: Array

    @classmethod
    def of(cls, decisions: Array, targets: Array, weights: Array | None = None) -> "Confusion":
        def total(cells: Array) -> Array:
            return np.array([np.count_nonzero(each) if weights is None else weights[each].sum() for each in cells.T])

        positive, negative, selected = targets == 1, targets == 0, decisions == 1
        return cls(total(positive & selected), total(negative & selected), total(positive), total(negative))

    def f1(self) -> Array:
        return share(2 * self.true_positive, self.true_positive + self.false_positive + self.positive)

    def micro_f1(self) -> float:
        selected_plus_positive = self.true_positive + self.false_positive + self.positive
        return float(share(2 * self.true_positive.sum(), selected_plus_positive.sum()))

    def balanced_accuracy(self) -> float:
        """The mean over the labels that show both classes."""
        true_positive_rates = share(self.true_positive, self.positive)
        false_positive_rates = share(self.false_positive, self.negative)
        of_labels = (true_positive_rates + 1 - false_positive_rates) / 2
        return mean_or_nan(of_labels[(self.positive > 0) & (self.negative > 0)])


def evaluate(
    predictions: Predictions, blocks: dict[str, list[int]], small_group_rows: int, floors: bool = False
) -> dict[str, float]:
    """Every final metric. One that these rows cannot define is left out."""
    confusion = Confusion.of(predictions.decisions, predictions.targets, predictions.label_weights)
    f1 = confusion.f1()
    values = {
        "macro_f1": f1.mean(),
        "micro_f1": confusion.micro_f1(),
        "primary_f1": f1[0],
        "macro_auc": mean_or_nan(label_aucs(predictions.scores, predictions.targets, predictions.label_weights)),
        "balanced_accuracy": confusion.balanced_accuracy(),
    }
    gaps = measure_gaps(predictions, floors)
    values |= gaps
    for name, gap in _large_group_gaps(predictions, gaps, small_group_rows, floors).items():
        plain_name = name.removesuffix(FLOOR)
        values[name.replace(plain_name, plain_name + LARGE_GROUPS)] = gap
    for index, labels in enumerate(blocks.values()):
        values[block_metric(index, "f1")] = f1[labels].mean()
        scores = predictions.scores[:, labels]
        values[block_metric(index, "dp_gap")] = dp_gap(scores, predictions.groups, weights=predictions.weights)
    return {name: float(value) for name, value in values.items() if not math.isnan(value)}


def constant_predictor(targets: Array, weights: Array | None = None) -> dict[str, float]:
    """The F1 of always saying yes, which no other constant beats: 2x / (1 + x) at prevalence x."""
    confusion = Confusion.of(np.ones_like(targets), targets, weights)
    f1 = confusion.f1()
    return {"macro_f1": float(f1.mean()), "primary_f1": float(f1[0]), "micro_f1": confusion.micro_f1()}


def label_aucs(scores: Array, targets: Array, weights: Array | None = None) -> Array:
    """ROC AUC of each label, as the Mann-Whitney statistic. NaN for a label with one class."""
    amounts = np.ones(len(scores)) if weights is None else weights.astype(np.float64)
    areas = [_auc(score, target, amounts) for score, target in zip(scores.T, targets.T, strict=True)]
    return np.array(areas)


def _auc(scores: Array, targets: Array, weights: Array) -> float:
    positive = targets == 1
    negative = targets == 0
    if not (weights[positive].any() and weights[negative].any()):
        return math.nan
    order = np.argsort(scores[negative])
    negative_scores = scores[negative][order]
    weight_below = np.concatenate([[0], weights[negative][order].cumsum()])
    beaten = weight_below[np.searchsorted(negative_scores, scores[positive], "left")]
    beaten_or_tied = weight_below[np.searchsorted(negative_scores, scores[positive], "right")]
    return float(np.average(beaten + beaten_or_tied, weights=weights[positive]) / (2 * weight_below[-1]))


def _large_group_gaps(predictions: Predictions, gaps: dict[str, float], fewest: int, floors: bool) -> dict[str, float]:
    large = large_groups(predictions.groups, fewest)
    in_large_group = np.isin(predictions.groups, large)
    if in_large_group.all():
        return gaps
    if len(large) < 2:
        return {}
    return measure_gaps(predictions.take(in_large_group), floors)
