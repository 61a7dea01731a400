"""The people whom a limit is set on and judged by, as arrays, and how they make up each rate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from trainables.counts.tallies import effective_trials
from trainables.data.table import Array
from trainables.data.weighting import squared_by_unit
from trainables.limits.groups import Membership, Pairs
from trainables.limits.rates import Rates

_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class SharedRows:
    """What rows add to the covariance of two groups that they are both in."""

    pairs: Pairs  # each two groups once
    products: csr_array  # pairs × rows

    def matrix(self, squares: Array, products: Array) -> Array:
        """Groups × groups, from a sum for each group and one for each pair."""
        matrix = np.diag(squares)
        matrix[self.pairs.first, self.pairs.second] = matrix[self.pairs.second, self.pairs.first] = products
        return matrix

    @cached_property
    def totals(self) -> Array:
        return np.asarray(self.products.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Counting:
    """How rows make up one kind of rate: a group's rate is its selected rows' share of its `amounts`."""

    amounts: csr_array  # groups × rows
    squares: csr_array  # what each adds to the variance; for plain weights, their squares
    unknown: Array | bool = False  # for each group: whether it has too few labels for any such rate
    shared: SharedRows | None = None
    untold: Array | float = 0.0  # as in a `Membership`

    def rates(self, selected: Array) -> Rates:
        selected = selected.astype(float)
        totals, total_squares = self.totals, self._total_squares
        if shared := self.shared:
            squares = shared.matrix(total_squares, shared.totals)
            hit_squares = shared.matrix(self.squares @ selected, shared.products @ selected)
            rates = Rates.of_shares(totals, self.amounts @ selected, squares, hit_squares).doubting(self.untold)
            return replace(rates, trials=np.where(self.unknown, 0.0, rates.trials))
        values = (self.amounts @ selected / np.where(totals > 0, totals, 1)).clip(0, 1)
        trials = effective_trials(values, totals, total_squares, self.squares @ selected)
        return Rates(values, np.where(self.unknown, 0.0, trials), totals)

    def merged(self, into: csr_array) -> "Counting":
        """`into` is rows × the fewer rows that stand for them."""
        shared = self.shared and SharedRows(self.shared.pairs, self.shared.products @ into)
        return replace(self, amounts=self.amounts @ into, squares=self.squares @ into, shared=shared)

    def sharing(self, pairs: Pairs, untold: Array | float) -> "Counting":
        """For pairs whose two groups may hold shares of the same rows."""
        overlapping = (self.squares @ self.squares.T).toarray()[pairs.first, pairs.second] > 0
        once = overlapping & (pairs.first < pairs.second)
        roots = self.squares.sqrt().multiply(self.amounts.sign()).tocsr()
        products = roots[pairs.first[once]].multiply(roots[pairs.second[once]]).tocsr()
        return replace(self, shared=SharedRows(Pairs(pairs.first[once], pairs.second[once]), products), untold=untold)

    @cached_property
    def totals(self) -> Array:
        return np.asarray(self.amounts.sum(axis=1).clip(0))

    @cached_property
    def _total_squares(self) -> Array:
        return np.asarray(self.squares.sum(axis=1))


@dataclass(frozen=True, eq=False)
class People:
    members: Membership
    weights: Array  # how much each row stands for
    units: Array | None = None  # rows with the same number are one piece of evidence

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def squares(self) -> Array:
        return squared_by_unit(self.weights, self.units)

    @cached_property
    def group_rows(self) -> Array:
        """Where rows are in a group by a share, this is their effective number."""
        ones = np.ones(len(self.members.rows))
        return np.asarray(self.members.totals(ones).clip(0) ** 2 / self.members.square_totals(ones).clip(1e-12))

    @cached_property
    def has_units(self) -> bool:
        """A few copied rows are not worth another word."""
        return self.units is not None and len(np.unique(self.units)) < _NEARLY_ALL * len(self)

    def group_sizes(self, among: Array) -> Array:
        """Of the rows in this mask. In units, where there are any."""
        if self.units is not None and self.has_units:
            rows = np.flatnonzero(among)
            among = np.zeros(len(self), bool)
            among[rows[np.unique(self.units[rows], return_index=True)[1]]] = True
        return self.members.totals(among[self.members.rows])

    def counting(self, amounts: Array, squares: Array) -> Counting:
        """From one value for each cell of `members`, before its share."""
        members = self.members

        def matrix(values: Array) -> csr_array:
            return csr_array((values, (members.groups, members.rows)), shape=(members.group_count, len(self)))

        return Counting(matrix(members.shares * amounts), matrix(members.shares**2 * squares))

    def shares_selected(self, selected: Array) -> Rates:
        """From rows × labels: each label's share of everyone."""
        total = self.weights.sum()
        values = (self.weights @ selected / total).clip(0, 1)
        trials = effective_trials(values, total, self.squares.sum(), self.squares @ selected)
        return Rates(values, trials, np.ones(len(values)))
