"""Several stores or experiments, read as one."""

from collections.abc import Iterator, Sequence

from trainables.tracked import ALL_EPOCHS, History, RunSource, TrackedRun


class Sources:
    """A run that was copied from one to another is given once, from the last in which it has finished."""

    def __init__(self, sources: Sequence[RunSource]) -> None:
        self._sources = sources
        self._homes: dict[str, RunSource] = {}

    def runs(self, run_ids: Sequence[str] | None = None) -> Iterator[TrackedRun]:
        found: dict[str, TrackedRun] = {}
        for source in self._sources:
            for run in source.runs(run_ids):
                if run.run_id not in found or run.status == "FINISHED":
                    found[run.run_id] = run
                    self._homes[run.run_id] = source
        yield from found.values()

    def histories(self, run_ids: Sequence[str], metric: str, epochs: range = ALL_EPOCHS) -> dict[str, History]:
        histories: dict[str, History] = {}
        for source in self._sources:
            if its_own := [run_id for run_id in run_ids if self._homes[run_id] is source]:
                histories |= source.histories(its_own, metric, epochs)
        return histories
