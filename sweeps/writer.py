"""Writing runs to MLflow. Any call may be repeated after a failure, and writes nothing twice."""

import json
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from sweeps.job import Job
from sweeps.lookup import find_tracked, tag_is
from sweeps.sqlite_batch import Point, write_batch
from sweeps.store import Store
from trainables import names
from trainables.judging.outcome import RESULT_FILE, Outcome

Epoch = tuple[int, int, Mapping[str, float]]  # its number, its time in milliseconds, and its signals


@dataclass
class _OpenRun:
    run_id: str
    artifact_uri: str
    inherited: set[tuple[str, int]] = field(default_factory=set)  # keys and steps logged by an earlier attempt
    last_epoch: int = 0


class RunWriter:
    def __init__(self, store: Store, driver: str) -> None:
        self.store, self.client = store, store.client
        self.shared_tags = {names.TAG_DRIVER: driver}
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
        tags = {names.TAG_DIAGNOSIS: result["diagnosis"], names.TAG_WORKER: worker}
        if "limit" in result:
            tags[names.TAG_LIMIT] = result["limit"]["verdict"]
        final = [(key, value, times[-1], len(outcome.history)) for key, value in names.final_metrics(result).items()]
        with self._run(job) as run:
            self._log(run, [(at + 1, times[at], row) for at, row in enumerate(outcome.history)], final, tags)
            self._save_files(run, {**outcome.files, RESULT_FILE: json.dumps(result).encode()})
            self.client.set_terminated(run.run_id, "FAILED" if outcome.diverged else "FINISHED")
        return self._open.pop(job.identity).run_id

    def fail(self, job: Job, reason: str) -> None:
        with self._run(job) as run:
            self.client.set_tag(run.run_id, names.TAG_FAILURE, reason[-4000:])
            self.client.set_terminated(run.run_id, "FAILED")
        del self._open[job.identity]

    def open_sweep(self, name: str, key: str, size: int) -> str:
        """The parent of the runs that follow. A repeated sweep carries on under its first parent."""
        tags = {names.TAG_SWEEP: key, names.TAG_FORMAT: str(names.TRACKING_FORMAT)}
        earlier = next(self.store.search(tag_is(names.TAG_SWEEP, key)), None)
        parent = earlier or self.client.create_run(
            self.store.experiment_id, tags=tags | self.shared_tags, run_name=name
        )
        run_id: str = parent.info.run_id
        self.client.set_tag(run_id, names.TAG_DRIVER, self.shared_tags[names.TAG_DRIVER])
        self.client.log_param(run_id, "runs", size)
        self.client.update_run(run_id, "RUNNING")
        self.shared_tags["mlflow.parentRunId"] = run_id
        return run_id

    def kill_runs_of(self, driver: str) -> None:
        for run in list(self.store.search(f"{tag_is(names.TAG_DRIVER, driver)} and attributes.status = 'RUNNING'")):
            self.client.set_terminated(run.info.run_id, "KILLED")

    @contextmanager
    def _run(self, job: Job) -> Iterator[_OpenRun]:
        try:
            if job.identity not in self._open:
                self._open[job.identity] = self._create_or_revive(job)
            yield self._open[job.identity]
        except BaseException:
            # The store may or may not have taken the last write, so ask it next time.
            self._open.pop(job.identity, None)
            self.may_exist.add(job.identity)
            raise

    def _create_or_revive(self, job: Job) -> _OpenRun:
        tags = job.tags | self.shared_tags
        earlier = find_tracked(self.store, {job.identity} & self.may_exist).get(job.identity)
        if earlier is None:
            info = self.client.create_run(self.store.experiment_id, tags=tags, run_name=job.name).info
            self._write(info.run_id, [], job.params, {})
            return _OpenRun(info.run_id, info.artifact_uri)
        run_id, stored = earlier.run_id, self.client.get_run(earlier.run_id)
        self._write(run_id, [], job.params, tags)
        self.client.update_run(run_id, "RUNNING")
        if names.TAG_FAILURE in stored.data.tags:
            self.client.delete_tag(run_id, names.TAG_FAILURE)
        history = (point for key in stored.data.metrics for point in self.client.get_metric_history(run_id, key))
        return _OpenRun(run_id, stored.info.artifact_uri, {(point.key, point.step) for point in history})

    def _log(self, run: _OpenRun, epochs: Sequence[Epoch], final: list[Point], tags: Mapping[str, str]) -> None:
        new = [epoch for epoch in epochs if epoch[0] > run.last_epoch]
        points = [(names.SIGNAL + key, value, at, step) for step, at, row in new for key, value in row.items()] + final
        self._write(run.run_id, [point for point in points if (point[0], point[3]) not in run.inherited], {}, tags)
        run.last_epoch = max((epoch[0] for epoch in new), default=run.last_epoch)

    def _write(self, run_id: str, points: Sequence[Point], params: Mapping[str, str], tags: Mapping[str, str]) -> None:
        from mlflow.entities import Metric, Param, RunTag

        database = self.store.location.database
        if not (database and write_batch(database, run_id, points, params, tags)):
            self.client.log_batch(
                run_id,
                [Metric(*point) for point in points],
                [Param(*pair) for pair in params.items()],
                [RunTag(*pair) for pair in tags.items()],
            )

    def _save_files(self, run: _OpenRun, files: Mapping[str, bytes]) -> None:
        beside = self.store.artifact_folder(run.run_id, run.artifact_uri)
        with tempfile.TemporaryDirectory() as scratch:
            folder = beside / names.MODEL_ARTIFACT if beside else Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (folder / name).write_bytes(content)
            if not beside:
                self.client.log_artifacts(run.run_id, scratch, names.MODEL_ARTIFACT)


def now() -> int:
    return int(time.time() * 1000)
