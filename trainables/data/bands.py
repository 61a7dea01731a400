"""`--bands`: groups made of a number, such as an age."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from trainables.errors import InputError
from trainables.files.text import TEXT, Array, find_column, first_row
from trainables.files.values import ValueParser


@dataclass(frozen=True)
class Bands:
    """Each edge starts a band.

    >>> Bands.parse("age=25,62", ["Age"]).names
    ('under 25', '25 to under 62', '62 and over')
    """

    column: str
    edges: tuple[float, ...]

    @classmethod
    def parse(cls, text: str, columns: Sequence[str]) -> "Bands":
        column, _, numbers = text.rpartition("=")
        try:
            edges = tuple(map(float, numbers.split(",")))
        except ValueError:
            edges = ()
        if not (column and edges and all(map(math.isfinite, edges))):
            raise InputError(f"--bands takes a column and its edges, as in 'age=25,62', not '{text}'.")
        if any(low >= high for low, high in pairwise(edges)):
            raise InputError(f"The edges in '{text}' must rise, each above the last. Use a point for decimals.")
        return cls(find_column(column, columns), edges)

    @property
    def names(self) -> tuple[str, ...]:
        edges = [f"{edge:.15g}" for edge in self.edges]
        between = [f"{low} to under {high}" for low, high in pairwise(edges)]
        return f"under {edges[0]}", *between, f"{edges[-1]} and over"

    def positions(self, numbers: Array) -> Array:
        """Each number's band, or -1 where there is no number."""
        edges = np.array(self.edges, numbers.dtype)
        return np.where(np.isnan(numbers), -1, np.searchsorted(edges, numbers, side="right"))

    def of(self, column: pd.Series, parser: ValueParser) -> pd.Series:
        """The column with each number replaced by its band's name. It works chunk by chunk."""
        parsed = parser.parse(column, "number")
        faulty = parsed.unreadable | np.isinf(parsed.values)
        if faulty.any():
            raise InputError(
                f"{first_row(column, faulty)}, and --bands needs numbers. "
                f"If that means no value, name it with --missing '{column.name}=VALUE'."
            )
        names = pd.array(self.names, TEXT).take(self.positions(parsed.values), allow_fill=True)
        return pd.Series(names, column.index, name=column.name)
