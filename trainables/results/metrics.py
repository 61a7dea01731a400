"""Utility of scores and decisions, and every final metric. Arrays are rows × labels; unlabelled cells are left out."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from trainables.counts.tallies import Sums, count, sums_of
from trainables.data.table import Array
from trainables.names import FLOOR, LARGE_GROUPS, block_metric
from trainables.results.gaps import dp_gap, large_groups, mean_or_nan, measure_gaps
from trainables.results.predictions import Predictions


def label_sums(decisions: Array, targets: Array, weights: Array | None = None) -> list[Sums]:
    """For each label, of all rows as one group."""
    (everyone,) = count(decisions, targets, np.zeros(len(targets), int), 0, weights)
    return [sums_of(cells) for cells in everyone]


def mean_balanced_accuracy(labels: Sequence[Sums]) -> float:
    """Over the labels that show both classes."""
    of_labels = [
        (each.true_positive / each.positive + 1 - each.false_positive / each.negative) / 2
        for each in labels
        if each.positive and each.negative
    ]
    return fmean(of_labels) if of_labels else math.nan


def _f1(*labels: Sums) -> float:
    """Of one label, or the micro-average of several."""
    selected_plus_positive = sum(each.true_positive + each.false_positive + each.positive for each in labels)
    return 2 * sum(each.true_positive for each in labels) / (selected_plus_positive or 1)


def _f1_scores(labels: Sequence[Sums]) -> dict[str, float]:
    return {"macro_f1": fmean(map(_f1, labels)), "micro_f1": _f1(*labels), "primary_f1": _f1(labels[0])}


def evaluate(
    predictions: Predictions, blocks: dict[str, list[int]], small_group_rows: int, floors: bool = False
) -> dict[str, float]:
    """Every final metric. One that these rows cannot define is left out."""
    sums = label_sums(predictions.decisions, predictions.targets, predictions.label_weights)
    values = _f1_scores(sums) | {
        "macro_auc": mean_or_nan(label_aucs(predictions.scores, predictions.targets, predictions.label_weights)),
        "balanced_accuracy": mean_balanced_accuracy(sums),
    }
    gaps = measure_gaps(predictions, floors)
    values |= gaps
    for name, gap in _large_group_gaps(predictions, gaps, small_group_rows, floors).items():
        plain_name = name.removesuffix(FLOOR)
        values[name.replace(plain_name, plain_name + LARGE_GROUPS)] = gap
    for index, labels in enumerate(blocks.values()):
        values[block_metric(index, "f1")] = fmean(_f1(sums[label]) for label in labels)
        scores = predictions.scores[:, labels]
        values[block_metric(index, "dp_gap")] = dp_gap(scores, predictions.groups, weights=predictions.weights)
    return {name: float(value) for name, value in values.items() if not math.isnan(value)}


def constant_predictor(targets: Array, weights: Array | None = None) -> dict[str, float]:
    """The F1 of always saying yes, which no other constant beats: 2x / (1 + x) at prevalence x."""
    return _f1_scores(label_sums(np.ones_like(targets), targets, weights))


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
