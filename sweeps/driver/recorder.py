"""Turns the events of training packs into tracked runs."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from sweeps.driver.workspace import Workspace, upload
from sweeps.planning.packing import RunPack
from sweeps.tracking.job import Job
from sweeps.tracking.lookup import Tracked
from sweeps.tracking.provenance import git_tags
from sweeps.tracking.uploader import Uploader
from sweeps.tracking.writer import Epoch, RunWriter, now
from trainables import names
from trainables.config import RunConfig
from trainables.results.outcome import Outcome

_LIVE_SECONDS = 30  # how often the curves of a pack that is still training are updated

Rows = list[dict[str, float] | None]


class Observer:
    """Whoever shows progress overrides what they need."""

    def planned(self, runs: list[RunConfig], reused: int) -> None:
        """`runs` are those that remain."""

    def stage(self, text: str) -> None:
        """What the command is busy with now, such as "Starting Ray"."""

    def progressed(self, epochs: int, latest: int, rows: Rows) -> None:
        """One pack has trained for `epochs` more epochs, summed over its members."""

    def ended(self, run: RunConfig, diagnosis: str | None) -> None:
        """No diagnosis means that the worker failed."""

    def note(self, text: str) -> None:
        pass


@dataclass
class _Training:
    runs: RunPack
    jobs: list[Job]
    unlogged: list[list[Epoch]]
    times: list[int] = field(default_factory=list)
    flushed: float = field(default_factory=time.monotonic)


class Recorder:
    def __init__(
        self, writer: RunWriter, workspace: Workspace, observer: Observer, job_of: Callable[[RunConfig], Job]
    ) -> None:
        self.job_of = job_of
        self.writer = writer
        self.workspace = workspace
        self.observer = observer
        self.uploader = Uploader(observer.note)
        self.tracked: dict[str, Tracked] = {}
        self.crashed: dict[str, str] = {}
        self._training: dict[str, _Training] = {}
        self._git_tags = git_tags()

    def is_training(self, trial: str) -> bool:
        return trial in self._training

    def started(self, trial: str, pack: RunPack) -> None:
        if self.is_training(trial):
            return
        jobs = [self.job_of(run).tagged(self._git_tags) for run in pack]
        self._training[trial] = _Training(pack, jobs, [[] for _ in jobs])
        for job in jobs:
            self.uploader.submit(partial(self.writer.start, job))

    def epoch(self, trial: str, epoch: int, rows: Rows) -> None:
        training = self._training[trial]
        if epoch <= len(training.times):
            return  # a pack that resumed from a checkpoint repeats some epochs
        gained = epoch - len(training.times)  # more than one, if the pack was an earlier command's
        training.times += [now()] * gained
        for unlogged, row in zip(training.unlogged, rows, strict=True):
            if row is not None:
                unlogged.append(Epoch(epoch, training.times[-1], row))
        self.observer.progressed(gained * len(rows), epoch, rows)
        if time.monotonic() - training.flushed > _LIVE_SECONDS and self.uploader.idle:
            for job, unlogged in zip(training.jobs, training.unlogged, strict=True):
                self.uploader.submit(partial(self.writer.log_epochs, job, unlogged))
            training.unlogged = [[] for _ in rows]
            training.flushed = time.monotonic()

    def saved(self, trial: str, checkpoint: str) -> None:
        if training := self._training.get(trial):
            self.workspace.note_checkpoint(trial, [job.identity for job in training.jobs], checkpoint)

    def finished(self, trial: str, outcomes: list[bytes], worker: str) -> None:
        training = self._training.pop(trial)
        for run, job, outcome in zip(training.runs, training.jobs, outcomes, strict=True):
            path = self.workspace.spool(job, outcome, training.times, worker)
            diagnosis = Outcome.diagnosis_in(outcome)
            failure = Outcome.from_bytes(outcome).result.failure if diagnosis == names.DIVERGED else None
            self.uploader.submit(partial(self._upload, job.identity, path, diagnosis, failure))
            self.observer.ended(run, diagnosis)
        self.uploader.submit(partial(self.workspace.drop_checkpoints, trial))

    def stopped(self, trial: str) -> None:
        training = self._training.pop(trial)
        for job, unlogged in zip(training.jobs, training.unlogged, strict=True):
            self.uploader.submit(partial(self.writer.stop, job, unlogged, len(training.times)))

    def failed(self, trial: str, reason: str) -> None:
        training = self._training.pop(trial)
        for run, job, unlogged in zip(training.runs, training.jobs, training.unlogged, strict=True):
            self.crashed[job.identity] = reason
            self.uploader.submit(partial(self.writer.log_epochs, job, unlogged))
            self.uploader.submit(partial(self.writer.fail, job, reason))
            self.observer.ended(run, None)

    def _upload(self, identity: str, path: Path, diagnosis: str, failure: str | None) -> None:
        self.tracked[identity] = Tracked(upload(path, self.writer), diagnosis, failure)


def last_failure(error_file: str | None) -> str:
    """Of a Tune trial. Its `get_error` would look in the storage, where Tune has not copied this file yet."""
    failures = Path(error_file).read_text(errors="replace") if error_file else ""
    last = failures.rpartition("Failure # ")[2].partition("\n")[2].strip()
    without_colours = re.sub(r"\x1b\[\d+m", "", last)
    return without_colours or "It died without a message."
