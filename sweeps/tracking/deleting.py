"""Deleting and restoring runs, in MLflow's way: a deleted run keeps its rows and files until `mlflow gc`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from sweeps.tracking.retries import with_retries
from sweeps.tracking.store import Store
from trainables import names
from trainables.errors import InputError

if TYPE_CHECKING:
    from mlflow.entities import Run


def select_runs(store: Store, prefixes: Sequence[str], whole_sweeps: bool, deleted: bool) -> list["Run"]:
    """Among the active runs, or among the `deleted` ones. A sweep's parent run stands for all of the sweep."""
    selected: dict[str, Run] = {}
    for prefix in prefixes:
        run = store.find(prefix, (names.TAG_IDENTITY, names.TAG_SWEEP), deleted)
        if names.TAG_SWEEP in run.data.tags:
            family = _sweep(store, run.info.run_id, deleted)
        elif not whole_sweeps:
            family = [run]
        elif parent := run.data.tags.get(names.TAG_PARENT):
            family = _sweep(store, parent, deleted)
        else:
            raise InputError(f"Run {prefix} belongs to no sweep. Leave out --sweep.")
        selected |= {member.info.run_id: member for member in family}
    return list(selected.values())


def delete_runs(store: Store, runs: Sequence["Run"]) -> None:
    for run in runs:
        if run.info.status == "RUNNING":
            raise InputError(
                f"Run {run.info.run_id[:8]} is still training, so nothing was deleted. Stop its command first. "
                "If that was killed, the next `opda run` or `opda sweep` in its folder ends the run."
            )
    for run in runs:
        with_retries(partial(store.client.delete_run, run.info.run_id))


def restore_runs(store: Store, runs: Sequence["Run"]) -> None:
    for run in runs:
        with_retries(partial(store.client.restore_run, run.info.run_id))


def _sweep(store: Store, parent: str, deleted: bool) -> list["Run"]:
    """The parent comes last, so that its id still names the sweep after an interruption."""
    if not parent.isalnum():  # anyone can write a tag, and this goes into a query
        raise InputError(f"The run's tag {names.TAG_PARENT} is damaged. Name the runs by their own ids.")
    conditions = (f"tags.`{names.TAG_PARENT}` = '{parent}'", f"attributes.run_id = '{parent}'")
    return [run for condition in conditions for run in store.search(condition, deleted=deleted)]
