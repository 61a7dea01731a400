"""Which misses of the probabilities matter, and whether the groups share one."""

from collections.abc import Sequence

import numpy as np

from trainables.model.layers import logit, sigmoid
from trainables.results.result import GroupCalibration

_LEAST_ODDS_RATIO = 1.25  # many labels prove a smaller miss too, but it would change few decisions
_ALIKE_ODDS_RATIO = 1.1
_MOST_PEOPLE = 2 / 3  # of the labelled rows


def shared_miss(groups: Sequence[GroupCalibration]) -> tuple[float, float] | None:
    """Everyone's predicted and observed share on one label, if one shift of the odds explains the groups' misses."""
    rows = np.array([each.labelled_rows for each in groups])
    if rows @ [each.off for each in groups] <= _MOST_PEOPLE * rows.sum():
        return None
    overall = np.average([(each.predicted, each.observed) for each in groups], axis=0, weights=rows)
    shift = np.diff(logit(overall))
    for each in groups:
        shifted, (low, high) = sigmoid(logit(np.array([each.predicted])) + shift).item(), each.interval
        if not low <= shifted <= high and is_far(shifted, each.observed, _ALIKE_ODDS_RATIO):
            return None
    return float(overall[0]), float(overall[1])


def is_far(first: float, second: float, odds_ratio: float = _LEAST_ODDS_RATIO) -> bool:
    lower, higher = sorted([first, second])
    return higher * (1 - lower) >= odds_ratio * lower * (1 - higher)
