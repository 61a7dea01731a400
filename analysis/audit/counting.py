"""Counting a stream of rows. Memory holds a *cell* for each distinct combination of values, never the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from analysis.audit.tape import Block, Tape
from analysis.audit.units import Squares, Units
from trainables.counts.chances import chance_sums
from trainables.counts.tallies import Tally, from_counts
from trainables.data.group_options import GroupOptions
from trainables.data.groups import read_groups, with_bands_rising
from trainables.data.sensitive import ONE_GROUP
from trainables.data.table import UNLABELLED, Array, Groups
from trainables.errors import InputError, listing

# Along the last axis of all sums. Scores add the last two.
PEOPLE, WEIGHT, SQUARED_WEIGHT, SCORE, SQUARED_SCORE = range(5)
MOST_STRATA = 2_000
_MOST_CELLS = 200_000


def amounts(counts: Array, weights: Array) -> list[Array]:
    """What each row adds to the sums of people, of weights and of squared weights."""
    weighted = counts * weights
    return [counts, weighted, weighted * weights]


def cut(scores: Array, cutoff: float) -> Array:
    """The decisions, with none where there is no score."""
    return np.where(np.isnan(scores), UNLABELLED, scores >= cutoff)


class Cells:
    """Each is kept as the first row that showed it, so that a message can name that row."""

    def __init__(self) -> None:
        self._first_rows = pd.DataFrame()
        self._names: list[str] = []
        self.sums = np.zeros((0, 3))
        self.chance_sums: dict[str, Array] = {}

    def add(self, columns: Sequence[pd.Series], row_amounts: Sequence[Array]) -> Array:
        """Returns each row's cell. A cell keeps its number from chunk to chunk."""
        self._names = [str(column.name) for column in columns]
        index = columns[0].index if columns else pd.RangeIndex(len(row_amounts[0]))
        chunk = pd.DataFrame({place: column.array for place, column in enumerate(columns)}, index, copy=False)
        first_rows, cells = distinct_rows(chunk)
        if known := len(self._first_rows):
            first_rows, renumbered = distinct_rows(pd.concat([self._first_rows, first_rows]))
            cells = renumbered[known:][cells]
        if len(first_rows) > _MOST_CELLS:
            raise InputError(
                f"{listing(map(repr, self._names))} hold too many different values to be groups and yes/no "
                "decisions. Check the names."
            )
        sums: Array = np.column_stack([np.bincount(cells, each, len(first_rows)) for each in row_amounts])
        sums[:known] += self.sums
        self._first_rows = first_rows
        self.sums = sums
        return cells

    def add_chances(self, attribute: str, cells: Array, chances: Array, row_amounts: Sequence[Array]) -> None:
        """Of the rows that were added last."""
        sums = chance_sums(cells, len(self.sums), chances, row_amounts)
        if (earlier := self.chance_sums.get(attribute)) is not None:
            sums[: len(earlier)] += earlier
        self.chance_sums[attribute] = sums

    def columns(self) -> list[pd.Series]:
        """Those that were added, with one row for each cell."""
        return [self._first_rows[place].rename(name) for place, name in enumerate(self._names)]


@dataclass(frozen=True, eq=False)
class Counted:
    """One label's cells, understood."""

    label: str
    sensitive: pd.DataFrame  # a row for each cell
    true_groups: dict[str, Array]  # by attribute of --group-chances: each cell's position among its groups, or -1
    strata: pd.Series | None
    model_groups: Array | None  # each cell's code among a model's own groups, if the table has their columns
    targets: Array  # each cell's outcome: 0, 1 or UNLABELLED
    sums: Array  # cells × decision (no, yes) × amounts
    undecided: int  # people who are in no sum
    weighted: bool
    units: Units | None
    chance_sums: dict[str, Array]  # by attribute, for each cell; empty if they must be counted from the tape
    tape: Tape  # its rows, if any figure needs them again
    decide: Callable[[Block], Array]  # their decisions: 0, 1, or negative for none

    @cached_property
    def squares(self) -> Squares | None:
        """With units, these take the place of the squared weights in `sums`."""
        return self.units.squares() if self.units else None

    @property
    def people(self) -> Array:
        """Those with a decision, in each cell."""
        return np.asarray(self.sums[:, :, PEOPLE].sum(axis=1))

    def grouping(self, columns: Sequence[str], options: GroupOptions) -> "Grouping":
        """A group in which nobody has a decision is none. Without columns, all people are one group."""
        decided = self.people > 0
        if not columns:
            return Grouping(self, ONE_GROUP, np.where(decided, 0, 1))
        groups, codes = read_groups(self.sensitive.loc[decided, list(columns)], columns, options.separately)
        groups, codes = with_bands_rising(groups, codes, options.bands)
        places = np.full(len(decided), len(groups.names))
        places[decided] = codes.astype(np.intp) % (len(groups.names) + 1)
        return Grouping(self, groups, places)

    def recounted(self, decide: Callable[[Block], Array]) -> "Counted":
        """The same rows under other decisions."""
        size = 2 * len(self.targets)
        sums = np.zeros((size, 3))
        of_rows = []
        for block in self.tape:
            decisions = decide(block)
            row_amounts = amounts(block.counts * (decisions >= 0), block.weights)
            sums += np.column_stack(
                [np.bincount(2 * block.cells + (decisions == 1), each, size) for each in row_amounts]
            )
            if self.units:
                of_rows.append(decisions)
        units = replace(self.units, decisions=np.concatenate(of_rows)) if self.units else None
        undecided = self.undecided + round(self.people.sum() - sums[:, PEOPLE].sum())
        return replace(
            self, sums=sums.reshape(-1, 2, 3), undecided=undecided, units=units, chance_sums={}, decide=decide
        )


@dataclass(frozen=True, eq=False)
class Grouping:
    """Cells by some of the sensitive columns."""

    counted: Counted
    groups: Groups
    places: Array  # each cell's group; the place after the last is for no group

    def add_up(self, sums: Array, cells: Array | slice = slice(None)) -> Array:
        """Sums for each cell become sums for each group × outcome (unlabelled, negative, positive)."""
        totals = np.zeros((len(self.groups.names) + 1, 3, *sums.shape[1:]))
        np.add.at(totals, (self.places[cells], self.counted.targets[cells] + 1), sums[cells])
        return totals

    def tallies(self, sums: Array, by_unit: Squares | None = None, cells: Array | slice = slice(None)) -> list[Tally]:
        """From `sums` in the shape of `Counted.sums`, for the groups that occur in these cells."""
        totals = self.add_up(sums, cells)[:, None]  # there is one label
        weights = squares = None
        if self.counted.weighted or by_unit:
            weights = totals[..., WEIGHT]
            squares = self._squares(by_unit, cells)[:, None] if by_unit else totals[..., SQUARED_WEIGHT]
        tallies = from_counts(totals[..., PEOPLE], [self.counted.label], self.groups.names, weights, squares)
        return [each for each in tallies if each.rows]

    def _squares(self, by_unit: Squares, cells: Array | slice) -> Array:
        """The unlabelled place makes up the difference, so that a group's total is that of all its rows."""
        squares = self.add_up(by_unit.of_outcomes, cells)
        squares[:, 0] = self.add_up(by_unit.of_rows, cells).sum(axis=1) - squares[:, 1:].sum(axis=1)
        return squares


def distinct_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """The first row of each combination, and every row's position among those."""
    joint = np.zeros(len(frame), np.int64)
    combinations = 1
    for _, column in frame.items():
        codes, values = pd.factorize(column)
        if combinations * (len(values) + 1) >= 2**62:
            joint, seen = pd.factorize(joint)
            combinations = len(seen)
        joint *= len(values) + 1
        joint += codes  # a missing value's is -1
        combinations *= len(values) + 1
    positions, _ = pd.factorize(joint, size_hint=min(combinations, len(joint)))
    # Positions are given in order of appearance, so a combination first shows where the running maximum rises.
    highest = np.maximum.accumulate(positions)
    first_rows = np.searchsorted(highest, np.arange(highest[-1] + 1))
    return frame.iloc[first_rows], positions
