"""Each row's shares in the compared groups, by each estimate. They differ only where groups are known by chances."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trainables.counts.chances import unmixing
from trainables.data.compared import chances_of_attribute, compared_groups, memberships
from trainables.data.table import Array, Table
from trainables.data.weighting import of_rows, squared_by_unit
from trainables.limits.groups import Attribute, Membership, Pairs
from trainables.limits.rates import KNOWN, REGRESSION, WEIGHTED


@dataclass(frozen=True, eq=False)
class _Block:
    """The groups that one row's chances are spread over."""

    groups: slice
    known: Array  # of the table's rows: the true group, or -1


@dataclass(frozen=True, eq=False)
class Shares:
    """The regression is fitted on the people of a sample, and its shares then serve other rows too."""

    table: Table
    rows: Array
    weights: Array

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        compared = compared_groups(self.table)
        return tuple(
            Attribute(each.source.name, len(each.groups), (WEIGHTED, REGRESSION) if each.source.chances else ())
            for each in (() if compared.is_plain else compared.attributes)
        )

    @property
    def pairs(self) -> Pairs:
        """A column of chances may be all zero, and its group is then none."""
        if not self.attributes:
            return Pairs.of_all(len(self.table.groups.names))
        exists = np.ones(len(compared_groups(self.table).names), bool)
        for block in self._blocks:
            exists[block.groups] = self._of_people[block.groups].any(axis=1)
        return Pairs.of_attributes(self.attributes).among(exists)

    @property
    def other_estimates(self) -> tuple[str, ...]:
        """Beside the regression."""
        return (WEIGHTED, KNOWN) if self._blocks else ()

    def members(self, rows: Array, estimate: str) -> Membership:
        if not self.attributes:
            return Membership.of_codes(self.table.group_codes[rows], len(self.table.groups.names))
        shares = memberships(self.table, rows).astype(float)
        untold = np.zeros(len(shares))
        for block in self._blocks:
            of_block, is_estimated = shares[block.groups], block.known[rows] < 0
            if estimate == KNOWN:
                of_block[:, is_estimated] = 0
            elif estimate == REGRESSION:
                matrix, untold[block.groups] = self._unmixing(block, block.known[self.rows] < 0)
                of_block[:, is_estimated] = matrix @ of_block[:, is_estimated]
        groups, places = np.nonzero(shares)
        return Membership(places, groups, shares[groups, places], len(shares), untold)

    @cached_property
    def expectation(self) -> Array | None:
        """Groups × groups: from the plain shares that a row's features lead one to expect, to the regression's."""
        if not self._blocks:
            return None
        matrix = np.eye(len(self._of_people))
        for block in self._blocks:
            matrix[block.groups, block.groups] = self._unmixing(block, np.ones(len(self.rows), bool))[0]
        return matrix

    def _unmixing(self, block: _Block, counted: Array) -> tuple[Array, Array]:
        """Its matrix, and the share of each group of which it tells nothing."""
        shares = self._of_people[block.groups]
        squares = squared_by_unit(self.weights, of_rows(self.table.persons, self.rows))
        found = unmixing((shares * self.weights * counted) @ shares.T, (shares * squares * counted) @ shares.T)
        return found.matrix, found.untold / (shares @ self.weights).clip(1e-300)

    @cached_property
    def _of_people(self) -> Array:
        return memberships(self.table, self.rows).astype(float)

    @cached_property
    def _blocks(self) -> list[_Block]:
        return list(_blocks_of(self.table))


def _blocks_of(table: Table) -> Iterator[_Block]:
    for attribute, span in compared_groups(table).spans():
        if given := chances_of_attribute(table, attribute):
            width = given.chances.shape[1]
            for start in range(span.start, span.stop, width):
                yield _Block(slice(start, start + width), given.known)
