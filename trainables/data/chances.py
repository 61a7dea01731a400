"""`--group-chances`: a column for each group, with each row's probability of being in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pandas as pd

from trainables.errors import InputError, listing
from trainables.files.text import Array, distinct, find_column, first_row, name_key, value_key, without_zeros
from trainables.files.values import ValueParser

_LEAST_TOLERANCE = 0.02  # of a row's sum
_ROUNDING = 0.005  # of each chance that is written with two decimals
_MOST_COLUMNS = 30


@dataclass(frozen=True)
class ChanceColumns:
    """A group is named by what sets its column's name apart, or as `GROUP:COL`.

    >>> ChanceColumns.parse("race=p_white,p_black,asian:p_api", ["p_white", "p_black", "p_api"]).groups
    ('white', 'black', 'asian')
    """

    attribute: str  # a sensitive column of this name holds the true group, where that is known
    columns: tuple[str, ...]
    groups: tuple[str, ...]

    @classmethod
    def parse(cls, text: str, available: Sequence[str]) -> "ChanceColumns":
        attribute, _, listed = (part.strip() for part in text.partition("="))
        entries = [_entry(each, available) for each in listed.split(",") if each.strip()]
        if not attribute or not 2 <= len(entries) <= _MOST_COLUMNS:
            raise InputError(
                f"--group-chances takes a name and a column for each of 2 to {_MOST_COLUMNS} groups, "
                f"as in 'race=p_white,p_black,p_other', not '{text}'."
            )
        columns = tuple(column for _, column in entries)
        groups = tuple(given or short for (given, _), short in zip(entries, _short_names(columns), strict=True))
        for names in (columns, groups):
            if len(set(map(name_key, names))) < len(names):
                raise InputError(f"'{text}' names a column or a group twice. Give one column for each group.")
        return cls(attribute, columns, groups)

    def within(self, crossed: Sequence[str]) -> tuple[str, ...]:
        """The names of its groups within each of these, if there are any."""
        return tuple(f"{other} & {group}" for other in crossed for group in self.groups) or self.groups

    def read(self, rows: pd.DataFrame, parser: ValueParser) -> Array:
        """Rows × groups. Each row sums to 1, or is all zero if its cells are all blank. It works chunk by chunk."""
        chances = np.array([_numbers(rows[name], parser) for name in self.columns])
        blank = np.isnan(chances)
        chances[blank] = 0
        sums, is_given = chances.sum(axis=0), ~blank.all(axis=0)
        tolerance = max(_LEAST_TOLERANCE, _ROUNDING * len(self.columns)) + 1e-9
        faulty = is_given & (np.abs(sums - 1) > tolerance) & (np.abs(sums / 100 - 1) > tolerance)
        if faulty.any():
            first = int(faulty.argmax())
            raise InputError(
                f"The chances of '{self.attribute}' sum to {sums[first]:.4g} in row {rows.index[first]}. Each row of "
                f"{listing(map(repr, self.columns))} must sum to about 1, or to 100. Name a column for every group, "
                "and leave them all blank where the chances are unknown."
            )
        chances /= np.where(is_given, sums, 1)
        return chances.T

    def known(self, true_groups: pd.Series) -> Array:
        """Each value's position in `groups`, or -1 for a blank."""
        codes, keys, shown = distinct(true_groups)
        positions = [self._position(key) for key in keys]
        for value, position in zip(shown, positions, strict=True):
            if position is None or positions.count(position) > 1:
                raise InputError(
                    f"'{true_groups.name}' holds '{value}', which is not clearly one of the groups of --group-chances: "
                    f"{listing(map(repr, self.groups), _MOST_COLUMNS)}. Write its column as '{value}:COL', "
                    f"or if it means no group, add --missing '{true_groups.name}={value}'."
                )
        return np.array([*positions, -1], np.int16)[codes]

    def _position(self, key: str) -> int | None:
        groups = [without_zeros(value_key(group)) for group in self.groups]
        if without_zeros(key) in groups:
            return groups.index(without_zeros(key))
        # 'white' fits the columns 'nh_white' and 'pctwhite'.
        word = re.sub(r"[\W_]", "", key)
        names = [re.sub(r"[\W_]", "", name_key(column)) for column in self.columns]
        fitting = [place for place, name in enumerate(names) if name.startswith(word) or name.endswith(word)]
        return fitting[0] if len(fitting) == 1 and len(word) > 2 else None


def _entry(text: str, available: Sequence[str]) -> tuple[str, str]:
    """The group's name if one is given, and the column. A column's own name may hold a colon."""
    if ":" not in text or name_key(text) in map(name_key, available):
        return "", find_column(text, available)
    group, _, column = text.partition(":")
    return group.strip(), find_column(column, available)


def _short_names(columns: Sequence[str]) -> Sequence[str]:
    """Without the words that all of them begin or end with."""
    start = _common_start(columns).rstrip("0123456789")
    if not all(name.removeprefix(start).isdigit() for name in columns):
        start = re.sub(r"[^\W_]+$", "", start)
    end = re.sub(r"^[^\W_]+", "", _common_start([name[::-1] for name in columns])[::-1])
    names = [name.removeprefix(start).removesuffix(end).strip("()[] ") for name in columns]
    return names if all(names) else columns


def _common_start(names: Sequence[str]) -> str:
    agreeing = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in agreeing)


def _numbers(column: pd.Series, parser: ValueParser) -> Array:
    parsed = parser.parse(column, "number")
    faulty = parsed.unreadable | (parsed.values < 0) | np.isinf(parsed.values)
    if faulty.any():
        raise InputError(
            f"{first_row(column, faulty)}, which is no probability. "
            f"If that means no value, name it with --missing '{column.name}=VALUE'."
        )
    return parsed.values
