"""Decisions counted among people whose groups are known only by their chances.

There are two estimates of a group's rate, and each counts a row by a *share* of it. The weighted estimate takes the
chances themselves, and so draws the groups' rates together (Chen and others, 2019). The regression of decisions on the
chances undoes that, with shares that may be negative (Elzayn and others, 2023). A row whose group is known counts for
that group alone, in both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trainables.data.table import Array

PEOPLE, WEIGHT, SQUARED_WEIGHT = range(3)  # along the second axis of `chance_sums`
_LEAST_VARIATION = 1e-9  # of the chances, in any direction, as a share of that of known groups


def chance_sums(cells: Array, cell_count: int, chances: Array, amounts: Sequence[Array]) -> Array:
    """Cells × amounts × (groups + 1) × (groups + 1): Σ amount · z·zᵀ, where z holds a row's chances, and then 1.

    `cells` numbers each row's cell. `amounts` holds what each row adds to the people, to their weights, and to their
    squared weights. The sums of several chunks add up.
    """
    order = np.argsort(cells.astype(np.min_scalar_type(cell_count)), kind="stable")
    values = np.ones((chances.shape[1] + 1, len(order)))
    values[:-1] = chances.T.take(order, axis=1)
    sorted_amounts = np.array([each[order] for each in amounts])
    sizes = np.bincount(cells, minlength=cell_count)
    ends = sizes.cumsum()
    sums = np.zeros((cell_count, len(amounts), len(values), len(values)))
    for cell in np.flatnonzero(sizes):
        rows = slice(ends[cell] - sizes[cell], ends[cell])
        sums[cell] = (sorted_amounts[:, None, rows] * values[:, rows]) @ values[:, rows].T
    return sums


@dataclass(frozen=True, eq=False)
class ChanceCells:
    """One label's rows, summed in cells. The rows of a cell agree in each of the other arrays, and cells may repeat."""

    sums: Array  # from `chance_sums`
    decisions: Array  # 0 or 1; negative for none, and such a cell is left out
    targets: Array  # 0, 1 or UNLABELLED
    known: Array  # the true group's position, or -1
    crossed: Array  # the position of the sure group that the chances divide, or -1 for none; 0 if there are no such
    labelled_sums: Array | None = None  # for error rates, where labelled rows have weights or squares of their own

    def added_up(self, crossed_groups: int, outcome: int | None) -> Array:
        """Crossed groups × true groups (and last unknown) × decision × the axes of one cell's sums."""
        sums = self.sums if outcome is None or self.labelled_sums is None else self.labelled_sums
        kept = (self.decisions >= 0) & (self.crossed >= 0)
        if outcome is not None:
            kept &= self.targets == outcome
        totals = np.zeros((crossed_groups, sums.shape[-1], 2, *sums.shape[1:]))
        np.add.at(totals, (self.crossed[kept], self.known[kept], self.decisions[kept]), sums[kept])
        return totals


class Unmixing(NamedTuple):
    """From a row's chances to its shares in the regression: `matrix @ chances`."""

    matrix: Array
    untold: Array  # for each group: the weight of its people of whom the chances can tell nothing


def unmixing(products: Array, squared_products: Array) -> Unmixing:
    """From Σ weight · b·bᵀ over the rows' chances b, and the same with squared weights.

    The shares sum to 1 in each row, and to each group's expected size over all rows.
    """
    sizes = products.sum(axis=1)
    roots = np.sqrt(np.outer(sizes, sizes)).clip(1e-300)
    inverse = np.linalg.pinv(products / roots, _LEAST_VARIATION, hermitian=True) / roots
    matrix = sizes[:, None] * np.where(roots > 1e-300, inverse, 0)
    # Chances that never vary tell no groups apart, and those that hardly do say less than a single row would.
    is_blurred = np.abs(matrix @ products - np.diag(sizes)).sum(axis=1) > 1e-4 * sizes
    is_untold = is_blurred | (((matrix @ squared_products) * matrix).sum(axis=1) > (1 + 1e-9) * sizes**2)
    return Unmixing(np.where(is_untold[:, None], np.eye(len(sizes)), matrix), sizes * is_untold)
