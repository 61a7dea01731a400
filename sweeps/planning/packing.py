"""Which runs train together."""

import heapq
import math
from collections.abc import Mapping, Sequence

from trainables.candidates import MOST_CANDIDATES
from trainables.config import RunConfig
from trainables.data.table import Table

MAX_MEMBERS = 32  # larger packs are no faster per run, and lose more when interrupted
_MOST_PLAIN_MEMBERS = 8  # they take turns, so more would share little more, and their network may be of any size
_PACK_BYTES = 400 * 2**20
_FIXED_COST = 2  # a pack's warm-up and dispatch cost about as much as two members

RunPack = list[RunConfig]


def make_packs(runs: Sequence[RunConfig], tables: Mapping[str, Table], workers: int) -> list[RunPack]:
    """As few packs as memory allows, split further while that should end the sweep sooner. Largest first."""
    families: dict[object, RunPack] = {}
    for run in runs:
        families.setdefault(run.pack_key(), []).append(run)
    groups = list(families.values())
    parts = [math.ceil(len(group) / largest_pack(group[0], tables[group[0].dataset])) for group in groups]
    best = _split(groups, parts)
    best_time = _finishing_time(best, workers)
    divisible = [at for at, group in enumerate(groups) if _is_divisible(group[0])]
    if not divisible:
        return best
    for _ in range(min(workers, len(runs) - len(best))):
        index = max(divisible, key=lambda each: len(groups[each]) / parts[each])
        parts[index] += 1
        packs = _split(groups, parts)
        if (finishing_time := _finishing_time(packs, workers)) < best_time:
            best = packs
            best_time = finishing_time
    return best


def _is_divisible(run: RunConfig) -> bool:
    """Each part would fit its own copy of a teacher, and blind candidates are compared within their pack."""
    return run.backbone.name != "blend" and not run.decision.blind


def largest_pack(run: RunConfig, table: Table) -> int:
    """How many members fit in a pack's memory: each has copies of its parameters, activations and a history."""
    hidden = run.training.hidden_units
    labels = len(table.labels)
    rows = run.training.labelled_batch + 3 * run.training.unlabelled_batch
    inputs = sum(min(len(column.categories), run.data.max_categories) + 2 for column in table.columns)
    parameters = hidden * (inputs + hidden + labels)
    values = 16 * parameters + rows * (8 * hidden + labels * (12 + 2 * len(table.groups.names)))
    history_bytes = 4_000 * run.training.epochs
    if run.penalty.is_gated:  # each member has contrasts of its own
        values += 3 * run.training.unlabelled_batch * labels * len(table.groups.names)
    most = MAX_MEMBERS if run.fits_the_fast_engine else _MOST_PLAIN_MEMBERS
    return max(min(_PACK_BYTES // (4 * values + history_bytes), most), MOST_CANDIDATES if run.decision.blind else 1)


def _split(groups: list[RunPack], parts: list[int]) -> list[RunPack]:
    packs = [group[start::count] for group, count in zip(groups, parts, strict=True) for start in range(count)]
    return sorted(packs, key=len, reverse=True)


def _finishing_time(packs: list[RunPack], workers: int) -> float:
    busy = [0] * workers
    for pack in packs:
        heapq.heapreplace(busy, busy[0] + _FIXED_COST + len(pack))
    return max(busy)
