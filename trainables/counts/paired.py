"""Figures of two models on the same labelled people, and 95% intervals that hold where a cell has few of them.

`cells` are sums of weights: outcome (negative, positive) × current decision × new decision.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from trainables.counts.intervals import Estimate, Proportion, wilson
from trainables.counts.swaps import CURRENT, NEW
from trainables.data.table import Array

_Z = NormalDist().inv_cdf(0.975)

Measure = Callable[[Array], float]  # of one model's outcome × decision; NaN where these people cannot define it


def balanced_accuracy(own: Array) -> float:
    negatives, positives = own.sum(axis=1)
    return float(own[0, 0] / negatives + own[1, 1] / positives) / 2 if negatives and positives else math.nan


def bad_rate(own: Array) -> float:
    """Among the selected."""
    bad, good = own[:, 1]
    return float(bad / (bad + good)) if bad + good else math.nan


def gain_at(threshold: float) -> Measure:
    """Per person. A good yes earns 1, so a bad one loses t / (1 − t) if a chance of t breaks even."""

    def gain(own: Array) -> float:
        bad, good = own[:, 1]
        return float((good - bad * threshold / (1 - threshold)) / own.sum()) if own.any() else math.nan

    return gain


def of_model(cells: Array, model: int) -> Array:
    return np.asarray(cells.sum(axis=2 if model == CURRENT else 1))


def difference_in(measure: Measure) -> Callable[[Array], float]:
    """The new model's figure minus the current one's."""
    return lambda cells: measure(of_model(cells, NEW)) - measure(of_model(cells, CURRENT))


def estimate(figure: Callable[[Array], float], cells: Array, squares: Array) -> Estimate | None:
    """Of any figure that does not depend on the scale of the weights.

    Each cell in turn moves to either end of its own score interval, and the figure's moves are added in squares
    (Zou and Donner, 2008). In large samples that is the delta method. An empty cell still has an upper end.
    """
    value = figure(cells)
    if math.isnan(value):
        return None
    usual_weight = squares.sum() / cells.sum()
    moves = []
    for cell in np.ndindex(cells.shape):
        weight, variance = float(cells[cell]), float(squares[cell])
        own_weight = variance / weight if weight else 0.0
        for step in (-reach(variance, -own_weight), reach(variance, max(own_weight, usual_weight))):
            moved = cells.astype(float)
            moved[cell] += step
            moves.append(figure(moved) - value)
    down = math.hypot(*(move for move in moves if move < 0))
    up = math.hypot(*(move for move in moves if move > 0))
    return Estimate(value, (value - down, value + up))


def rate(counted: Proportion) -> Estimate | None:
    """Wilson's interval with the continuity correction, without which it often misses on a handful of people."""
    hits, trials = counted
    if not trials:
        return None
    low, high = wilson(max(hits - 0.5, 0), trials)[0], wilson(min(hits + 0.5, trials), trials)[1]
    return Estimate(counted.value, (low, high))


def reach(variance: float, growth: float) -> float:
    """How far a score interval reaches, if the variance grows by `growth` with each unit of the way."""
    half = _Z**2 * growth / 2
    return half + math.sqrt(half**2 + _Z**2 * variance)
