"""Feature columns: what kind each is, and its cells."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from trainables.data.row_index import is_row_index
from trainables.data.table import Array, Column, Kind
from trainables.data.yes_no import SPELLINGS, pair_in, truths
from trainables.errors import InputError
from trainables.files.header import UNNAMED
from trainables.files.text import LARGEST_EXACT, distinct, first_row, match_keys, name_key
from trainables.files.values import WRITTEN_FORMS, Parsed, ValueParser, has_two_digit_years

_KIND_SAMPLE_ROWS = 5_000
# With this share of readable cells, the others are taken for mistakes, not for categories.
_MOSTLY = 0.8
_MOST_STATUS_WORDS = 20
_FEWEST_REPEATS = 5  # of a status that holds a digit, such as >100, which could else be a slip of the hand
_IDENTIFIER_NAME = re.compile(r"(^|[\W_])(id|uuid|key|index|no|nr|number)([\W_]|$)|^(customer|user|row|loan)id$", re.I)


def read_features(
    frame: pd.DataFrame, parser: ValueParser, categorical: Collection[str] = (), prune: bool = False
) -> tuple[tuple[Column, ...], Array, dict[str, str]]:
    """The columns, their cells, and why any was left out.

    Columns are sorted by name, so that their order in the file does not change the model.
    """
    read: list[tuple[Column, Array]] = []
    dropped = {}
    for name in sorted(frame.columns, key=name_key):
        parts = _read(frame[name], parser, name in categorical)
        column, values = parts[0]
        if prune and (reason := _useless(column, values, frame[name], name in categorical)):
            dropped[name] = reason
        else:
            read += [(column, values.astype(np.float32)) for column, values in parts]
    cells = np.empty((len(frame), len(read)), np.float32)
    for index, (_, values) in enumerate(read):
        cells[:, index] = values
    return tuple(column for column, _ in read), cells, dropped


def cells_for(columns: Sequence[Column], data: Sequence[pd.Series], parser: ValueParser, exact: bool = False) -> Array:
    """New rows in known columns, in double precision. If they are to be `exact`, a narrow float is the decimal shown.

    An unseen category gets the code after the last known one. In a yes/no column, an unseen word counts as missing.
    """
    cells = np.empty((len(columns), len(data[0])))
    with_words = {column.name for column in columns if column.kind == "status"}
    words = np.zeros(0, bool)
    for index, (column, series) in enumerate(zip(columns, data, strict=True)):
        if column.is_coded:
            codes, keys, _ = distinct(series.where(words) if column.kind == "status" else series)
            known = np.array(match_keys(keys, column.categories, column.zeros_matter))
            cells[index] = np.append(np.where(known < 0, len(column.categories), known), np.nan)[codes]
        elif column.notation in SPELLINGS:
            cells[index] = _yes_no_cells(series, parser, column.notation)
            words = np.isnan(cells[index])
        else:
            parsed = parser.parse(series if exact else _widened(series), column.kind, column.notation)
            words = parsed.unreadable & (column.name in with_words)  # for its status column, which comes next
            cells[index] = _checked(series, Parsed(parsed.values, parsed.unreadable & ~words), column.kind, "")
    return cells.T


def how_it_was_written(column: Column) -> str | None:
    """None for plain numbers, which are all that other programs read."""
    examples = [f"{form} as {WRITTEN_FORMS[form][1]}" for form in column.written_as]
    return f"training read text such as {', and '.join(examples)}" if examples else None


def read_numbers(series: pd.Series, parser: ValueParser) -> Array:
    if pair := pair_in(series):
        return truths(series, pair)
    return _checked(series, parser.parse(series, "number"), "number", "")


def _yes_no_cells(series: pd.Series, parser: ValueParser, pair: str) -> Array:
    """A number still counts as itself, since training may have seen only the 0 and 1 of a count."""
    parsed = parser.parse(_widened(series), "number", "point")
    numbers = _checked(series, Parsed(parsed.values, np.zeros(len(series), bool)), "number", "")
    return np.where(parsed.unreadable, truths(series, pair), numbers) if parsed.unreadable.any() else numbers


def _read(series: pd.Series, parser: ValueParser, categorical: bool) -> list[tuple[Column, Array]]:
    """A column of numbers or dates is followed by one of its status words, if it has any."""
    name = str(series.name)
    if not categorical and (pair := pair_in(series)):
        return [(Column(name, "number", notation=pair), truths(series, pair))]
    if kind := None if categorical else _kind(series, parser):
        parsed = parser.parse(_widened(series), kind)
        words = _status_words(series, parsed.unreadable)
        other_fix = f" If the column holds categories, use --categorical '{name}'."
        values = _checked(series, Parsed(parsed.values, parsed.unreadable & ~words), kind, other_fix)
        status = [_coded(series.where(words), "status")] if words.any() else []
        forms = parser.written_forms(series) if kind == "number" else ()
        return [(Column(name, kind, notation=parser.notation(name, kind), written_as=forms), values), *status]
    if not categorical and (short := has_two_digit_years(series)).mean() > 0.5:
        raise InputError(f"{first_row(series, short)}, a date whose century is unclear. Write four-digit years.")
    return [_coded(series, "category")]


def _widened(series: pd.Series) -> pd.Series:
    """Features end in single precision, so the parser need not look for the decimal that each one shows."""
    return series.astype(np.float64) if series.dtype == np.float32 else series


def _coded(series: pd.Series, kind: Kind) -> tuple[Column, Array]:
    codes, keys, _ = distinct(series)
    return Column(str(series.name), kind, tuple(keys)), np.where(codes < 0, np.nan, codes)


def _kind(series: pd.Series, parser: ValueParser) -> Kind | None:
    """None for categories."""
    sample = series.iloc[:: len(series) // _KIND_SAMPLE_ROWS + 1]
    partly: dict[Kind, Parsed] = {}
    kinds: tuple[Kind, ...] = ("number", "date", "time")
    for kind in kinds:
        try:
            parsed = parser.parse(sample, kind)
        except InputError:
            return kind  # the notation is in doubt, which the whole column may settle
        if parsed.unreadable.any():
            partly[kind] = parsed
        elif np.isfinite(parsed.values).any() or not parser.parse(series, kind).unreadable.any():
            return kind if len(sample) < len(series) or not np.isnan(parsed.values).all() else None
    for kind, parsed in sorted(partly.items(), key=lambda each: each[1].unreadable.sum())[:1]:
        readable = ~np.isnan(parsed.values)
        stray = parsed.unreadable & ~_status_words(sample, parsed.unreadable)
        # A few numbers beside a word, such as 0, 1, 2 and "3+", are categories.
        if len(np.unique(parsed.values[readable])) > 10 and readable.sum() >= _MOSTLY * (readable | stray).sum():
            return kind
    return None


def _status_words(series: pd.Series, unreadable: Array) -> Array:
    """The unreadable cells that are words such as "Exempt", and not mistakes or another notation."""
    if not unreadable.any():
        return unreadable
    codes, keys, _ = distinct(series.where(unreadable))
    is_word = [
        not re.search(r"\d", key) or (count >= _FEWEST_REPEATS and not re.fullmatch(r"[-\d.,/: ]+", key))
        for key, count in zip(keys, np.bincount(codes + 1, minlength=len(keys) + 1)[1:], strict=True)
    ]
    found: Array = np.array([*is_word, False])[codes] & (sum(is_word) <= _MOST_STATUS_WORDS)
    return found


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


def _useless(column: Column, values: Array, given: pd.Series, categorical: bool) -> str | None:
    present = values[~np.isnan(values)]
    different = np.unique(present)
    if len(present) == 0:
        return "empty"
    nearly_all = max(0.9 * len(present), 20)
    too_long_for_doubles = column.kind == "number" and np.abs(present).min() > LARGEST_EXACT
    if too_long_for_doubles and len(different) < nearly_all <= given.nunique():
        return "identifier"
    if len(different) == 1 and len(present) == len(values):
        return "constant"
    if column.kind == "number" and is_row_index(column.name, values):
        return "row index"
    if categorical or len(different) < nearly_all or column.kind in ("date", "time"):
        return None
    if column.kind == "category":
        return "identifier or free text"
    counts_rows = len(different) == len(values) and np.median(np.diff(different)) == 1
    if (different % 1 == 0).all() and (counts_rows or _is_named_as_identifier(column.name)):
        return "identifier"
    return None


def _is_named_as_identifier(name: str) -> bool:
    in_words = re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", name)  # loanID
    return bool(_IDENTIFIER_NAME.search(in_words)) or name.startswith(UNNAMED)
