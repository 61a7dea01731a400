"""Carrying out a list of runs: reuse what is tracked, train the rest, and lose nothing on the way."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sweeps.cluster import ray_session
from sweeps.lookup import Tracked, find_tracked
from sweeps.recorder import Observer, Recorder
from sweeps.resources import Resources
from sweeps.storage import storage_root
from sweeps.store import Location, Store, explained, open_store
from sweeps.workspace import Workspace
from sweeps.writer import RunWriter
from trainables.config import RunConfig, digest
from trainables.data.table import Table
from trainables.errors import InputError, RunError
from trainables.settings import number
from trainables.training.problem import prepare


@dataclass
class Summary:
    store: Store
    runs: dict[str, RunConfig]  # all of these are keyed by identity
    tracked: dict[str, Tracked] = field(default_factory=dict)
    crashed: dict[str, str] = field(default_factory=dict)
    trained: int = 0
    parent_id: str | None = None

    def remaining(self) -> list[str]:
        return [identity for identity in self.runs if identity not in self.tracked and identity not in self.crashed]


def identify(runs: Sequence[RunConfig], tables: Mapping[str, Table]) -> dict[str, RunConfig]:
    """The runs by identity. Settings that a table cannot serve are refused here, before Ray starts."""
    for run in {(run.dataset, run.data, run.penalty): run for run in runs}.values():
        prepare(tables[run.dataset], run)
    return {run.identity(tables[run.dataset].fingerprint): run for run in runs}


def execute(
    runs: Sequence[RunConfig],
    tables: Mapping[str, Table],
    location: Location,
    resources: Resources,
    observer: Observer,
    sweep: str | None = None,
    verbose: bool = False,
) -> Summary:
    """With a `sweep` name, the new runs are nested under a parent run."""
    identified = identify(runs, tables)
    if resources.storage_path:
        resources = replace(resources, storage_path=storage_root(resources.storage_path))
    summary = Summary(open_store(location), identified)
    return _Driver(summary, tables, resources, observer, verbose).run(sweep)


class _Driver:
    def __init__(
        self,
        summary: Summary,
        tables: Mapping[str, Table],
        resources: Resources,
        observer: Observer,
        verbose: bool,
    ) -> None:
        self.summary, self.tables, self.resources = summary, tables, resources
        self.observer, self.verbose, self.location = observer, verbose, summary.store.location
        self.patience = number("OPDA_STORE_PATIENCE", os.environ.get("OPDA_STORE_PATIENCE", 300), float, at_least=0)
        with self.location.lock():
            self.workspace = Workspace(self.location.state_folder, resources.storage_path)
        self.writer = RunWriter(summary.store, self.workspace.driver)

    def run(self, sweep: str | None) -> Summary:
        summary, complete = self.summary, False
        try:
            mine = self._claim(sweep)
            self.observer.planned([summary.runs[identity] for identity in summary.remaining()], len(summary.tracked))
            while summary.remaining():
                if mine:
                    self._train(mine)
                else:
                    self._wait_for_others()
                mine = self._claim() if summary.remaining() else []
            if summary.parent_id:
                with explained(self.location):
                    summary.store.client.set_terminated(summary.parent_id, "FAILED" if summary.crashed else "FINISHED")
            complete = True
        finally:
            settled = complete or self._settle()
            with self.location.lock():
                self.workspace.close(keep=not settled)
        return summary

    def _claim(self, sweep: str | None = None) -> list[str]:
        """The remaining runs that no other driver is training."""
        summary = self.summary
        with self.location.lock(), explained(self.location):
            self.workspace.recover_dead(self.writer)
            if sweep:
                summary.parent_id = self.writer.open_sweep(sweep, digest(sorted(summary.runs)), len(summary.runs))
            # Claims are read first: a driver drops one only after the run has reached the store.
            taken = self.workspace.claims_of_others()
            fingerprints = {table.fingerprint for table in self.tables.values()}
            for identity, run in find_tracked(summary.store, set(summary.remaining()), fingerprints).items():
                if run.diagnosis:
                    summary.tracked[identity] = run
                else:
                    self.writer.may_exist.add(identity)
            mine = [identity for identity in summary.remaining() if identity not in taken]
            self.workspace.claim(mine)
        return mine

    def _train(self, identities: list[str]) -> None:
        recorder = Recorder(self.tables, self.writer, self.workspace, self.observer)
        try:
            with ray_session(self.resources, self.verbose) as capacity:
                from sweeps.scheduler import train

                runs = [self.summary.runs[identity] for identity in identities]
                train(runs, self.tables, self.resources, capacity, recorder, self.verbose)
            uploaded = recorder.uploader.drain(self.patience)
        except BaseException:
            recorder.uploader.drain(0)
            raise
        if not uploaded:
            raise RunError(
                f"The MLflow store at {self.location} took no writes for {self.patience:g} seconds "
                f"({str(recorder.uploader.error).splitlines()[0][:200]}). "
                f"The results are safe in {self.workspace.folder}. "
                "Repeat this command when the store is back, and they will be uploaded."
            )
        self.workspace.claim([])
        lost = {
            identity: "Ray Tune ended without a result." for identity in identities if identity not in recorder.tracked
        }
        self.summary.tracked |= recorder.tracked
        self.summary.crashed |= lost | recorder.crashed
        self.summary.trained += len(recorder.tracked)

    def _wait_for_others(self) -> None:
        remaining = set(self.summary.remaining())
        self.observer.note(f"Another opda command is training the last {len(remaining)} runs. Waiting for it.")
        while True:
            with self.location.lock():
                if not remaining <= self.workspace.claims_of_others():
                    return
            time.sleep(0.5)

    def _settle(self) -> bool:
        """After an interruption: True if no run is left RUNNING and no result is waiting."""
        try:
            with explained(self.location):
                self.writer.kill_runs_of(self.workspace.driver)
        except InputError:
            return False
        return not any(self.workspace.folder.glob("*.result"))
