"""One spelling for each value, whatever its case, padding or Unicode form."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from trainables.errors import unknown_name

Array = NDArray[Any]
LARGEST_EXACT = 2**53  # up to here, a double holds every integer
TEXT = pd.StringDtype("pyarrow", na_value=np.nan)  # what "str" means, unless the user has set pandas otherwise

# A failed formula, as English, German, French, Spanish, Italian and Dutch spreadsheets write it.
_FAILED_FORMULAS = (
    "#div/0! #value! #ref! #name? #num! #null! #n/a #spill! #calc! #field! #error! #getting_data #blocked! #unknown! "
    "#wert! #bezug! #zahl! #nv #valeur! #nom? #nombre! #nul! #¡div/0! #¡valor! #¡ref! #¿nombre? #¡num! #n/d "
    "#valore! #rif! #nome? #deel/0! #waarde! #verw! #naam? #getal! #n/b"
)
MISSING = frozenset(
    {"", "?", "n/a", "n.a.", "na", "<na>", "nan", "nat", "null", "\\n", "-", "--", "–", "—", "."}
    | {
        *_FAILED_FORMULAS.split(),
        *(f"err:{code}" for code in range(501, 540)),
        *("#" * width for width in range(3, 256)),
    }
)
PAIRS = {
    "1/0": {"1": 1, "0": 0},
    "yes/no": {"yes": 1, "y": 1, "no": 0, "n": 0},
    "true/false": {"true": 1, "t": 1, "false": 0, "f": 0},
}
# What a value means within its pair. Beside N and Y, an F is a code of its own: see `pair_of`.
TRUTH = {key: truth for pair in PAIRS.values() for key, truth in pair.items()}

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u00ad"))
_QUOTES = str.maketrans("‘’“”", "''\"\"")
# An equals sign always starts one. After +, - or @ it takes a call, a link or a sum, so -A7 stays a key.
FORMULA = r"(?s)^\s*(?:[=＝].|[-+@].*(?:[\w.]\(|[A-Za-z]\s+\(|[|!=&*^\[]|\d\s*\+))"
_WHOLE_NUMBER = re.compile(r"([+-]?\d+)[.,]0{1,2}")


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def name_key(name: str) -> str:
    if name.isascii():
        return " ".join(name.split()).lower()
    return unicodedata.normalize("NFKC", tidy(name)).translate(_QUOTES).casefold()


def value_key(value: object) -> str:
    """The empty string for a missing value. 3.0 equals 3, since a blank turns a column's integers into floats."""
    key = name_key(str(value))
    if whole := _WHOLE_NUMBER.fullmatch(key):
        return whole[1]
    return "" if key in MISSING else key.rstrip(".")


def pair_of(keys: Iterable[str]) -> str | None:
    """The one of `PAIRS` that holds all these values, which then mean yes and no. None for no values too."""
    present = set(keys)
    return next((name for name, pair in PAIRS.items() if present and present <= pair.keys()), None)


def stored_text(cell: object) -> str:
    """A typed cell as the text that its owner would write."""
    if isinstance(cell, bytes):
        try:
            return cell.decode()
        except UnicodeDecodeError:
            return cell.hex()
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if cell.is_integer() and abs(float(cell)) < 1e21 else str(cell)
    return str(cell)


def cell_text(cell: object) -> str:
    """A typed cell as text that no notation can misread: 1.234 could be a thousand and more, and 1.2340 cannot."""
    text = stored_text(cell)
    if isinstance(cell, Decimal) and "." in text:
        text = text.rstrip("0").removesuffix(".")
    if isinstance(cell, float | np.floating | Decimal) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text):
        return text + "0"
    return text


def as_doubles(numbers: pd.Series) -> Array:
    """A narrow float becomes the decimal that it shows: 0.7 in single precision must not fall short of 0.7."""
    doubles: Array = numbers.to_numpy(dtype=np.float64, na_value=np.nan)
    if numbers.dtype.kind != "f" or numbers.dtype.itemsize >= 8:
        return doubles
    if numbers.dtype.itemsize == 2:
        halves, places = np.unique(doubles.astype(np.float16), return_inverse=True)
        shown = halves.astype(str).astype(np.float64)[places]
    else:
        shown = pa.array(doubles.astype(np.float32)).cast(pa.string()).cast(pa.float64()).to_numpy()
    return np.where(doubles == np.trunc(doubles), doubles, shown)


def any_matches(texts: pd.Series, pattern: str) -> bool:
    """A quick look that spares most columns a slower one."""
    return bool(pc.any(pc.match_substring_regex(pa.array(texts.array), pattern)).as_py())


def distinct(column: pd.Series) -> tuple[Array, list[str], list[str]]:
    """Each row's code (-1 if missing), the sorted keys, and the first spelling seen of each."""
    codes, values = pd.factorize(column)
    if values.dtype.kind == "f":
        values = [int(value) if value.is_integer() else value for value in as_doubles(pd.Series(values)).tolist()]
    else:
        values = values.tolist()
    keys = [value_key(value) for value in values]
    spellings = {key: value for key, value in zip(keys[::-1], values[::-1], strict=True) if key}
    positions = {key: position for position, key in enumerate(sorted(spellings))}
    recode = np.array([*(positions.get(key, -1) for key in keys), -1])
    shown = [key if key.lstrip("+-").isdigit() else tidy(str(spellings[key])) for key in positions]
    return recode[codes], list(positions), shown


def without_zeros(key: str) -> str:
    return (key.lstrip("0") or "0") if key.isdigit() else key


def match_keys(keys: Sequence[str], known: Sequence[str], zeros_matter: bool = False) -> list[int]:
    """Each key's position in `known`, or -1. Where no other fits, 1730 is the code 01730 that a tool has retyped."""
    positions = {key: position for position, key in enumerate(known)}
    retyped: dict[str, int] = {}
    for key, position in () if zeros_matter else positions.items():
        retyped[without_zeros(key)] = -1 if without_zeros(key) in retyped else position
    return [positions.get(key, retyped.get(without_zeros(key), -1)) for key in keys]


def find_column(name: str, columns: Iterable[str]) -> str:
    by_key = {name_key(column): column for column in columns}
    if name_key(name) not in by_key:
        raise unknown_name("column", name, by_key.values())
    return by_key[name_key(name)]


def first_place(column: pd.Series, where: Array) -> str:
    """The first row in `where`, for a warning. That may be filed, so it quotes no cell, nor an index of names."""
    position = int(np.argmax(where))
    return f"row {column.index[position] if column.index.dtype.kind in 'iu' else position}"


def first_row(column: pd.Series, where: Array) -> str:
    """For an error: the first cell in `where`, and its row. A reader indexes its rows by their place in the file."""
    position = int(np.argmax(where))
    return f"Column '{column.name}' has '{str(column.iloc[position])[:40]}' in row {column.index[position]}"


def spreadsheet_safe(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    return "'" + text if re.search(FORMULA, text) else text
