"""Two scores' AUCs on the same people, and their difference, after DeLong and others (1988).

A person's *placement* is the share of the other outcome's people that a score ranks rightly against them. An AUC is
the mean placement of either outcome's people.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trainables.counts.intervals import Estimate, wilson
from trainables.counts.paired import reach
from trainables.data.table import Array

_MOST_STEPS = 10_000  # of one chunk. Scores between two steps tie, which moves an AUC by about a millionth.
_PRIOR_PEOPLE = 2  # of each outcome, whose placements scatter as widely as any can


@dataclass(frozen=True, eq=False)
class ScorePairs:
    """Some people's scores, of which higher is nearer a yes. A row without both scores or an outcome is left out."""

    current: Array
    new: Array
    targets: Array
    weights: Array | None = None  # of all the people that a row stands for
    squares: Array | None = None  # their squared weights, or with units the row's part of Σ (a unit's weight)²


class Aucs(NamedTuple):
    current: Estimate
    new: Estimate
    difference: Estimate


class _Rows(NamedTuple):
    scores: Array  # current and new × rows
    targets: Array
    weights: Array
    squares: Array


@dataclass(frozen=True, eq=False)
class _Ladder:
    """One score's steps. A rung is a step, or the range between two."""

    steps: Array

    def rungs(self, scores: Array) -> Array:
        return np.searchsorted(self.steps, scores, "left") + np.searchsorted(self.steps, scores, "right")

    def weights(self, scores: Array, rows: _Rows) -> Array:
        """Outcomes × rungs."""
        size = 2 * len(self.steps) + 1
        return np.bincount(rows.targets * size + self.rungs(scores), rows.weights, 2 * size).reshape(2, size)


def compare_aucs(chunks: Iterable[ScorePairs]) -> Aucs | None:
    """`chunks` is read three times, as a list or a spool can be. None unless both outcomes occur."""
    steps = [np.sort(rows.scores)[:, :: len(rows.targets) // _MOST_STEPS + 1] for rows in map(_known, chunks)]
    if not steps:
        return None
    ladders = [_Ladder(np.unique(of_score)) for of_score in np.hstack(steps)]
    on_rungs = [np.zeros((2, 2 * len(ladder.steps) + 1)) for ladder in ladders]
    for rows in map(_known, chunks):
        for total, ladder, scores in zip(on_rungs, ladders, rows.scores, strict=True):
            total += ladder.weights(scores, rows)
    totals = on_rungs[0].sum(axis=1)
    if not totals.all():
        return None

    placements = [_placements(each) for each in on_rungs]
    current, new = (float(each[1] @ placed[1] / totals[1]) for each, placed in zip(on_rungs, placements, strict=True))
    values = np.array([current, new, new - current])
    squares, scatter = np.zeros(2), np.zeros((3, 2))  # by outcome
    for rows in map(_known, chunks):
        placed = [placements[at][rows.targets, ladders[at].rungs(rows.scores[at])] for at in range(2)]
        deviations = np.array([*placed, placed[1] - placed[0]]) - values[:, None]
        squares += np.bincount(rows.targets, rows.squares, 2)
        scatter += [np.bincount(rows.targets, rows.squares * each**2, 2) for each in deviations]
    sizes, spreads = totals**2 / squares, scatter / squares
    return Aucs(
        current=_auc(current, spreads[0], sizes),
        new=_auc(new, spreads[1], sizes),
        difference=_difference(new - current, spreads[2], sizes),
    )


def _known(chunk: ScorePairs) -> _Rows:
    scores = np.array([chunk.current, chunk.new], float)
    weights = np.ones(len(chunk.targets)) if chunk.weights is None else chunk.weights.astype(float)
    squares = weights**2 if chunk.squares is None else chunk.squares
    kept = (chunk.targets >= 0) & ~np.isnan(scores).any(axis=0)
    return _Rows(scores[:, kept], chunk.targets[kept].astype(np.intp), weights[kept], squares[kept])


def _placements(on_rungs: Array) -> Array:
    """Outcomes × rungs. A tie counts half."""
    negatives_below, positives_below = (on_rungs.cumsum(axis=1) - on_rungs / 2) / on_rungs.sum(axis=1, keepdims=True)
    return np.array([1 - positives_below, negatives_below])


def _auc(value: float, spreads: Array, sizes: Array) -> Estimate:
    """Wilson's interval, for the plain sample whose rate would vary as much. `spreads` are placements' variances."""
    value = min(max(value, 0.0), 1.0)
    relative = spreads / max(value * (1 - value), 1e-12)
    shrunk = (sizes * relative + _PRIOR_PEOPLE) / (sizes + _PRIOR_PEOPLE)
    trials = float(1 / (shrunk / sizes).sum())
    return Estimate(value, wilson(value * trials, trials))


def _difference(value: float, spreads: Array, sizes: Array) -> Estimate:
    """A few people of a rare outcome may show none whom the scores rank far apart, so room is left for one.

    Where both rank these people alike, that room is one pair's.
    """
    jump = max(np.sqrt(spreads.max()), 1 / sizes.max()) / sizes.min()
    half_width = reach(float((spreads / sizes).sum()), float(jump))
    return Estimate(value, (max(value - half_width, -1.0), min(value + half_width, 1.0)))
