"""Codes among numbers: a spike such as 8888 or -999, which stands for "no value" and is no quantity."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from trainables.data.rarity import FEWEST_PEOPLE, people_in
from trainables.files.text import Array

_KEPT_AT_EACH_END = 200
_NEAR = 0.2  # a value within this share of the body's span of its edge belongs to the body
_FAR = 3  # spans from the body, at which any spike is a code, whatever it looks like
_MOST_STRAYS = 0.2  # other rows beyond the body, for each row of a spike; with more, the spike is part of a tail
_MOST_CODES = 5  # at one end
_MANY_VALUES = 20
# Runs of one digit, and the neighbours of 99 or 999 that surveys use for "refused" and "not asked".
_CUSTOMARY = re.compile(r"(\d)\1{2,}|66|77|88|9+[0-9]|9{3,}\d\d")
_ADVICE = re.compile(
    r"'(.*)' holds (-?[\d.]+) in [\d,]+ rows, apart from its other values\. If it is a code", re.DOTALL
)


@dataclass(frozen=True)
class Code:
    value: float
    rows: int
    is_date: bool = field(default=False, repr=False)  # then the value counts days since 1970

    @property
    def text(self) -> str:
        if self.is_date:
            return str(np.datetime64(round(self.value * 86_400), "s")).removesuffix("T00:00:00")
        return np.format_float_positional(self.value, trim="-")

    def described(self, column: str) -> str:
        return f"'{column}' holds {self.text} in {self.rows:,} rows, apart from its other values."

    def as_date(self) -> "Code":
        return replace(self, is_date=True)


class CodeFinder:
    """Takes one column's numbers, block by block. It keeps only their ends, so the blocks' sizes do not matter.

    >>> finder = CodeFinder()
    >>> finder.add(np.arange(300.0, 851))
    >>> finder.add(np.full(40, 8888.0))
    >>> finder.codes()
    [Code(value=8888.0, rows=40)]
    """

    def __init__(self, fewest_rows: int = FEWEST_PEOPLE) -> None:
        self._fewest_rows = fewest_rows
        self._values = np.zeros(0)
        self._counts = np.zeros(0)
        self._rows = 0

    def add(self, numbers: Array) -> None:
        present = numbers[np.isfinite(numbers)]
        self._rows += len(present)
        if len(self._values) == 2 * _KEPT_AT_EACH_END:
            low, high = self._values[_KEPT_AT_EACH_END - 1 : _KEPT_AT_EACH_END + 1]
            present = present[(present <= low) | (present >= high)]
        values, counts = _ends(*np.unique(present, return_counts=True))
        merged, places = np.unique(np.concatenate([self._values, values]), return_inverse=True)
        self._values, self._counts = _ends(merged, np.bincount(places, np.concatenate([self._counts, counts])))

    def codes(self) -> list[Code]:
        if self._counts.max(initial=0) < self._fewest_rows:
            return []
        customary = np.array([_is_customary(value) for value in self._values], bool)
        if np.count_nonzero(~customary) < 2:
            return []
        low, high = _body(self._values, self._values[~customary])
        found = self._spikes(low - self._values, high - low, customary)
        found |= self._spikes(self._values - high, high - low, customary)
        found |= self._lone_negatives()
        return [Code(float(self._values[at]), int(self._counts[at])) for at in np.flatnonzero(found)]

    def _spikes(self, distance: Array, span: float, customary: Array) -> Array:
        """On the side of the body where `distance` is positive."""
        beyond = distance > 0
        frequent = beyond & (self._counts >= self._fewest_rows)
        far = distance > _FAR * span
        # Zero is a common "no score". Where most rows hold it, it is an amount that most people lack.
        rare_zero = (self._values == 0) & (self._counts < self._rows / 2) & (len(self._values) > _MANY_VALUES)
        suspects = frequent & (customary | rare_zero | (far & (len(self._values) > _MOST_CODES)))
        strays = self._counts[beyond & ~suspects].sum()
        stands_alone = strays <= _MOST_STRAYS * self._counts[suspects].sum() and suspects.sum() <= _MOST_CODES
        spikes: Array = suspects if stands_alone else frequent & customary & far
        return spikes

    def _lone_negatives(self) -> Array:
        """Such as -1, or -7, -8 and -9, in a quantity that is never negative otherwise. They need not lie far off."""
        negative = self._values < 0
        frequent = self._counts >= self._fewest_rows
        if len(self._values) <= _MANY_VALUES or negative.sum() > 3 or (self._values[negative] % 1).any():
            return np.zeros(len(negative), bool)
        # The end of a range that merely dips below zero is thinner than what follows it.
        following = self._counts[~negative][1:6].mean()
        found: Array = negative & frequent & ((self._counts > 2 * following) | (self._values.clip(max=0) < -3))
        return found


def find_codes(numbers: Array, fewest_rows: int = FEWEST_PEOPLE) -> list[Code]:
    finder = CodeFinder(fewest_rows)
    finder.add(numbers)
    return finder.codes()


def held_by_many(codes: list[Code], numbers: Array, units: Array | None) -> list[Code]:
    """The codes that a stored warning may name. Any other might be one person's own value."""
    return [code for code in codes if people_in(numbers == code.value, units) >= FEWEST_PEOPLE]


def code_warnings(column: str, codes: list[Code], consequence: str = "") -> list[str]:
    """A sentence on each code, with the flag that mends it. `consequence` says how the code was read meanwhile."""
    return [
        f"{code.described(column)} {consequence}".rstrip()
        + f" If it is a code for no value, add --missing '{column}={code.text}'."
        for code in codes
    ]


def code_advised_on(warning: str) -> tuple[str, float] | None:
    """The column and the number, if this is one of `code_warnings` with no consequence."""
    found = _ADVICE.match(warning)
    return (found[1], float(found[2])) if found else None


def _ends(values: Array, counts: Array) -> tuple[Array, Array]:
    middle = slice(_KEPT_AT_EACH_END, max(len(values) - _KEPT_AT_EACH_END, _KEPT_AT_EACH_END))
    return np.delete(values, middle), np.delete(counts, middle)


def _is_customary(value: float) -> bool:
    if value < 0 and value % 1 == 0 and value >= -9:
        return True
    text = f"{abs(value):.15g}"
    return bool(_CUSTOMARY.fullmatch(text) or re.fullmatch(r"9{2,}\.9+", text))


def _body(values: Array, ordinary: Array) -> tuple[float, float]:
    """The range that grows from the middle of the `ordinary` values for as long as `values` follow without a gap."""
    cut = len(ordinary) // 5
    middle = ordinary[cut : len(ordinary) - cut]
    step = float(np.median(np.diff(middle)))
    low, high = float(middle[0]), float(middle[-1])
    while True:
        reach = max(_NEAR * (high - low), 1.5 * step)
        near = values[(values >= low - reach) & (values <= high + reach)]
        if (near[0], near[-1]) == (low, high):
            return low, high
        low, high = float(near[0]), float(near[-1])
