"""Balanced accuracy with its interval, overall and in each group."""

import math
from collections.abc import Sequence
from statistics import fmean

from trainables.counts.tallies import Tally, balanced_accuracy, by_label, total_of
from trainables.results.predictions import Predictions
from trainables.results.result import Estimates, Figure

# Cross-fitted decisions err together, as each row helps to train the others' models (Bates and others, 2024).
_CROSS_FITTED_VARIANCE = 1.5  # times that of independent rows


def estimate_accuracy(
    predictions: Predictions, labels: Sequence[str], groups: Sequence[str], cross_fitted_share: float
) -> Estimates | None:
    """None of these decisions may have seen its row's label."""
    tallies = predictions.tallies(labels, groups)
    factor = widening(cross_fitted_share)
    overall = _mean_over_labels([total_of(of_label) for of_label in by_label(tallies).values()], factor)
    if overall is None:
        return None
    of_groups = {}
    for group in groups:
        if figure := _mean_over_labels([each for each in tallies if each.group == group], factor):
            of_groups[group] = figure
    labelled_rows = int((predictions.targets >= 0).any(1).sum())
    return Estimates(balanced_accuracy=overall, labelled_rows=labelled_rows, groups=of_groups)


def widening(cross_fitted_share: float) -> float:
    """Of an interval."""
    return math.sqrt(1 + (_CROSS_FITTED_VARIANCE - 1) * cross_fitted_share)


def _mean_over_labels(tallies: Sequence[Tally], factor: float) -> Figure | None:
    """The labels share their rows and may err together, so the mean's interval is no narrower than theirs."""
    estimates = [estimate for estimate in map(balanced_accuracy, tallies) if estimate]
    if not estimates:
        return None
    value = fmean(estimate.value for estimate in estimates)
    below = value - fmean(estimate.interval[0] for estimate in estimates)
    above = fmean(estimate.interval[1] for estimate in estimates) - value
    return Figure(value, (max(value - factor * below, 0.0), min(value + factor * above, 1.0)))
