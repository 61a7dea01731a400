"""The columns that reveal a row's group, or any other class."""

import numpy as np

from trainables.data.encoder import Encoder
from trainables.data.profile import bins_of
from trainables.data.table import Array, Table

_PROXY_ROWS = 20_000
_PROXIES_SHOWN = 5


def proxies(table: Table, encoder: Encoder, rows: Array) -> dict[str, float]:
    """The features that best reveal the group."""
    rows = rows[table.group_codes[rows] >= 0]
    rows = rows[:: len(rows) // _PROXY_ROWS + 1]
    return revealing_columns(table, encoder, rows, table.group_codes[rows])


def revealing_columns(table: Table, encoder: Encoder, rows: Array, classes: Array) -> dict[str, float]:
    """The share of the classes' entropy that each column removes (Theil's U), less what chance would remove."""
    classes = classes.astype(np.intp)
    whole = _entropy(classes)
    if not whole > 0:
        return {}
    shuffled = np.random.default_rng(0).permutation(classes)
    shares: dict[str, float] = {}
    for feature, values in zip(encoder.features, table.cells[rows].T, strict=True):
        bins = bins_of(feature, values)[0] * (classes.max() + 1)
        removed = (_entropy(bins + shuffled) - _entropy(bins + classes)) / whole
        name = feature.column.name
        shares[name] = max(shares.get(name, 0.0), round(removed, 3))
    largest_first = sorted(shares, key=lambda name: -shares[name])[:_PROXIES_SHOWN]
    return {name: shares[name] for name in largest_first if shares[name] > 0}


def _entropy(codes: Array) -> float:
    shares = np.unique(codes, return_counts=True)[1] / max(len(codes), 1)
    return float(-(shares * np.log(shares)).sum())
