"""Do a model's probabilities hold in each group? A blind model can be right overall, and wrong in every group."""

import numpy as np
from scipy.special import betainc

from trainables.counts import paired, significance
from trainables.counts.intervals import Proportion
from trainables.counts.tallies import effective_rate
from trainables.data.compared import compared_groups, memberships
from trainables.data.table import Array, Table
from trainables.data.weighting import of_rows, squared_by_unit
from trainables.results.misses import is_far
from trainables.results.predictions import Unseen
from trainables.results.result import GroupCalibration

_MOST_VALUES = 10_000_000  # rows × groups


def check_calibration(table: Table, unseen: Unseen) -> tuple[GroupCalibration, ...]:
    """In the groups that a limit compares. A row of uncertain group counts by its chances, which blurs any miss."""
    names = compared_groups(table).names
    spaced = np.arange(0, len(unseen.rows), len(unseen.rows) * len(names) // _MOST_VALUES + 1)
    known, shares = unseen.predictions.take(spaced), memberships(table, unseen.rows[spaced])
    assert known.probabilities is not None
    label_weights = np.ones(len(spaced)) if known.label_weights is None else known.label_weights.astype(float)
    counted = {}
    labels = [label.name for label in table.labels]
    for label, targets, chances in zip(labels, known.targets.T, known.probabilities.T, strict=True):
        for group, members in zip(names, shares, strict=True):
            rows = np.flatnonzero(members * label_weights * (targets >= 0))
            if len(rows):
                weights = members[rows] * label_weights[rows]
                observed = _positives(targets[rows], weights, of_rows(known.units, rows))
                predicted = float(np.average(chances[rows], weights=weights))
                counted[label, group] = round(members[rows].sum(dtype=float)), predicted, observed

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
                off=p_value < significance.SIGNIFICANT and is_far(predicted, rate.value),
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
