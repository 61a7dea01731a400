"""Tracking the trials of a user's own Tuner."""

import json
import zlib
from dataclasses import replace
from typing import Any

from ray import tune
from ray.tune.experiment import Trial

from sweeps.driver.recorder import Observer, Recorder, last_failure
from sweeps.driver.workspace import Workspace
from sweeps.passwords import has_password, without_password
from sweeps.tracking import Experiment
from sweeps.tracking.faults import explained
from sweeps.tracking.job import Job
from sweeps.tracking.retries import retry_seconds, with_retries
from sweeps.tracking.titles import shared_in_search, title
from sweeps.tracking.writer import RunWriter
from trainables.config import RunConfig
from trainables.data.facts import TableFacts
from trainables.errors import InputError, warn
from trainables.names import SIGNAL
from trainables.tune_adapter import TRIAL_OPTIONS


class OpdaCallback(tune.Callback):
    """Tracks each trial of `OpdaTrainable` in your own Tuner as a run, which `opda runs` and the reports read.

    A trial that reaches its last epoch is a run like any other, with its model, and later commands reuse it. One that
    a scheduler stops keeps its curves, has the status KILLED, and is in no average. One that fails is FAILED, unless
    it fails before its first result, and so leaves nothing to track.

    Parameters
    ----------
    name : str
        Of the parent run, below which the trials are nested.
    tracking_uri, experiment : str, optional
        Where to track. The defaults are those of the commands.

    Examples
    --------
    >>> from ray import tune
    >>> run_config = tune.RunConfig(callbacks=[OpdaCallback("rho search")])
    """

    def __init__(self, name: str = "search", *, tracking_uri: str | None = None, experiment: str | None = None) -> None:
        self._name = name
        self._location = Experiment.at(tracking_uri, experiment).location

    def __getstate__(self) -> dict[str, Any]:
        """Tune writes its callbacks to disk, where a password must not go."""
        uri = self._location.uri
        location = replace(self._location, uri=without_password(uri) if has_password(uri) else uri)
        return {"_name": self._name, "_location": location}

    def setup(self, *arguments: Any, **info: Any) -> None:
        location, store = self._location, Experiment(self._location).store
        location.require_writable()
        store.try_writing()
        with location.lock(), explained(location):
            workspace = Workspace(location.state_folder, None)
            writer = RunWriter(store, workspace.driver, "OpdaCallback")
            with_retries(lambda: workspace.recover_dead(writer))
            self._parent = with_retries(lambda: writer.open_sweep(self._name, workspace.driver))
        self._recorder = Recorder(writer, workspace, _Warning(), lambda run: self._jobs[run])
        self._jobs: dict[RunConfig, Job] = {}
        self._followed: dict[str, str] = {}  # by identity, the trial that is tracked; others may repeat its run

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        if "table" not in result:
            raise InputError("OpdaCallback tracks trials of OpdaTrainable. Give the Tuner that, or a subclass.")
        outcome = result.pop("outcome", None)  # or Tune would hold it until the search ends
        if not self._recorder.is_training(trial.trial_id) and not self._follow(trial, result):
            return
        signals = {key.removeprefix(SIGNAL): value for key, value in result.items() if key.startswith(SIGNAL)}
        self._recorder.epoch(trial.trial_id, result["epoch"], [signals])
        if outcome:
            worker = {"host": result.get("hostname"), "process": result.get("pid"), "trial": trial.trial_id}
            self._recorder.finished(trial.trial_id, [zlib.decompress(outcome)], json.dumps(worker))

    def on_trial_complete(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        if self._recorder.is_training(trial.trial_id):
            self._recorder.stopped(trial.trial_id)
            self._release(trial)

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        if self._recorder.is_training(trial.trial_id):
            self._recorder.failed(trial.trial_id, last_failure(trial.error_file))
            self._release(trial)

    def on_experiment_end(self, trials: list[Trial], **info: Any) -> None:
        recorder = self._recorder
        is_complete = all(trial.is_finished() for trial in trials)
        for trial in trials:  # those that an interruption caught
            self.on_trial_complete(0, trials, trial)
        client = recorder.writer.store.client
        recorder.uploader.submit(lambda: client.set_terminated(self._parent, "FINISHED" if is_complete else "KILLED"))
        uploaded = recorder.uploader.drain(retry_seconds())
        with self._location.lock():
            recorder.workspace.close(keep=not uploaded)
        if not uploaded:
            warn(
                f"The MLflow store at {self._location} takes no writes. Finished trials are safe in "
                f"{recorder.workspace.folder}, and the next search, `opda run` or `opda sweep` here uploads them."
            )

    def _follow(self, trial: Trial, result: dict[str, Any]) -> bool:
        """Starts its tracked run. False if another trial is that very run, with the same seed."""
        run = RunConfig.from_flat({key: value for key, value in trial.config.items() if key not in TRIAL_OPTIONS})
        table = TableFacts(*json.loads(result["table"]))
        if self._followed.setdefault(run.identity(table.fingerprint), trial.trial_id) != trial.trial_id:
            return False
        searched = [key.replace("/", ".") for key in trial.evaluated_params]
        self._jobs[run] = Job.on(run, table, title(run, shared_in_search(run, searched)))
        self._recorder.started(trial.trial_id, [run])
        return True

    def _release(self, trial: Trial) -> None:
        """It left no result, so a repeat of its run is worth tracking."""
        self._followed = {identity: each for identity, each in self._followed.items() if each != trial.trial_id}


class _Warning(Observer):
    def note(self, text: str) -> None:
        warn(text)
