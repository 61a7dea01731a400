"""How a cell finds its bin, as a list of tests that any language can spell. The first test that holds counts.

It restates what `data/new_rows.py` and `Bins.of` do. A cell is read as a number, and as a word: its `value_key`.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from trainables.data.table import Column
from trainables.data.yes_no import SPELLINGS, declared_column
from trainables.files.text import LARGEST_EXACT, TEXT, value_key, without_zeros
from trainables.files.values import PERCENT, plain_numbers
from trainables.model.points import Bins, Slope, code_span
from trainables.model.trained import Model


@dataclass(frozen=True)
class IsNumber:
    numbers: tuple[float, ...]


@dataclass(frozen=True)
class IsBetween:
    least: float
    most: float


@dataclass(frozen=True)
class InRange:
    least: float | None
    under: float | None


@dataclass(frozen=True)
class IsWord:
    words: tuple[str, ...]
    unpadded: tuple[str, ...] = ()  # digits that also match behind any number of zeros


@dataclass(frozen=True)
class IsBlank:
    pass


@dataclass(frozen=True)
class IsOtherWord:
    pass


Test = IsNumber | IsBetween | InRange | IsWord | IsBlank | IsOtherWord


@dataclass(frozen=True)
class Reading:
    """Of one column. No card holds a date or a time."""

    name: str
    quantity: Column | None  # its numbers
    coded: Column | None  # its categories, or the words among its numbers
    markers: tuple[str, ...]  # what `--missing` declared

    @classmethod
    def of(cls, model: Model, name: str) -> "Reading":
        columns = [declared_column(feature) for feature in model.encoder.features if feature.column.name == name]
        quantity = next((column for column in columns if not column.is_coded), None)
        coded = next((column for column in columns if column.is_coded), None)
        return cls(name, quantity, coded, tuple(filter(value_key, model.missing.of(name))))

    @property
    def truths(self) -> dict[str, int]:
        """Empty unless the column is one of yes and no."""
        return SPELLINGS.get(self.quantity.notation or "", {}) if self.quantity else {}

    @property
    def takes_any_word(self) -> bool:
        """In any other column, a word is an error."""
        return bool(self.coded or self.truths)

    @property
    def takes_percent(self) -> bool:
        return bool(self.quantity and PERCENT in self.quantity.written_as)

    @property
    def has_numbers(self) -> bool:
        return bool(self.quantity or self._marked_numbers())

    @property
    def words(self) -> tuple[str, ...]:
        """All that a test can name."""
        return (*(self.coded.categories if self.coded else ()), *self.truths, *self._marked_words())

    def tests(self, bins: Bins) -> Iterator[tuple[Test, int]]:
        """Each with the bin that it leads to. If none holds, the cell is unreadable."""
        missing = len(bins) - 1
        if numbers := self._marked_numbers():
            yield IsNumber(numbers), missing
        if words := self._marked_words():
            yield IsWord(words), missing
        for place, code in enumerate(bins.codes, bins.ranges):
            least, most = code_span(code)
            yield IsNumber((code,)) if least == most else IsBetween(least, most), place
        if bins.edges is not None:
            for place, ends in enumerate(pairwise([None, *bins.edges, None])):
                yield InRange(*ends), place
        yield IsBlank(), missing
        yield from self._word_tests(bins)

    def slope_bins(self, slope: Slope) -> Bins:
        """The first holds the scores that count. In any other, the usual one is taken."""
        return Bins(self.name, (), slope.codes, () if self.coded else None)

    def _word_tests(self, bins: Bins) -> Iterator[tuple[Test, int]]:
        missing = len(bins) - 1
        if self.truths:
            for truth in (0, 1):
                place = int(np.searchsorted(bins.edges or (), truth, side="right"))
                yield IsWord(tuple(word for word in self.truths if self.truths[word] == truth)), place
            yield IsOtherWord(), missing
        elif self.coded:
            for place, group in enumerate(bins.categories or (), bins.first_category):
                if known := [word for word in group if word in self.coded.categories]:
                    yield _is_among(known, self.coded), place
            yield IsOtherWord(), missing - 1

    def _marked_numbers(self) -> tuple[float, ...]:
        return tuple(number for number in map(self._number_in, self.markers) if number is not None)

    def _marked_words(self) -> tuple[str, ...]:
        """Among numbers, a marker that is written as a plain number is found as one."""
        return tuple(
            value_key(marker)
            for marker in self.markers
            if not self.quantity or not re.fullmatch(r"[-+]?\d+(\.\d+)?", marker)
        )

    def _number_in(self, marker: str) -> float | None:
        value = float(plain_numbers(pd.Series([marker], dtype=TEXT))[0])
        is_number = any(map(str.isdigit, marker)) and abs(value) < (np.inf if self.quantity else LARGEST_EXACT)
        return value if is_number else None


def readings(model: Model) -> dict[str, Reading]:
    return {name: Reading.of(model, name) for name in model.columns}


def unused_name(name: str, taken: Collection[str]) -> str:
    """The model in use may have written a column with the name of one of ours."""
    return unused_name(f"new_{name}", taken) if name.casefold() in map(str.casefold, taken) else name


def _is_among(words: list[str], column: Column) -> IsWord:
    """As in `match_keys`, the code 1730 is 01730 unless that could be another."""
    alike = Counter(map(without_zeros, column.categories))
    retyped = [word for word in words if word.isdigit() and alike[without_zeros(word)] == 1 and not column.zeros_matter]
    return IsWord(tuple(word for word in words if word not in retyped), tuple(word.lstrip("0") for word in retyped))
