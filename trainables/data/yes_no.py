"""Columns of yes and no, which are read as 1 and 0."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trainables.data.encoder import Feature
from trainables.data.table import Array, Column
from trainables.files.text import PAIRS, TRUTH, distinct, pair_of

_ANY_PAIR = "any pair"
_UNMISTAKABLE = {key: TRUTH[key] for key in ("1", "0", "yes", "no", "true", "false")}
# What new rows may hold, by the pair of training. A letter of another pair is more likely a code than a yes or a no.
SPELLINGS = {
    "1/0": _UNMISTAKABLE | PAIRS["yes/no"],
    "yes/no": _UNMISTAKABLE | PAIRS["yes/no"],
    "true/false": _UNMISTAKABLE | PAIRS["true/false"],
    _ANY_PAIR: TRUTH,
}
_GLANCE_ROWS = 200
_MOST_SPELLINGS = 500  # of yes, no and a missing value; it spares a column of mostly zeros a slow look


def pair_in(series: pd.Series) -> str | None:
    """The pair that all of a column's values belong to. A glance at its first rows rules out most columns."""
    first_keys = distinct(series.head(_GLANCE_ROWS))[1]
    if first_keys and not pair_of(first_keys):
        return None
    values = series.drop_duplicates()
    return pair_of(distinct(values)[1]) if len(values) <= _MOST_SPELLINGS else None


def truths(series: pd.Series, pair: str) -> Array:
    """1 for a yes, 0 for a no, and NaN for anything else."""
    codes, keys, _ = distinct(series)
    return np.asarray(np.array([*(SPELLINGS[pair].get(key, np.nan) for key in keys), np.nan])[codes])


def declared_column(feature: Feature) -> Column:
    """Earlier releases took any pair for yes and no, and stored none. Their scales tell which columns held 0 and 1."""
    column = feature.column
    if column.kind != "number" or column.notation in SPELLINGS:
        return column
    no, yes = replace(feature.scaling, usual=()).standardise(np.array([0.0, 1.0]))
    two_valued = np.isclose(no * yes, -1)  # which the standard scores of any two-valued variable do
    nearly_constant = feature.mean in (0, 1) and feature.scale in (0.1, 1)
    return replace(column, notation=_ANY_PAIR) if two_valued or nearly_constant else column
