"""Tracked runs that today's code would train otherwise, though their identity is the same."""

from collections.abc import Mapping
from functools import cache

from sweeps.tracking.lookup import last_ended
from sweeps.tracking.store import RUN_ID, Field, Store
from trainables import names
from trainables.config import RunConfig
from trainables.data.settings import DataSettings
from trainables.data.split import split_rows
from trainables.data.table import Table

_FIELDS = [RUN_ID, Field("params", "training.prior_labels")]


def outdated_runs(store: Store, runs: Mapping[str, RunConfig], tables: Mapping[str, Table]) -> dict[str, str]:
    """Their ids, by identity. Up to version 0.3, the prior could outweigh a few dozen labels and leave a constant."""

    @cache
    def labels(dataset: str, data: DataSettings, seed: int) -> int:
        return len(split_rows(tables[dataset], data, seed).labelled)

    untaught = {identity: run for identity, run in runs.items() if run.backbone.name != "blend"}
    if not untaught:
        return {}
    fingerprints = {table.fingerprint for table in tables.values()}
    older = set()
    for fingerprint in fingerprints:
        found = store.select(_FIELDS, names.TAG_FINGERPRINT, fingerprint)
        older |= {run_id for run_id, setting in found if setting is None}
    outdated = {}
    for identity, run_id in last_ended(store, untaught, fingerprints).items() if older else ():
        run = runs[identity]
        if run_id in older and labels(run.dataset, run.data, run.seed) < run.training.prior_labels:
            outdated[identity] = run_id
    return outdated
