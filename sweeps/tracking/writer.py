"""Writing runs to MLflow. Any call may be repeated after a failure, and writes nothing twice."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from sweeps.tracking.job import Job
from sweeps.tracking.library import import_mlflow
from sweeps.tracking.lookup import find_tracked
from sweeps.tracking.mlflow_model import add_mlflow_files
from sweeps.tracking.sqlite_direct import Point, write_batch
from sweeps.tracking.store import RUN_ID, STATUS, Store
from sweeps.tracking.titles import CHOSEN
from trainables import names
from trainables.files.markdown import escape
from trainables.model.storage import MODEL_FILE, add_checksums
from trainables.names import RESULT_FILE
from trainables.results.outcome import Outcome
from trainables.results.sentences import sentences

_LONGEST_TAG = 4000


class Epoch(NamedTuple):
    number: int
    time: int  # in milliseconds
    signals: Mapping[str, float]


@dataclass
class _OpenRun:
    run_id: str
    artifact_uri: str
    inherited: set[tuple[str, int]] = field(default_factory=set)  # keys and steps logged by an earlier attempt
    logged: set[int] = field(default_factory=set)  # epochs; a resumed pack reports its early ones last


class RunWriter:
    def __init__(self, store: Store, driver: str, command: str = "opda") -> None:
        self.store = store
        self.shared_tags = {names.TAG_DRIVER: driver, "mlflow.source.name": command, "mlflow.source.type": "LOCAL"}
        self.may_exist: set[str] = set()  # identities to look for before a run is created
        self._open: dict[str, _OpenRun] = {}

    def start(self, job: Job) -> None:
        with self._run(job):
            pass

    def log_epochs(self, job: Job, epochs: Sequence[Epoch]) -> None:
        with self._run(job) as run:
            self._log(run, epochs, [], {})

    def finish(self, job: Job, outcome: Outcome, times: Sequence[int], worker: str) -> str:
        """The status is written last, so a run that has ended is whole."""
        result = outcome.result
        epochs = [Epoch(index + 1, times[index], signals) for index, signals in enumerate(outcome.history)]
        final = [Point(key, value, times[-1], len(epochs)) for key, value in names.final_metrics(result).items()]
        with self._run(job) as run:
            self._log(run, epochs, final, _result_tags(outcome) | {names.TAG_WORKER: worker})
            self._save_model(run, {**outcome.files, RESULT_FILE: json.dumps(result).encode()})
            if _was_chosen(outcome):
                self.store.client.update_run(run.run_id, name=CHOSEN + job.name)
            self.store.client.set_terminated(run.run_id, "FAILED" if outcome.diverged else "FINISHED")
        return self._open.pop(job.identity).run_id

    def fail(self, job: Job, reason: str) -> None:
        with self._run(job) as run:
            self.store.client.set_tag(run.run_id, names.TAG_FAILURE, reason[-_LONGEST_TAG:])
            self.store.client.set_terminated(run.run_id, "FAILED")
        del self._open[job.identity]

    def stop(self, job: Job, epochs: Sequence[Epoch], last: int) -> None:
        """A run that was ended on purpose after its `last` epoch. It has curves and no result."""
        with self._run(job) as run:
            self._log(run, epochs, [], {names.TAG_STOPPED: str(last)})
            self.store.client.set_terminated(run.run_id, "KILLED")
        del self._open[job.identity]

    def open_sweep(self, name: str, key: str, size: int | None = None) -> str:
        """The parent of the runs that follow. A repeated sweep carries on under its first parent."""
        tags = {names.TAG_SWEEP: key, names.TAG_FORMAT: str(names.TRACKING_FORMAT)}
        earlier = next(self.store.search(f"tags.`{names.TAG_SWEEP}` = '{key}'"), None)
        parent = earlier or self.store.client.create_run(
            self.store.experiment_id, tags=tags | self.shared_tags, run_name=name
        )
        run_id: str = parent.info.run_id
        self.store.client.set_tag(run_id, names.TAG_DRIVER, self.shared_tags[names.TAG_DRIVER])
        if size:
            self.store.client.log_param(run_id, "runs", size)
        self.store.client.update_run(run_id, "RUNNING")
        self.shared_tags[names.TAG_PARENT] = run_id
        return run_id

    def kill_runs_of(self, driver: str) -> None:
        for run_id, status in list(self.store.select([RUN_ID, STATUS], names.TAG_DRIVER, driver)):
            if status == "RUNNING":
                self.store.client.set_terminated(run_id, "KILLED")

    @contextmanager
    def _run(self, job: Job) -> Iterator[_OpenRun]:
        try:
            if job.identity not in self._open:
                self._open[job.identity] = self._create_or_revive(job)
                self._save_sources(self._open[job.identity], job.sources)
            yield self._open[job.identity]
        except BaseException:
            # The store may or may not have taken the last write, so ask it next time.
            self._open.pop(job.identity, None)
            self.may_exist.add(job.identity)
            raise

    def _create_or_revive(self, job: Job) -> _OpenRun:
        tags = job.tags | self.shared_tags
        replaced = {job.identity: job.tags.get(names.TAG_RETRAINS, "")}
        earlier = find_tracked(self.store, {job.identity} & self.may_exist, replaced=replaced).get(job.identity)
        if earlier is None:
            info = self.store.client.create_run(self.store.experiment_id, tags=tags, run_name=job.name).info
            self._write(info.run_id, [], job.params, {})
            self._log_dataset(info.run_id, job)
            return _OpenRun(info.run_id, info.artifact_uri)
        return self._revive(earlier.run_id, job, tags)

    def _revive(self, run_id: str, job: Job, tags: Mapping[str, str]) -> _OpenRun:
        stored = self.store.client.get_run(run_id)
        self._write(run_id, [], job.params, tags)
        self._log_dataset(run_id, job)
        self.store.client.update_run(run_id, "RUNNING")
        for key in {names.TAG_FAILURE, names.TAG_DIAGNOSIS, names.TAG_STOPPED} & set(stored.data.tags):
            self.store.client.delete_tag(run_id, key)
        history = (point for key in stored.data.metrics for point in self.store.client.get_metric_history(run_id, key))
        return _OpenRun(run_id, stored.info.artifact_uri, {(point.key, point.step) for point in history})

    def _log(self, run: _OpenRun, epochs: Sequence[Epoch], final: list[Point], tags: Mapping[str, str]) -> None:
        new = [epoch for epoch in epochs if epoch.number not in run.logged]
        points = [
            Point(names.SIGNAL + signal, value, epoch.time, epoch.number)
            for epoch in new
            for signal, value in epoch.signals.items()
        ]
        unwritten = [point for point in (*points, *final) if (point.key, point.step) not in run.inherited]
        self._write(run.run_id, unwritten, {}, tags)
        run.logged.update(epoch.number for epoch in new)

    def _log_dataset(self, run_id: str, job: Job) -> None:
        """Its name, digest and size. No row is stored."""
        entities = import_mlflow().entities
        source = json.dumps({"tags": {"mlflow.source.name": job.tags[names.TAG_SOURCE]}})
        profile = json.dumps({"num_rows": int(job.tags[names.TAG_ROWS])})
        digest = job.tags[names.TAG_FINGERPRINT][:8]  # as reports show it
        dataset = entities.Dataset(job.params["dataset"], digest, "code", source, profile=profile)
        self.store.client.log_inputs(run_id, [entities.DatasetInput(dataset)])

    def _write(self, run_id: str, points: Sequence[Point], params: Mapping[str, str], tags: Mapping[str, str]) -> None:
        database = self.store.location.database
        if database and write_batch(database, run_id, points, params, tags):
            return
        entities = import_mlflow().entities
        self.store.client.log_batch(
            run_id,
            metrics=[entities.Metric(point.key, point.value, point.timestamp, point.step) for point in points],
            params=[entities.Param(key, value) for key, value in params.items()],
            tags=[entities.RunTag(key, value) for key, value in tags.items()],
        )

    def _save_model(self, run: _OpenRun, files: Mapping[str, bytes]) -> None:
        with self.store.writing_artifacts(run.run_id, run.artifact_uri, names.MODEL_ARTIFACT) as folder:
            for name, content in files.items():
                (folder / name).write_bytes(content)
            if MODEL_FILE in files:
                add_checksums(folder)
                add_mlflow_files(folder, run.run_id)

    def _save_sources(self, run: _OpenRun, sources: Mapping[str, str]) -> None:
        if not sources:
            return
        with self.store.writing_artifacts(run.run_id, run.artifact_uri, names.PLUGINS_ARTIFACT) as folder:
            for path, text in sources.items():
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                (folder / path).write_text(text, encoding="utf-8")


def _result_tags(outcome: Outcome) -> dict[str, str]:
    result = outcome.result
    verdict = "\n\n".join(map(escape, sentences(result)))
    tags = {names.TAG_DIAGNOSIS: result.diagnosis, names.TAG_DESCRIPTION: verdict[:_LONGEST_TAG]}
    if result.failure:
        tags[names.TAG_FAILURE] = result.failure[-_LONGEST_TAG:]
    if result.flattened_groups:
        tags[names.TAG_FLATTENED] = json.dumps([name[:40] for name in result.flattened_groups][:20])
    if _was_chosen(outcome):
        tags[names.TAG_CHOSEN] = "true"
    if result.limit:
        tags[names.TAG_LIMIT] = result.limit.overall
        tags |= {f"{names.TAG_LIMIT}.{part.kind}": part.verdict for part in result.limit.parts}
    return tags


def _was_chosen(outcome: Outcome) -> bool:
    return any(each.chosen and each.run == outcome.result.name for each in outcome.result.alternatives or ())


def now() -> int:
    return int(time.time() * 1000)
