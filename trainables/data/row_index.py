"""A row index that was saved with its table. It tells a row's place in a file, which new rows will not share."""

import re

import numpy as np

from trainables.data.table import Array
from trainables.files.header import UNNAMED
from trainables.files.text import name_key

# What pandas, R and others call an index, or a first column that has no name.
_INDEX_NAME = re.compile(
    rf"|{UNNAMED}1|unnamed\W*_*0([._]\d+)*(_[xy]|_level_\d)?|level_0|_*index_level_\d_*|__null_dask_index__"
    r"|\.\.\.1|row[._ ]?(names?|num|number|nr|id|index)"
)
# These may be a feature's name as well.
_DEFAULT_NAME = re.compile(
    r"(x|v|_?c|col|column|field|var|\.\.\.|x?\W*unnamed\W*)[._ ]?\d{0,2}(\.\d+)?"
    r"|index|idx|level_\d|rn|row|obs"
)
_FEW_VALUES = 20
_SHORTEST_STACKED = 100  # a shorter cycle may be the hour or the week
_SURELY_SOME = 10  # expected repeats, at which a quantity would have one


def is_row_index(name: str, values: Array) -> bool:
    """Of a column of numbers. Rows may have been filtered, shuffled or stacked since they were numbered."""
    key = name_key(name)
    if not (_INDEX_NAME.fullmatch(key) or _DEFAULT_NAME.fullmatch(key)):
        return False
    different = np.unique(values)
    if len(different) <= _FEW_VALUES or not (values >= 0).all():
        return False
    if _INDEX_NAME.fullmatch(key):
        return True
    if (different % 1).any():
        return False
    steps = np.diff(values)
    if len(different) < len(values):
        return len(different) > _SHORTEST_STACKED and bool(np.mean(steps == 1) > 0.9)
    expected_repeats = len(values) ** 2 / (2 * np.ptp(values))
    return bool((steps > 0).all() or expected_repeats > _SURELY_SOME)
