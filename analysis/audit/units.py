"""Rows that share a value of `--unit` are one person. As in training, each counts in rates, and together they are one
piece of evidence: a row's squared weight becomes its weight times that of all its unit's rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from trainables.data.table import Array
from trainables.data.weighting import squared_by_unit
from trainables.files.text import distinct

NO_UNIT = 0


def unit_ids(column: pd.Series) -> Array:
    """A hash of each row's value, which is the same in every chunk."""
    codes, keys, _ = distinct(column)
    hashes = pd.util.hash_array(np.array(keys, object), categorize=False)
    return np.asarray(np.append(hashes, np.uint64(NO_UNIT))[codes])


def once_for_each_unit(values: Array, ids: Array) -> Array:
    """So that what one person has on many rows is not taken for a code that many share."""
    repeated = pd.DataFrame({"value": values, "unit": ids}).duplicated().to_numpy()
    return np.asarray(values[~repeated | (ids == NO_UNIT)])


@dataclass(frozen=True, eq=False)
class UnitRows:
    """A unit's rows may lie anywhere in a file, so these few numbers of every row are kept to its end."""

    ids: Array
    cells: Array  # each row's combination of groups, stratum, outcome and decision
    counts: Array
    weights: Array
    scores: Array  # negated if lower is better; empty without scores

    @classmethod
    def joined(cls, chunks: Sequence["UnitRows"]) -> "UnitRows":
        return cls(*(np.concatenate([getattr(each, spec.name) for each in chunks]) for spec in fields(cls)))

    def people(self, rows: Array) -> int:
        """How many the rows of a mask are. A row without a unit stands for people of its own."""
        has_unit = self.ids != NO_UNIT
        return len(np.unique(self.ids[rows & has_unit])) + int(self.counts[rows & ~has_unit].sum())

    def squares(self, parts: Array) -> Array:
        """Each row's part of Σ (a unit's weight)². A unit counts anew in each of `parts`, which numbers the rows."""
        units = pd.factorize(self.ids)[0] * (int(parts.max()) + 1) + parts
        weighted = self.counts * self.weights
        return np.where(self.ids == NO_UNIT, weighted * self.weights, squared_by_unit(weighted, units))


@dataclass(frozen=True, eq=False)
class Squares:
    """Sums of squared weights by unit. Each is cells × decision."""

    of_rows: Array
    of_outcomes: Array  # a unit weighs only what its labelled rows do


@dataclass(frozen=True, eq=False)
class Units:
    """One label's rows, understood."""

    rows: UnitRows
    decisions: Array  # of each row: 0, 1, or negative for none
    labelled: Array  # of each cell: whether its outcome is known

    @property
    def people(self) -> int:
        return self.rows.people(self.decisions >= 0)

    def squares(self, strata: Array | None = None) -> Squares:
        """With each cell's stratum, a person counts once in each stratum, as in an audit of that stratum alone."""
        return Squares(*(self._sums(each, self.decisions, 2) for each in self.row_squares(strata)))

    def row_squares(self, strata: Array | None = None) -> tuple[Array, Array]:
        """Each row's part in the two sums of `squares`."""
        parts = np.zeros_like(self.labelled, int) if strata is None else strata + 1
        return self._row_squares(parts), self._row_squares(2 * parts + self.labelled)

    def squares_between(self, cutoffs: Array) -> Array:
        """Cells × ranges of the scores, for figures on outcomes."""
        ranges = np.searchsorted(cutoffs, self.rows.scores, side="right")
        return self._sums(self._row_squares(self.labelled.astype(int)), ranges, len(cutoffs) + 1)

    def _row_squares(self, parts_of_cells: Array) -> Array:
        return self.rows.squares(2 * parts_of_cells[self.rows.cells] + (self.decisions >= 0))

    def _sums(self, squares: Array, columns: Array, width: int) -> Array:
        decided = self.decisions >= 0
        places = self.rows.cells[decided] * width + columns[decided]
        return np.bincount(places, squares[decided], len(self.labelled) * width).reshape(-1, width)
