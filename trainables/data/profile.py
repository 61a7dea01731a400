"""Coarse summaries of the training rows: the reference for reasons, and the yardstick for drift.

They hold rounded shares of bins, and no row's own values.
"""

from typing import Any

import numpy as np

from trainables.data.encoder import Encoder, Feature
from trainables.data.table import Array, Table

_MOST_ROWS = 20_000
_EDGES = np.array([-1.5, -1, -0.5, -0.2, 0.2, 0.5, 1, 1.5])  # of a number's bins, in standard deviations
_DECIMALS = 3


def profile_of(table: Table, encoder: Encoder, rows: Array) -> dict[str, Any]:
    sample = table.cells[rows[:: len(rows) // _MOST_ROWS + 1]]
    groups = np.bincount(table.group_codes[rows] + 1, minlength=len(table.groups.names) + 1)
    return {
        "rows": len(sample),
        "features": [_shares(counts) for counts in bin_counts(encoder, sample)],
        "groups": _shares(np.roll(groups, -1)),  # the last share is of rows with no group
    }


def bin_counts(encoder: Encoder, cells: Array) -> list[Array]:
    binned = (bins_of(feature, values) for feature, values in zip(encoder.features, cells.T, strict=True))
    return [np.bincount(bins, minlength=count) for bins, count in binned]


def mean_inputs(encoder: Encoder, profile: dict[str, Any] | None) -> Array:
    """Numbers stand at their mean, and flags at their share. Without a profile, a column's values count alike."""
    means: list[float] = []
    for index, feature in enumerate(encoder.features):
        shares = profile and profile["features"][index]
        if feature.column.is_coded:
            kept = len(feature.kept)
            means += shares or [1 / max(kept, 1)] * kept + [0.0] * (feature.width - kept)
        else:
            *sentinels, missing = shares[len(_EDGES) + 1 :] if shares else [0.0] * (len(feature.sentinels) + 1)
            means += [0.0, *[missing] * feature.marks_missing, *sentinels]
    return np.array(means)


def bins_of(feature: Feature, values: Array) -> tuple[Array, int]:
    """Each row's bin, and their number. A category's are its inputs; a number's are ranges, sentinels and missing."""
    missing = np.isnan(values)
    if feature.column.is_coded:
        return feature.slots[np.where(missing, -1, values).astype(np.intp)], feature.width
    bins = np.searchsorted(_EDGES, feature.scaling.standardise(values))
    for at, flagged in enumerate([*(values == each for each in feature.sentinels), missing], len(_EDGES) + 1):
        bins[flagged] = at
    return bins, len(_EDGES) + len(feature.sentinels) + 2


def _shares(counts: Array) -> list[float]:
    shares: list[float] = np.round(counts / counts.sum(), _DECIMALS).tolist()
    return shares
