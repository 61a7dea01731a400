"""Who belongs to which group, and which groups a limit compares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trainables.data.table import Array


@dataclass(frozen=True)
class Attribute:
    """Groups that are compared with each other, and with no others. Those of several attributes follow one another."""

    name: str
    groups: int
    estimates: tuple[str, ...] = ()  # for groups that are known by their chances: those that a verdict needs


def attribute_of_groups(attributes: Sequence[Attribute]) -> Array:
    """For each group, its attribute's position."""
    return np.repeat(np.arange(len(attributes)), [each.groups for each in attributes])


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each asks that the rate of its `first` group is not too far above that of its `second`."""

    first: Array
    second: Array

    @classmethod
    def of_all(cls, groups: int) -> "Pairs":
        """Any two groups, both ways round."""
        return cls(*np.nonzero(~np.eye(groups, dtype=bool)))

    @classmethod
    def of_attributes(cls, attributes: Sequence[Attribute]) -> "Pairs":
        """Any two groups of one attribute, both ways round."""
        places = attribute_of_groups(attributes)
        return cls(*np.nonzero(np.equal.outer(places, places) & ~np.eye(len(places), dtype=bool)))

    def __len__(self) -> int:
        return len(self.first)

    def within(self, kept: Array) -> Array:
        """For each pair, whether this mask of the groups holds both."""
        return np.asarray(kept[self.first] & kept[self.second])

    def among(self, kept: Array) -> "Pairs":
        within = self.within(kept)
        return Pairs(self.first[within], self.second[within])


@dataclass(frozen=True, eq=False)
class Membership:
    """Each group is a column of weights over the rows. The three arrays list the cells that are not zero.

    A row may be in no group, in several, or in one only by a share.
    """

    rows: Array
    groups: Array
    shares: Array
    group_count: int
    untold: Array | float = 0.0  # for each group: the share of it of which these shares tell nothing

    @classmethod
    def of_codes(cls, codes: Array, group_count: int) -> "Membership":
        """From each row's one group, or -1."""
        rows = np.flatnonzero(codes >= 0)
        return cls(rows, codes[rows].astype(np.intp), np.ones(len(rows)), group_count)

    def totals(self, of_cells: Array) -> Array:
        """For each group, the sum over its cells, each by its share."""
        return np.bincount(self.groups, self.shares * of_cells, self.group_count)

    def square_totals(self, of_cells: Array) -> Array:
        """The same by each share's square, as for a variance. A share may be negative."""
        return np.bincount(self.groups, self.shares**2 * of_cells, self.group_count)
