"""Rows that a spreadsheet leaves among the people: units below the header, and totals at the end."""

import re

import numpy as np
import pandas as pd

from trainables.files.text import Array, value_key
from trainables.files.values import plain_numbers

_TOTAL = re.compile(
    r"(grand |sub-?|column )?(totals?|sum|average|avg|mean|median|count|summe|gesamt\w*|somme|moyenne|totaa?le?|suma)"
    r"( ?:| \(.*\)| general| général)?|.{1,30} total"
)
_LAST_ROWS = 5
_FEWEST_ROWS = 3
_FEWEST_SUMMED, _MOST_SUMMED = 10, 2000


def leftover_rows(frame: pd.DataFrame, first: bool = True, last: bool = True) -> dict[int, str]:
    """The positions of such rows, with a sentence on each. `first` and `last` say which ends of the table these are."""
    if len(frame) < _FEWEST_ROWS:
        return {}
    found = {0: "units"} if first and _is_units_row(frame.head(2000)) else {}
    for position in range(len(frame) - 1, max(len(frame) - _LAST_ROWS, 2) - 1, -1) if last else ():
        if not (_is_named_total(frame, position) or _is_sum(frame, position)):
            break
        found[position] = "totals"
    return {
        at: f"Row {frame.index[at]} looks like a row of {what}, not a person." for at, what in sorted(found.items())
    }


def without_leftovers(frame: pd.DataFrame, first: bool = True, last: bool = True) -> tuple[pd.DataFrame, list[str]]:
    odd = leftover_rows(frame, first, last)
    people = frame.iloc[np.setdiff1d(np.arange(len(frame)), list(odd))] if odd else frame
    return people, [f"{text} It was left out." for text in odd.values()]


def _is_units_row(frame: pd.DataFrame) -> bool:
    """None of its cells occurs again in its column or is a number, and it fills a column of numbers or is blank."""
    row = frame.iloc[0]
    filled = [name for name, cell in row.items() if value_key(cell)]
    if not filled:
        return bool(row.notna().any()) and len(row) > 2 and any(str(cell).strip() in ("-", "–", "—") for cell in row)
    if not np.isnan(plain_numbers(row[filled])).all():
        return False
    if any((frame[name].iloc[1:] == row[name]).any() for name in filled):
        return False
    return any(np.isfinite(plain_numbers(frame[name].iloc[1:50])).mean() > 0.5 for name in filled)


def _is_named_total(frame: pd.DataFrame, position: int) -> bool:
    """Its first filled cell is such a word, which no row above it has."""
    name, cell = next(((name, cell) for name, cell in frame.iloc[position].items() if value_key(cell)), (None, ""))
    return bool(_TOTAL.fullmatch(value_key(cell))) and not (frame[name].iloc[:position] == cell).any()


def _is_sum(frame: pd.DataFrame, position: int) -> bool:
    """It holds nothing but numbers, and two of them, or its only one, are their column's sum."""
    row = frame.iloc[position]
    values, filled = plain_numbers(row), np.array([bool(value_key(cell)) for cell in row])
    if position < _FEWEST_SUMMED or not np.isfinite(values[filled]).all():
        return False
    above = frame.iloc[max(position - _MOST_SUMMED, 0) : position]
    matches = [_adds_up(plain_numbers(above.iloc[:, at]), values[at]) for at in np.flatnonzero(filled)]
    return sum(matches) >= 2 or (matches == [True] and len(row) > 1)


def _adds_up(above: Array, value: float) -> bool:
    """Of a long table only the last rows are summed, which its total must exceed."""
    present = above[np.isfinite(above)]
    if np.count_nonzero(present) < _FEWEST_SUMMED or value in present:
        return False
    exceeds = len(above) == _MOST_SUMMED and present.min() >= 0 and value > present.sum()
    return bool(exceeds or np.isclose(value, present.sum(), rtol=1e-4))
