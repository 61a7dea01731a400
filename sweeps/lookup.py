"""Which runs the store already holds."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

from sweeps.store import Store
from trainables import names
from trainables.errors import InputError
from trainables.paging import search_all

if TYPE_CHECKING:
    from mlflow.entities import Run

_FEW = 8  # up to here, one search for each run is quicker than reading all of a dataset's runs


@dataclass(frozen=True)
class Tracked:
    run_id: str
    diagnosis: str | None  # None: the run has not reached its end


def find_tracked(
    store: Store | None, identities: Collection[str], fingerprints: Iterable[str] = ()
) -> dict[str, Tracked]:
    """A diverged run counts as ended, since it would diverge again."""
    if store is None:
        return {}
    if len(identities) <= _FEW:
        conditions = [tag_is(names.TAG_IDENTITY, identity) for identity in identities]
    else:
        conditions = [tag_is(names.TAG_FINGERPRINT, fingerprint) for fingerprint in fingerprints]
    found: dict[str, Tracked] = {}
    for condition in conditions:
        for run in store.search(condition):
            identity, diagnosis = (
                run.data.tags.get(names.TAG_IDENTITY, ""),
                run.data.tags.get(names.TAG_DIAGNOSIS),
            )
            ended = run.info.status == ("FAILED" if diagnosis == names.DIVERGED else "FINISHED")
            if identity in identities and not (identity in found and found[identity].diagnosis):
                found[identity] = Tracked(run.info.run_id, diagnosis if ended else None)
    return found


def tag_is(key: str, value: str) -> str:
    """Only ever given our own hashes, never a user's text."""
    return f"tags.`{key}` = '{value}'"


def newest_runs(store: Store | None, dataset: str | None, controller: str | None, most: int | None) -> list["Run"]:
    if store is None:
        return []
    wanted = {"dataset": dataset, "controller.name": controller}
    runs = search_all(store.client, store.experiment_id, f"tags.`{names.TAG_IDENTITY}` LIKE '%'", "DESC", 200)
    matching = (run for run in runs if all(value in (None, run.data.params.get(key)) for key, value in wanted.items()))
    return list(islice(matching, most))


def resolve_run(store: Store, prefix: str) -> "Run":
    """The run whose id starts with `prefix`."""
    found = []
    if re.fullmatch(r"[0-9a-f]{4,32}", prefix):
        found = [
            run for run in store.search(f"attributes.run_id LIKE '{prefix}%'") if names.TAG_IDENTITY in run.data.tags
        ]
    if len(found) != 1:
        raise InputError(
            f"{len(found) or 'No'} runs have an id that starts with '{prefix}'. `opda runs` lists the ids."
        )
    return found[0]
