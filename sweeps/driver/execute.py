"""Carrying out a list of runs: reuse what is tracked, train the rest, and lose nothing on the way."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sweeps.compute.cluster import ray_session
from sweeps.compute.resources import Resources
from sweeps.driver.disk import explaining_a_full_disk, require_room
from sweeps.driver.outdated import outdated_runs
from sweeps.driver.recorder import Observer, Recorder
from sweeps.driver.storage import storage_root
from sweeps.driver.workspace import Workspace
from sweeps.tracking import Experiment
from sweeps.tracking.faults import cause_of, explained
from sweeps.tracking.job import Job
from sweeps.tracking.lookup import Tracked, find_tracked, last_ended
from sweeps.tracking.retries import retry_seconds, with_retries
from sweeps.tracking.titles import shared_by, title
from sweeps.tracking.uploader import Uploader
from sweeps.tracking.writer import RunWriter
from trainables import names
from trainables.config import RunConfig, digest
from trainables.data.table import Table
from trainables.errors import InputError, RunError
from trainables.problem.prepared import prepare


@dataclass
class Summary:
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
        prepare(tables[run.dataset], run, only_checking=True)
    return {run.identity(tables[run.dataset].fingerprint): run for run in runs}


def execute(
    runs: Sequence[RunConfig],
    tables: Mapping[str, Table],
    experiment: Experiment,
    resources: Resources,
    observer: Observer,
    sweep: str | None = None,
    verbose: bool = False,
    retrain: bool = False,
) -> Summary:
    """With a `sweep` name, the new runs are nested under a parent run. `retrain` adds runs beside finished ones."""
    identified = identify(runs, tables)
    if resources.storage_path:
        resources = replace(resources, storage_path=storage_root(resources.storage_path))
    with explaining_a_full_disk(experiment.location.home):
        experiment.location.require_writable()
        driver = _Driver(Summary(identified), tables, experiment, resources, observer, sweep, verbose)
        return driver.run(retrain)


class _Driver:
    def __init__(
        self,
        summary: Summary,
        tables: Mapping[str, Table],
        experiment: Experiment,
        resources: Resources,
        observer: Observer,
        sweep: str | None,
        verbose: bool,
    ) -> None:
        self.summary = summary
        self.tables = tables
        self.store = experiment.store
        self.location = experiment.location
        self.resources = resources
        self.observer = observer
        self.sweep = sweep
        self.verbose = verbose
        self.retry_seconds = retry_seconds()
        self.fingerprints = {table.fingerprint for table in tables.values()}
        self.replaced: dict[str, str] = {}  # by identity, the ids of the runs that are trained again
        self.shared_in_names = shared_by(summary.runs.values())
        self.store_was_tried = False
        with self.location.lock():
            self.workspace = Workspace(self.location.state_folder, resources.storage_path)
        self.writer = RunWriter(self.store, self.workspace.driver, "opda sweep" if sweep else "opda run")

    def run(self, retrain: bool) -> Summary:
        summary = self.summary
        complete = False
        try:
            mine = self._claim(retrain)
            # A SQLite store has not needed MLflow so far. That loads while Ray starts, and the store is tried after.
            if mine and not self.location.database:
                self._try_store()
            self.observer.planned([summary.runs[identity] for identity in summary.remaining()], len(summary.tracked))
            while summary.remaining():
                if mine:
                    self._train(mine)
                else:
                    self._wait_for_others()
                mine = self._claim() if summary.remaining() else []
            if parent := self._parent():
                status = "FAILED" if summary.crashed else "FINISHED"
                with explained(self.location):
                    with_retries(lambda: self.store.client.set_terminated(parent, status))
            complete = True
        finally:
            settled = complete or self._settle()
            with self.location.lock():
                self.workspace.close(keep=not settled, ended={*summary.tracked, *summary.crashed})
        return summary

    def _claim(self, retrain: bool = False) -> list[str]:
        """The remaining runs that no other driver is training."""
        summary = self.summary
        remaining = set(summary.remaining())
        with self.location.lock(), explained(self.location):
            self.store.exists()  # the first contact, at which a wrong address is not waited for
            for path in with_retries(lambda: self.workspace.recover_dead(self.writer)):
                self.observer.note(f"The waiting result {path} is damaged. Its run is trained again when asked for.")
            # Claims are read first: a driver drops one only after the run has reached the store.
            taken = self.workspace.claims_of_others()
            if retrain:
                self.replaced = last_ended(self.store, remaining, self.fingerprints)
            else:
                self.replaced |= outdated_runs(self.store, summary.runs, self.tables)
            for identity, run in find_tracked(self.store, remaining, self.fingerprints, self.replaced).items():
                if run.diagnosis:
                    summary.tracked[identity] = run
                else:
                    self.writer.may_exist.add(identity)
            mine = [identity for identity in summary.remaining() if identity not in taken]
            self.workspace.claim(mine)
        return mine

    def _try_store(self) -> None:
        if not self.store_was_tried:
            self.store.try_writing()
            self._parent()
            self.store_was_tried = True

    def _parent(self) -> str | None:
        """A sweep's parent run, which is opened on first use."""
        summary = self.summary
        name = self.sweep
        if name and not summary.parent_id:
            key = digest(sorted(summary.runs))
            with self.location.lock(), explained(self.location):
                summary.parent_id = with_retries(lambda: self.writer.open_sweep(name, key, len(summary.runs)))
        return summary.parent_id

    def _train(self, identities: list[str]) -> None:
        require_room(self.location.home)
        runs = {identity: self.summary.runs[identity] for identity in identities}
        with self.location.lock():
            stopped = self.workspace.resumable(runs)
        recorder = Recorder(self.writer, self.workspace, self.observer, self._job)
        try:
            self.observer.stage("Joining the Ray cluster" if self.resources.address else "Starting Ray")
            with ray_session(self.resources, self.verbose, len(runs), self.store.load) as capacity:
                self._try_store()
                from sweeps.driver.scheduler import train  # Tune loads while the workers do

                has_teacher = any(run.backbone.name == "blend" for run in runs.values())
                self.observer.stage("Starting workers, and fitting the teacher" if has_teacher else "Starting workers")
                train(runs, stopped, self.tables, self.resources, capacity, recorder, self.verbose)
                self.observer.stage("Saving")
            uploaded = recorder.uploader.drain(self.retry_seconds)
        except BaseException:
            recorder.uploader.drain(0)
            raise
        if not uploaded:
            self._explain_waiting_results(recorder.uploader)
        self.workspace.claim([])
        self.summary.tracked |= recorder.tracked
        self.summary.trained += len(recorder.tracked)
        for identity in identities:
            if identity not in recorder.tracked:
                self.summary.crashed[identity] = recorder.crashed.get(identity, "Ray Tune ended without a result.")

    def _job(self, run: RunConfig) -> Job:
        job = Job.of(run, self.tables[run.dataset], title(run, self.shared_in_names))
        earlier = self.replaced.get(job.identity)
        return job.tagged({names.TAG_RETRAINS: earlier}) if earlier else job

    def _explain_waiting_results(self, uploader: Uploader) -> None:
        if uploader.error is None:
            return
        fault = "refuses writes" if uploader.refused else f"took no writes for {self.retry_seconds:g} seconds"
        raise RunError(
            f"The MLflow store at {self.location} {fault} ({cause_of(uploader.error, self.location)}). "
            f"The results are safe in {self.workspace.folder}. "
            "Repeat this command when the store works again, and they will be uploaded."
        )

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
                with_retries(lambda: self.writer.kill_runs_of(self.workspace.driver), seconds=0)
        except InputError:
            return False
        return not any(self.workspace.folder.glob("*.result"))
