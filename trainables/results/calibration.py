"""Do a model's probabilities hold in each group? A blind model can be right overall, and wrong in every group."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import betainc

from trainables.counts import paired, significance
from trainables.counts.intervals import Proportion
from trainables.counts.tallies import effective_rate
from trainables.data.table import Array
from trainables.data.weighting import of_rows, squared_by_unit
from trainables.results.predictions import Predictions
from trainables.results.result import GroupCalibration

_LEAST_ODDS_RATIO = 1.25  # many labels prove a smaller miss too, but it would change few decisions


def check_calibration(
    unseen: Predictions, labels: Sequence[str], groups: Mapping[str, Array]
) -> tuple[GroupCalibration, ...]:
    """`groups` are masks of the rows. No probability may have seen its row's label."""
    assert unseen.probabilities is not None
    weights = np.ones(len(unseen.targets)) if unseen.label_weights is None else unseen.label_weights.astype(float)
    counted = {}
    for label, targets, chances in zip(labels, unseen.targets.T, unseen.probabilities.T, strict=True):
        for group, members in groups.items():
            rows = np.flatnonzero(members & (targets >= 0) & (weights > 0))
            if len(rows):
                observed = _positives(targets[rows], weights[rows], of_rows(unseen.units, rows))
                counted[label, group] = len(rows), float(np.average(chances[rows], weights=weights[rows])), observed

    found = []
    for (label, group), (labelled_rows, predicted, observed) in counted.items():
        p_value = significance.adjusted(_p_value(observed, predicted), len(counted))
        rate = paired.rate(observed)
        assert rate
        found.append(
            GroupCalibration(
                group=group,
                label=label,
                labelled_rows=labelled_rows,
                predicted=predicted,
                observed=rate.value,
                interval=rate.interval,
                off=p_value < significance.SIGNIFICANT and _is_far(predicted, rate.value),
            )
        )
    return tuple(found)


def _positives(targets: Array, weights: Array, units: Array | None) -> Proportion:
    weighted, squares = (
        Proportion(float(each @ targets), float(each.sum())) for each in (weights, squared_by_unit(weights, units))
    )
    return effective_rate(weighted, squares)


def _p_value(observed: Proportion, chance: float) -> float:
    """The binomial test, as twice the smaller tail. Chances that differ between people only make it safer."""
    hits, misses = observed.hits, observed.trials - observed.hits
    at_least = betainc(hits, misses + 1, chance) if hits > 0 else 1.0
    at_most = betainc(misses, hits + 1, 1 - chance) if misses > 0 else 1.0
    return float(2 * min(at_least, at_most))


def _is_far(first: float, second: float) -> bool:
    lower, higher = sorted([first, second])
    return higher * (1 - lower) >= _LEAST_ODDS_RATIO * lower * (1 - higher)
