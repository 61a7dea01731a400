"""Feature columns: what kind each is, and its cells."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from trainables.data.table import Array, Column, Kind
from trainables.errors import InputError
from trainables.files.header import UNNAMED
from trainables.files.text import distinct, first_row, name_key
from trainables.files.values import Parsed, ValueParser, has_two_digit_years

_KIND_SAMPLE_ROWS = 5_000
# With this share of readable cells, the others are taken for mistakes, not for categories.
_MOSTLY = 0.8
_IDENTIFIER_NAME = re.compile(r"(^|[\W_])(id|uuid|key|index|no|nr|number)([\W_]|$)|^(customer|user|row|loan)id$", re.I)


def read_features(
    frame: pd.DataFrame, parser: ValueParser, categorical: Collection[str] = (), prune: bool = False
) -> tuple[tuple[Column, ...], Array, dict[str, str]]:
    """The columns, their cells, and why any was left out.

    Columns are sorted by name, so that their order in the file does not change the model.
    """
    columns: list[Column] = []
    dropped = {}
    cells = np.empty(frame.shape, dtype=np.float32)
    for name in sorted(frame.columns, key=name_key):
        column, values = _read(frame[name], parser, name in categorical)
        if prune and (reason := _useless(column, values, name in categorical)):
            dropped[name] = reason
            continue
        cells[:, len(columns)] = values
        columns.append(column)
    return tuple(columns), np.ascontiguousarray(cells[:, : len(columns)]), dropped


def cells_for(columns: Sequence[Column], data: Sequence[pd.Series], parser: ValueParser) -> Array:
    """New rows in known columns. An unseen category gets the code after the last known one."""
    cells = np.empty((len(data[0]), len(columns)), dtype=np.float32)
    for index, (column, series) in enumerate(zip(columns, data, strict=True)):
        if column.kind == "category":
            codes, keys, _ = distinct(series)
            known = {key: code for code, key in enumerate(column.categories)}
            cells[:, index] = np.array([*(known.get(key, len(known)) for key in keys), np.nan])[codes]
        else:
            cells[:, index] = _checked(series, parser.parse(series, column.kind), column.kind, "")
    return cells


def _read(series: pd.Series, parser: ValueParser, categorical: bool) -> tuple[Column, Array]:
    name = str(series.name)
    kinds: tuple[Kind, ...] = () if categorical else ("number", "date")
    for kind in kinds:
        if _looks_like(series, parser, kind):
            other_fix = f" If the column holds categories, use --categorical '{name}'."
            return Column(name, kind), _checked(series, parser.parse(series, kind), kind, other_fix)
    if not categorical and (short := has_two_digit_years(series)).mean() > 0.5:
        raise InputError(f"{first_row(series, short)}, a date whose century is unclear. Write four-digit years.")
    codes, keys, _ = distinct(series)
    return Column(name, "category", tuple(keys)), np.where(codes < 0, np.nan, codes)


def _looks_like(series: pd.Series, parser: ValueParser, kind: Kind) -> bool:
    sample = series.iloc[:: len(series) // _KIND_SAMPLE_ROWS + 1]
    try:
        parsed = parser.parse(sample, kind)
    except InputError:
        return True  # the notation is in doubt, which the whole column may settle
    readable = ~np.isnan(parsed.values)
    if not parsed.unreadable.any():
        return bool(readable.any()) or (len(sample) < len(series) and not parser.parse(series, kind).unreadable.any())
    # A few numbers beside a word, such as 0, 1, 2 and "3+", are categories.
    many_values = len(np.unique(parsed.values[readable])) > 10
    return bool(many_values and readable.sum() >= _MOSTLY * (readable | parsed.unreadable).sum())


def _checked(series: pd.Series, parsed: Parsed, kind: str, other_fix: str) -> Array:
    if parsed.unreadable.any():
        raise InputError(
            f"{first_row(series, parsed.unreadable)}, which is not a {kind} in this column's notation. "
            f"Correct it, or leave the cell empty.{other_fix}"
        )
    if (endless := np.abs(parsed.values) > np.finfo(np.float32).max).any():
        raise InputError(
            f"{first_row(series, endless)}, which is infinite or too large. Correct it, or leave it empty."
        )
    return parsed.values + 0.0


def _useless(column: Column, values: Array, categorical: bool) -> str | None:
    present = values[~np.isnan(values)]
    different = np.unique(present)
    if len(present) == 0:
        return "empty"
    if len(different) == 1 and len(present) == len(values):
        return "constant"
    if categorical or len(different) < max(0.9 * len(present), 20) or column.kind == "date":
        return None
    if column.kind == "category":
        return "identifier or free text"
    named = _IDENTIFIER_NAME.search(re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", column.name)) or column.name.startswith(
        UNNAMED
    )
    counts_rows = len(different) == len(values) and np.median(np.diff(different)) == 1
    return "identifier" if (different % 1 == 0).all() and (named or counts_rows) else None
