"""Tracked runs as a report reads them. Tracking gives them and analysis takes them, and neither imports the other."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

History = dict[int, float]  # by epoch, counted from 1
ALL_EPOCHS = range(2**31)


class TrackedRun(NamedTuple):
    run_id: str
    status: str
    tags: Mapping[str, str]
    metrics: Mapping[str, float]  # the latest of each


class RunSource(Protocol):
    def runs(self, run_ids: Sequence[str] | None = None) -> Iterable[TrackedRun]:
        """All runs, oldest first, or those of these ids."""

    def histories(self, run_ids: Sequence[str], metric: str, epochs: range = ALL_EPOCHS) -> Mapping[str, History]:
        """For each run, a metric's value in each of these epochs."""
