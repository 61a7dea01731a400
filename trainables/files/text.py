"""One spelling for each value, whatever its case, padding or Unicode form."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from trainables.data.table import Array
from trainables.errors import unknown_name

MISSING = frozenset(
    {"", "?", "n/a", "n.a.", "na", "#n/a", "<na>", "nan", "nat", "null", "\\n", "-", "--", "–", "—", "."}
)
TRUTH = {"1": 1, "yes": 1, "y": 1, "true": 1, "t": 1, "0": 0, "no": 0, "n": 0, "false": 0, "f": 0}

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad"))
_QUOTES = str.maketrans("‘’“”", "''\"\"")
_WHOLE_NUMBER = re.compile(r"([+-]?\d+)[.,]0{1,2}")


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def name_key(name: str) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).translate(_QUOTES).casefold()


def value_key(value: object) -> str:
    """The empty string for a missing value. 3.0 equals 3, since a blank turns a column's integers into floats."""
    key = name_key(str(value))
    if whole := _WHOLE_NUMBER.fullmatch(key):
        return whole[1]
    return "" if key in MISSING else key.rstrip(".")


def distinct(column: pd.Series) -> tuple[Array, list[str], list[str]]:
    """Each row's code (-1 if missing), the sorted keys, and the first spelling seen of each."""
    codes, values = pd.factorize(column)
    keys = [value_key(value) for value in values]
    spellings = {key: value for key, value in zip(keys[::-1], values[::-1], strict=True) if key}
    positions = {key: position for position, key in enumerate(sorted(spellings))}
    recode = np.array([*(positions.get(key, -1) for key in keys), -1])
    shown = [key if key.lstrip("+-").isdigit() else tidy(str(spellings[key])) for key in positions]
    return recode[codes], list(positions), shown


def find_column(name: str, columns: Iterable[str]) -> str:
    by_key = {name_key(column): column for column in columns}
    if name_key(name) not in by_key:
        raise unknown_name("column", name, by_key.values())
    return by_key[name_key(name)]


def first_row(column: pd.Series, where: Array) -> str:
    """Words that point to the first cell in `where`. A reader indexes its rows by their place in the file."""
    position = int(np.argmax(where))
    return f"Column '{column.name}' has '{str(column.iloc[position])[:40]}' in row {column.index[position]}"


def spreadsheet_safe(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula and not re.fullmatch(r"[+-]?\d+([.,]\d+)?", text) else text
