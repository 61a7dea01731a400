"""Numbers and dates from text. A notation is taken from evidence in the file, and never guessed."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from trainables.errors import InputError
from trainables.files.dates import MONTH_AND_SHORT_YEAR, TWO_DIGIT_YEAR, read_dates, read_times
from trainables.files.options import FileOptions
from trainables.files.text import MISSING, TEXT, TRUTH, Array, any_matches, as_doubles, first_place, first_row, pair_of

_EVIDENCE_ROWS = 2_000
_GLANCE_ROWS = 100
_BLANKS = pa.array([*MISSING, "none"], pa.large_string())
_NUMBER_REWRITES = (
    (r" ?[$€£¥₹] ?", ""),
    ("−", "-"),
    (r"^\((.*)\)$|^([\d.,]+%?)-$", r"-\1\2"),
    (r"^% ?(.*)|^(.*?) ?%$", r"\1\2e-2"),  # dividing by 100 would not give the nearest double
    ("∞", "inf"),
)
# Only a column with such a cell can show a notation.
_TELLING = {"number": r"\d[.,]|[.,]\d", "date": r"^\W*\d\d?[-/.] ?\d\d?[-/.] ?\d{4}"}
PERCENT = "45%"
# Made-up examples of what other programs do not read as a number: the text's mark, and the number to give them.
WRITTEN_FORMS = {
    PERCENT: ("%", "0.45"),
    "$45": ("[$€£¥₹]", "45"),
    "(45)": (r"^\(|\d-$|−", "-45"),
    "1,234.5": (r"\d[, '’]\d", "1234.5"),
    "1.234,5": (r"\d[,. '’]\d", "1234.5"),
}
_FLAGS = {"number": "--decimal", "date": "--date-order"}
_NOTATIONS = {"point": "a decimal point", "comma": "a decimal comma", "dmy": "day first", "mdy": "month first"}
_FIXES = {
    "number": "Say which mark is decimal, with --decimal point or --decimal comma.",
    "date": "Say which comes first, with --date-order dmy or --date-order mdy.",
}
_FIXES_WITHOUT_FLAGS = {
    "number": "Pass that column as numbers, not as text.",
    "date": "Pass that column as dates, or write them as 2024-12-31.",
}


@dataclass(frozen=True, eq=False)
class Parsed:
    values: Array  # NaN where missing or unreadable
    unreadable: Array


class ValueParser:
    """Reads one file's columns, chunk by chunk, and remembers the notation that each has shown."""

    def __init__(
        self, sample: pd.DataFrame, options: FileOptions, usual_decimal: str | None = "point", has_flags: bool = False
    ) -> None:
        """`has_flags` says that the user could have given `options`, as only a command's user can."""
        self._fixes = _FIXES if has_flags else _FIXES_WITHOUT_FLAGS
        self._sample = sample.head(_EVIDENCE_ROWS)
        self._given = {"number": options.decimal, "date": options.date_order, "time": "clock"}
        self._usual = {"number": usual_decimal, "date": None}
        self._shown: dict[tuple[str, str], str] = {}
        self._of_file: dict[str, str | None] = {}
        self._assumed: dict[str, str] = {}
        self._read_from_text: set[str] = set()  # kinds

    def parse(self, column: pd.Series, kind: str, remembered: str | None = None) -> Parsed:
        """`remembered` is the notation of a model's training file, which counts where this file shows none."""
        if kind == "number" and (values := self._read_at_once(column)) is not None:
            return Parsed(values, np.zeros(len(column), bool))
        codes, texts = _distinct_texts(column)
        readings = _READERS[kind](texts)
        blank = _is_among(texts, _BLANKS)
        values = readings[self._notation(column, kind, readings, codes, blank, remembered)]
        if np.isfinite(values).any():
            self._read_from_text.add(kind)
        if kind == "date" and _lacks_centuries(texts, values):
            self._assumed[str(column.name)] = (
                f"'{column.name}' was read as a month and a year from 1950 to 2049. If it is not, write whole dates."
            )
        return Parsed(np.append(values, np.nan)[codes], np.append(np.isnan(values) & ~blank, False)[codes])

    def notation(self, name: str, kind: str) -> str | None:
        """What a column that has been read was written in, if the file shows it."""
        return self._given[kind] or self._shown.get((name, kind)) or self._file_evidence(kind)

    def written_forms(self, column: pd.Series) -> tuple[str, ...]:
        """Those of `WRITTEN_FORMS` that a column of numbers shows, once it has been read."""
        if pd.api.types.is_numeric_dtype(column):
            return ()
        texts = _distinct_texts(column.iloc[:: len(column) // _EVIDENCE_ROWS + 1])[1]
        notation = self.notation(str(column.name), "number") or "point"
        other = "1.234,5" if notation == "point" else "1,234.5"
        marks = {form: mark for form, (mark, _) in WRITTEN_FORMS.items() if form != other}
        if not any_matches(texts, "|".join(marks.values())):
            return ()
        numbers = texts[~np.isnan(_read_numbers(texts)[notation])]
        return tuple(form for form, mark in marks.items() if any_matches(numbers, mark))

    def notices(self) -> list[str]:
        """Once all is read: what was assumed, and which option found nothing to settle."""
        idle = [
            f"{flag} had no effect, as no column that was read holds {kind}s as text."
            for kind, flag in _FLAGS.items()
            if self._given[kind] and kind not in self._read_from_text
        ]
        return [*self._assumed.values(), *idle]

    def _read_at_once(self, column: pd.Series) -> Array | None:
        """Most columns of numbers hold nothing but digits and a decimal mark, which Arrow converts by itself."""
        if pd.api.types.is_numeric_dtype(column):
            return as_doubles(column)
        if column.dtype != TEXT:
            return None
        key = (str(column.name), "number")
        notation = self._given["number"] or self._shown.get(key)
        cells = pa.array(column.array)
        cells = pc.if_else(pc.equal(cells, ""), None, cells)
        has_point = notation != "point" and pc.any(pc.match_substring(cells, ".")).as_py()
        if notation == "comma":
            cells = pc.replace_substring(cells, ",", ".")
        try:
            pc.cast(cells[:_GLANCE_ROWS], pa.float64())  # a cast that fails is slow, so most fail here
            values = pc.cast(cells, pa.float64())
        except pa.ArrowInvalid:
            return None
        if has_point:
            if notation or _evidence(_read_numbers(_distinct_texts(column.head(_GLANCE_ROWS))[1])) != "point":
                return None
            self._shown[key] = "point"
        self._read_from_text.add("number")
        return np.asarray(values.to_numpy(zero_copy_only=False))

    def _notation(
        self,
        column: pd.Series,
        kind: str,
        readings: dict[str, Array],
        codes: Array,
        blank: Array,
        remembered: str | None,
    ) -> str:
        key = (str(column.name), kind)
        if known := self._given[kind] or self._shown.get(key):
            return known
        if shown := _evidence(readings):
            return self._shown.setdefault(key, shown)
        first, second = readings.values()
        open_to_doubt = (first != second) & ~np.isnan(first)
        if not open_to_doubt.any() or (np.isnan(first) & ~blank).sum() > (~np.isnan(first)).sum():
            return next(iter(readings))
        if notation := self._file_evidence(kind):
            return notation
        in_doubt = np.append(open_to_doubt, False)[codes]
        if remembered and remembered != self._usual[kind]:
            doubt = f"'{column.name}' can be read in two ways, first in {first_place(column, in_doubt)}."
            self._assumed.setdefault(key[0], f"{doubt} It was read as in training: {_NOTATIONS[remembered]}.")
        if notation := remembered or self._usual[kind]:
            return notation
        raise InputError(f"{first_row(column, in_doubt)}, which can be read in two ways. {self._fixes[kind]}")

    def _file_evidence(self, kind: str) -> str | None:
        if kind not in self._of_file:
            shown = set()
            for _, column in self._sample.items():
                if pd.api.types.is_numeric_dtype(column):
                    continue
                texts = _distinct_texts(column)[1]
                if not any_matches(texts, _TELLING[kind]):
                    continue
                readings = _READERS[kind](texts)
                if any(np.isfinite(values).mean() > 0.5 for values in readings.values() if len(values)):
                    shown.add(_evidence(readings))
            shown.discard(None)
            self._of_file[kind] = shown.pop() if len(shown) == 1 else None
        return self._of_file[kind]


def plain_numbers(cells: pd.Series, notation: str | None = None) -> Array:
    """For a first look at some cells: as numbers, or NaN. By default in whichever notation reads more of them."""
    if pd.api.types.is_numeric_dtype(cells):
        return as_doubles(cells)
    codes, texts = _distinct_texts(cells)
    if len(texts) <= 2 * len(TRUTH) and pair_of(text for text in texts.tolist() if text not in MISSING):
        return np.asarray(np.append(texts.map(TRUTH).to_numpy(np.float64), np.nan)[codes])
    readings = _read_numbers(texts)
    return np.asarray(np.append(readings[notation or _evidence(readings) or "point"], np.nan)[codes])


def plain_dates(cells: pd.Series, notation: str | None = None) -> Array:
    """Likewise, as days since 1970."""
    codes, texts = _distinct_texts(cells)
    readings = read_dates(texts)
    return np.asarray(np.append(readings[notation or _evidence(readings) or "dmy"], np.nan)[codes])


def has_two_digit_years(column: pd.Series) -> Array:
    codes, texts = _distinct_texts(column)
    found: Array = np.append(texts.str.fullmatch(TWO_DIGIT_YEAR).to_numpy(bool), False)[codes]
    return found


def _distinct_texts(column: pd.Series) -> tuple[Array, pd.Series]:
    """Arrow is called directly here and below, as pandas' wrappers cost more than the work on a short column."""
    codes, values = pd.factorize(column.array)
    texts = pa.array(values.astype(TEXT))
    if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        composed = [unicodedata.normalize("NFKC", text) for text in texts.to_pylist()]
        texts = pc.replace_substring_regex(pa.array(composed, texts.type), "[\ufeff\u200b]", "")
    return codes, pd.Series(pd.array(pc.utf8_lower(pc.utf8_trim_whitespace(texts)), dtype=TEXT))


def _lacks_centuries(texts: pd.Series, days: Array) -> bool:
    """Whether a column that reads as dates has some like Dec-11."""
    is_date = np.isfinite(days)
    return is_date.sum() > len(days) / 2 and any_matches(texts[is_date], f"^{MONTH_AND_SHORT_YEAR}$")


def _is_among(texts: pd.Series, words: pa.Array) -> Array:
    return np.asarray(pc.is_in(pa.array(texts.array), words), bool)


def _evidence(readings: dict[str, Array]) -> str | None:
    """The notation that reads more of the values than the other does."""
    (first, first_read), (second, second_read) = ((name, (~np.isnan(each)).sum()) for name, each in readings.items())
    return None if first_read == second_read else first if first_read > second_read else second


def _read_numbers(texts: pd.Series) -> dict[str, Array]:
    bare = pa.array(texts.array)
    for form, plain in _NUMBER_REWRITES:
        bare = pc.replace_substring_regex(bare, form, plain)
    readings = {}
    for name, decimal, grouping in (("point", ".", "[, '’]"), ("comma", ",", "[. '’]")):
        whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+|[1-9]\d?(?:{grouping}\d\d)+{grouping}\d{{3}})"
        pattern = rf"^[+-]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|inf|infinity)$"
        valid = pc.if_else(pc.match_substring_regex(bare, pattern), bare, None)
        digits = pc.replace_substring(pc.replace_substring_regex(valid, grouping, ""), decimal, ".")
        readings[name] = pc.cast(digits, pa.float64()).to_numpy(zero_copy_only=False)
    return readings


def _read_times(texts: pd.Series) -> dict[str, Array]:
    return {"clock": read_times(texts)}


_READERS = {"number": _read_numbers, "date": read_dates, "time": _read_times}
