"""One label's rows to set a rule on, and the rates that a choice of rows gives."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trainables.data.table import Array
from trainables.limits.confidence import Rates
from trainables.limits.kinds import SELECTION_RATE

_MOST_QUOTA_UNUSED = 0.1


@dataclass(frozen=True, eq=False)
class Counting:
    """How rows make up one kind of rate: a group's rate is its selected rows' share of its `amounts`."""

    codes: Array  # each row's true group, or -1
    groups: int
    amounts: Array
    squares: Array  # what each row adds to the variance; for plain weights, their squares
    unknown: Array | None = None  # for each group: whether it has too few labels for any such rate
    merged_rows: Array | None = None  # each group's rows before several were merged into one

    def rates(self, selected: Array) -> Rates:
        """The variance is that of a ratio of sums, with one more row on each side (Agresti and Caffo, 2000)."""
        present = self.totals > 0
        totals = np.where(present, self.totals, 1)
        values = (self._by_group(self.amounts * selected) / totals).clip(0, 1)

        further_row = self.total_squares / totals
        smoothed = (values * totals + further_row) / (totals + 2 * further_row)
        selected_squares = self._by_group(self.squares * selected)
        scatter = (selected_squares + further_row**2) * (1 - smoothed) ** 2
        scatter += (self.total_squares - selected_squares + further_row**2) * smoothed**2
        variances = scatter / (totals + 2 * further_row) ** 2

        known = present if self.unknown is None else present & ~self.unknown
        return Rates(values, np.where(known, variances, np.inf), self.shares)

    @cached_property
    def totals(self) -> Array:
        return self._by_group(self.amounts)

    @cached_property
    def total_squares(self) -> Array:
        return self._by_group(self.squares)

    @cached_property
    def shares(self) -> Array:
        return np.asarray(self.totals.clip(0) / max(self.amounts.sum(), 1e-12))

    @cached_property
    def rows(self) -> Array:
        """How many rows each group has."""
        return self._by_group(self.amounts != 0) if self.merged_rows is None else self.merged_rows

    def _by_group(self, values: Array) -> Array:
        """A pool's rows come group by group, and adding up such runs is several times as quick as `bincount` alone."""
        starts = self._run_starts
        of_runs = np.add.reduceat(values, starts, dtype=np.float64)
        return np.bincount(self.codes[starts] + 1, of_runs, self.groups + 1)[1:]

    @cached_property
    def _run_starts(self) -> Array:
        return np.flatnonzero(np.diff(self.codes, prepend=-2))


@dataclass(frozen=True, eq=False)
class Pool:
    scores: Array
    chances: Array  # P(g | x), rows × groups; exact where the group is read
    selection: Counting  # its amounts are the rows' weights
    error_rates: dict[str, Counting] = field(default_factory=dict)  # those that the limit bounds
    _products: dict[str, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of_plain_rows(cls, scores: Array, chances: Array, codes: Array) -> "Pool":
        ones = np.ones(len(scores))
        return cls(scores, chances, Counting(codes, chances.shape[1], amounts=ones, squares=ones))

    @property
    def weights(self) -> Array:
        return self.selection.amounts

    @property
    def mean_score(self) -> float:
        return float(np.average(self.scores, weights=self.weights).clip(1e-6, 1 - 1e-6))

    def counting(self, rate: str) -> Counting:
        return self.selection if rate == SELECTION_RATE else self.error_rates[rate]

    def chance_products(self, rate: str) -> Array:
        """Groups × groups: the mean product of two groups' chances, among those whom the rate counts."""
        if rate not in self._products:
            amounts = self.counting(rate).amounts * (self.weights > 0)
            self._products[rate] = (
                np.array([(each * amounts) @ self.chances for each in self.chances.T]) / amounts.sum()
            )
        return self._products[rate]

    def share_selected(self, selected: Array) -> Rates:
        """Of all rows, as one group."""
        everyone = np.zeros(len(selected), np.intp)
        return Counting(everyone, 1, self.weights, self.selection.squares).rates(selected)

    def quota_cutoff(self, net_scores: Array, quota: float, margin: float) -> float:
        """The cut between two values that selects most of the quota."""
        total = self.weights.sum()
        standard_error = np.sqrt(quota * (1 - quota) * self.selection.squares.sum()) / total
        aim = quota - min(margin * standard_error, _MOST_QUOTA_UNUSED * quota)

        best_first = np.argsort(-net_scores)
        rows_in = int(np.searchsorted(self.weights[best_first].cumsum(), aim * total, "right"))
        first_out = net_scores[best_first[np.clip(rows_in, 1, len(net_scores) - 1)]]
        # Rows that tie go out together, unless that would leave nobody.
        above = net_scores[net_scores > first_out]
        if len(above):
            return float(above.min() + first_out) / 2
        next_below = net_scores[net_scores < first_out].max(initial=first_out - 1e-6)
        return float(first_out + next_below) / 2
