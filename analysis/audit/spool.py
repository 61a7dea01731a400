"""Scores kept on disk, so that exact ranks and sums between any cut-offs need little memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.audit.counting import WEIGHT, amounts
from analysis.audit.tape import SCORE, Tape
from trainables.data.table import Array

_LANDMARK_STEP = 256


@dataclass(frozen=True, eq=False)
class ScoredRows:
    """Some rows, in the order of their scores."""

    scores: Array
    cells: Array  # each row's combination of groups, stratum and outcome
    counts: Array  # the people that each row stands for
    weights: Array  # of each of them

    def people_up_to(self, values: Array) -> Array:
        running = np.concatenate([[0], np.cumsum(self.counts)])
        return running[np.searchsorted(self.scores, values, side="right")]


class Spool:
    def __init__(self) -> None:
        self._tape = Tape()
        self._landmarks: list[Array] = []  # for each block, some of its scores and its highest
        self.people = 0

    def add(self, scores: Array, cells: Array, counts: Array, weights: Array) -> None:
        """Rows without a score are passed over."""
        order = np.argsort(scores)[: np.count_nonzero(~np.isnan(scores))]
        if not len(order):
            return
        self._tape.add(cells[order], counts[order], weights[order], {SCORE: scores[order]})
        self._landmarks.append(scores[order[::-_LANDMARK_STEP]])
        self.people += int(counts[order].sum())

    def __iter__(self) -> Iterator[ScoredRows]:
        return (ScoredRows(block.figures[SCORE], block.cells, block.counts, block.weights) for block in self._tape)

    def close(self) -> None:
        self._tape.close()

    @cached_property
    def median(self) -> float:
        if not self.people:
            return np.nan
        lower, upper = self.at_ranks(np.array([(self.people + 1) // 2, self.people // 2 + 1]))
        return float((lower + upper) / 2)

    @property
    def just_above_median(self) -> float:
        """As a cut-off, which a score equal to the median does not reach."""
        return float(np.nextafter(self.median, np.inf))

    def at_ranks(self, ranks: Array) -> Array:
        """The scores of the people at these places, where the lowest score is at 1.

        One pass finds the two landmarks around each rank. Few scores lie between those, so they can all be tried.
        """
        landmarks = np.unique(np.concatenate([[-np.inf], *self._landmarks]))
        above = self._first_to_reach(ranks, landmarks)
        candidates = [landmarks[above]]
        for block in self:
            starts = np.searchsorted(block.scores, landmarks[above - 1], side="right")
            ends = np.searchsorted(block.scores, landmarks[above], side="left")
            candidates += [block.scores[start:end].copy() for start, end in zip(starts, ends, strict=True)]
        tried = np.unique(np.concatenate(candidates))
        return tried[self._first_to_reach(ranks, tried)]

    def sums_between(self, cutoffs: Array, cells: int, centre: float | None = None) -> Array:
        """Cells × ranges × amounts. A score equal to a cut-off lies in the range above it.

        With a `centre`, the amounts include the weighted distances from it, and their squares.
        """
        ranges = len(cutoffs) + 1
        sums = np.zeros((cells * ranges, 3 if centre is None else 5))
        for block in self:
            places = block.cells * ranges + np.searchsorted(cutoffs, block.scores, side="right")
            row_amounts = amounts(block.counts, block.weights)
            if centre is not None:
                distances = block.scores - centre
                weighted = row_amounts[WEIGHT] * distances
                row_amounts += [weighted, weighted * distances]
            for index, each in enumerate(row_amounts):
                sums[:, index] += np.bincount(places, each, len(sums))
        return sums.reshape(cells, ranges, -1)

    def _first_to_reach(self, ranks: Array, values: Array) -> Array:
        people = sum(block.people_up_to(values) for block in self)
        return np.searchsorted(people, ranks, side="left")
