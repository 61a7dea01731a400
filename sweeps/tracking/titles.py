"""What MLflow calls a run. Its lists cut a name short, so what sets the run apart from its neighbours comes first."""

from collections import Counter
from collections.abc import Collection, Iterable

from trainables.config import RunConfig

CHOSEN = "chosen · "  # before the title of the candidate that a search chose
_SEPARATOR = " · "


def title(run: RunConfig, shared: Collection[str]) -> str:
    """The parts of its name: its own constants, its method, backbone and dataset, its seed, and what is `shared`."""

    def place(part: str) -> int:
        if part in shared:
            return 3
        if part == f"seed {run.seed}":
            return 2
        return 0 if "=" in part else 1

    return _SEPARATOR.join(sorted(_parts(run), key=place))


def shared_by(runs: Collection[RunConfig]) -> set[str]:
    """The parts that all their names have, and the constants that most of them have."""
    counts = Counter(part for run in runs for part in set(_parts(run)))
    return {part for part, count in counts.items() if count == len(runs) or ("=" in part and 2 * count > len(runs))}


def shared_in_search(run: RunConfig, searched: Iterable[str]) -> set[str]:
    """The same where the other runs are not known yet, but only the settings in which they will differ."""
    varying = tuple(f"{key.rpartition('.')[2]}=" for key in searched)
    return {part for part in _parts(run) if not part.startswith(varying)}


def _parts(run: RunConfig) -> list[str]:
    return run.run_name().split(_SEPARATOR)
