"""A few numbers of every row, kept on disk for the figures that can be counted only once all rows were read."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from trainables.data.table import Array

# What a row may have beside its cell. Scores are negated where lower is better.
SCORE, PROBABILITY, CURRENT = "score", "probability", "current"

_IN_MEMORY_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class Block:
    """Some consecutive rows."""

    span: slice  # where they lie among all
    cells: Array  # each row's combination of groups, stratum, outcome and any decision
    counts: Array  # the people that each row stands for
    weights: Array  # of each of them
    figures: dict[str, Array]


class Tape:
    """Its file has no name, and so cannot outlive the process."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 - `close` ends it
        self._names: list[list[str]] = []  # of each block's figures

    def add(self, cells: Array, counts: Array, weights: Array, figures: Mapping[str, Array]) -> None:
        self._names.append(list(figures))
        np.save(self._file, cells.astype(np.int32))
        for values in (counts, weights):
            np.save(self._file, np.ones(1) if (values == 1).all() else values)
        for values in figures.values():
            np.save(self._file, values)

    def __iter__(self) -> Iterator[Block]:
        self._file.seek(0)
        start = 0
        for names in self._names:
            cells = np.load(self._file)
            counts = np.broadcast_to(np.load(self._file), cells.shape)
            weights = np.broadcast_to(np.load(self._file), cells.shape)
            figures = {name: np.load(self._file) for name in names}
            yield Block(slice(start, start + len(cells)), cells, counts, weights, figures)
            start += len(cells)

    def close(self) -> None:
        self._file.close()


def chances_key(attribute: str) -> str:
    return f"chances of {attribute}"
