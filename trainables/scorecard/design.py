"""A card as a linear model. A number's ranges are coded as steps, so that a direction is a bound on each step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import block_diag as sparse_block_diag
from scipy.sparse import csr_array, hstack

from trainables.data.encoder import Encoder
from trainables.data.table import Array
from trainables.model.points import SLOPE_DECIMALS, Bins, Card, Characteristic, Direction, PointScale, Slope

_STEP_BOUNDS = {"rising": (0, np.inf), "falling": (-np.inf, 0)}
_LEAST_SLOPE = 0.5  # of a given score's own; it stays in the model
_RIDGE_ROWS = 30.0  # a bin is believed halfway once it has so many
_PRIOR_PRECISION = 1.0  # draws a bin with hardly any rows toward its column's mean


@dataclass(frozen=True, eq=False)
class Taught:
    """The rows that one card learns from."""

    encoder: Encoder
    cells: Array
    chances: Array  # the teacher's, of a positive
    weights: Array  # their mean is 1


class Anchor(NamedTuple):
    """A bin beside a number's ranges, such as a code, lies between `least` and `most` above one of them."""

    bin: int
    range: int
    least: float
    most: float


@dataclass(frozen=True)
class Shape:
    """What a column's points may look like."""

    bins: Bins
    direction: Direction | None = None
    anchors: tuple[Anchor, ...] = ()


class Design:
    """Parameters give each bin's logit, and the bins each row's. First comes the intercept, and last any slope."""

    def __init__(self, taught: Taught, shapes: Sequence[Shape], slope: Slope | None = None) -> None:
        """The `slope` gives the logit by itself, through its `points_per_unit`."""
        self.taught, self.shapes, self.slope = taught, tuple(shapes), slope
        self._starts = np.cumsum([1, *(len(shape.bins) for shape in shapes)])
        self._bins_of_rows = self._one_hot(taught.cells)
        self._rows_of_bins = self._bins_of_rows.T.tocsr()
        self._shares = self._rows_of_bins @ taught.weights / len(taught.weights)
        shares = self.of_each_column(self._shares)
        blocks = [_coding(shape, of_bins) for shape, of_bins in zip(shapes, shares, strict=True)]
        self._coding = csr_array(sparse_block_diag([np.ones((1, 1)), *blocks, *[np.ones((1, 1))] * bool(slope)]))
        self._decoding = self._coding.T.tocsr()

    def logits(self, parameters: Array) -> Array:
        return np.asarray(self._bins_of_rows @ (self._coding @ parameters))

    def gradient(self, by_logits: Array) -> Array:
        return np.asarray(self._decoding @ (self._rows_of_bins @ by_logits))

    def bin_logits(self, parameters: Array) -> list[Array]:
        return self.of_each_column(self._coding @ parameters)

    def bin_totals(self, of_rows: Array) -> list[Array]:
        return self.of_each_column(self._rows_of_bins @ of_rows)

    def of_each_column(self, of_bins: Array) -> list[Array]:
        return np.split(of_bins, self._starts)[1:-1]

    def expected(self, cells: Array, values: Array, weights: Array | None) -> Array:
        """For the taught rows: the `values` (rows × anything) of other rows with such bins, by ridge regression."""
        known = self._one_hot(cells)
        weighted = known.T if weights is None else known.T * weights
        precisions = np.full(known.shape[1], _RIDGE_ROWS)
        precisions[0] = 1e-9
        products = (weighted @ known).toarray() + np.diag(precisions)
        return np.asarray(self._bins_of_rows @ np.linalg.solve(products, weighted @ values))

    def spreads(self, parameters: Array) -> Array:
        """For each column, the standard deviation of what it adds to the rows' logits."""
        columns = zip(self.bin_logits(parameters), self.of_each_column(self._shares), strict=True)
        return np.array([np.sqrt(shares @ (logits - shares @ logits) ** 2) for logits, shares in columns])

    @cached_property
    def bounds(self) -> Array:
        """Parameters × 2."""
        unbounded = (-np.inf, np.inf)
        bounds = [unbounded]
        for shape in self.shapes:
            steps = len(shape.bins.edges or ())
            bounds += [_STEP_BOUNDS.get(str(shape.direction), unbounded)] * steps
            anchored = {each.bin: (each.least, each.most) for each in shape.anchors}
            bounds += [anchored.get(place, unbounded) for place in range(shape.bins.ranges, len(shape.bins))]
        return np.array(bounds + [(_LEAST_SLOPE, np.inf)] * bool(self.slope))

    @cached_property
    def prior(self) -> Array:
        """Each parameter's precision, for one row."""
        precisions = np.full(len(self.bounds), _PRIOR_PRECISION / len(self.taught.weights))
        precisions[[0, -1] if self.slope else 0] = 0
        return precisions

    @cached_property
    def sizes(self) -> Array:
        """How far a unit of each parameter moves the rows. Dividing by it lets the solver treat all alike."""
        mean_squares = self._rows_of_bins.power(2) @ self.taught.weights / len(self.taught.weights)
        return np.asarray(np.sqrt(mean_squares @ self._coding.power(2) + 4 * self.prior).clip(1e-6))

    def card(self, parameters: Array, calibration: Array, scale: PointScale) -> Card:
        """In whole points, once the logits are multiplied and shifted by the `calibration`."""
        stretch, shift = calibration
        base = float(scale.points(stretch * parameters[0] + shift))
        characteristics = []
        for shape, logits in zip(self.shapes, self.bin_logits(parameters), strict=True):
            points = stretch * scale.per_logit * logits
            whole = np.round(points - points.min()).astype(int)
            characteristics.append(Characteristic(shape.bins, tuple(whole.tolist()), shape.direction))
            base += points.min()
        slope = self.slope
        if slope:
            per_unit = stretch * scale.per_logit * parameters[-1] * slope.points_per_unit
            slope = replace(slope, points_per_unit=float(f"{per_unit:.{SLOPE_DECIMALS}g}"))
            base -= slope.points_per_unit * slope.usual
        return Card(round(base), tuple(characteristics), slope)

    def _one_hot(self, cells: Array) -> csr_array:
        encoder, rows = self.taught.encoder, len(cells)
        places = [np.zeros(rows, int)]
        places += [start + each.bins.of(encoder, cells) for start, each in zip(self._starts, self.shapes, strict=False)]
        row_starts = np.arange(rows + 1) * len(places)
        one_hot = csr_array(
            (np.ones(row_starts[-1]), np.column_stack(places).ravel(), row_starts), shape=(rows, self._starts[-1])
        )
        if not (slope := self.slope):
            return one_hot
        centred = slope.points_per_unit * (slope.values(encoder, cells) - slope.usual)
        return hstack([one_hot, csr_array(centred[:, None])], format="csr")


def _coding(shape: Shape, shares: Array) -> Array:
    """Bins × parameters. The steps are centred, so a bin without an anchor starts at the numbers' mean."""
    bins = shape.bins
    others = np.eye(len(bins) - bins.ranges)
    if not bins.ranges:
        return others
    is_above = np.tri(bins.ranges, bins.ranges - 1, k=-1)
    of_ranges = shares[: bins.ranges]
    coding = np.asarray(block_diag(is_above - of_ranges @ is_above / max(of_ranges.sum(), 1e-12), others))
    for anchor in shape.anchors:
        coding[anchor.bin] += coding[anchor.range]
    return coding
