"""One threshold per group, set on the unlabelled pool. An explicit option, since some laws forbid it."""

import numpy as np

from trainables.controllers.max_dp import MaxDpSettings, outside_band
from trainables.data.table import Array


def fit_group_thresholds(
    scores: Array, group_codes: Array, groups: int, shared: Array, settings: MaxDpSettings
) -> Array:
    """Groups × labels. Rates outside the aim's band move to its edge, and the overall rate stays."""
    thresholds = np.tile(shared, (groups, 1))
    steered = settings.steered(np.bincount(group_codes[group_codes >= 0], minlength=groups).tolist())
    if len(steered) < 2:
        return thresholds
    members = [scores[group_codes == group] for group in steered]
    rows = [len(each) for each in members]
    for label, threshold in enumerate(shared):
        rates = [float((each[:, label] >= threshold).mean()) for each in members]
        excesses = outside_band(rates, rows, settings.aim(rates, rows))
        for group, each, rate, excess in zip(steered, members, rates, excesses, strict=True):
            if excess:
                thresholds[group, label] = threshold_for_rate(each[:, label], rate - excess)
    return thresholds


def threshold_for_rate(scores: Array, rate: float) -> float:
    """The cut between two distinct scores whose selection rate is nearest to `rate`."""
    values, counts = np.unique(scores, return_counts=True)
    cuts = np.concatenate([values[:1] / 2, (values[:-1] + values[1:]) / 2, (values[-1:] + 1) / 2])
    rates = 1 - np.concatenate([[0], counts.cumsum()]) / len(scores)
    return float(cuts[np.abs(rates - rate).argmin()])
