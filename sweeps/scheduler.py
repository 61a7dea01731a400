"""Handing packs to Ray Tune. Import this only inside a Ray session."""

import contextlib
import io
import json
import os
import sys
from collections.abc import Mapping
from typing import Any

from ray import tune
from ray.tune.experiment import Trial

from sweeps.cluster import Capacity, NodeWatch
from sweeps.packing import RunPack, make_packs
from sweeps.recorder import Recorder
from sweeps.resources import Resources
from trainables.config import RunConfig
from trainables.data.table import Table
from trainables.tune_adapter import OpdaTrainable

_RETRIES = 3
_LOST_NODES_SECONDS = 60
_EPOCHS_PER_MESSAGE = "5"


class _Relay(tune.Callback):
    def __init__(self, packs: Mapping[str, RunPack], recorder: Recorder, watch: NodeWatch) -> None:
        self.packs, self.recorder, self.watch = packs, recorder, watch

    def __reduce__(self) -> tuple[Any, ...]:
        return tune.Callback, ()  # Tune pickles its callbacks for a restore that we never use

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        self.watch.check()

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        # The bulky parts are taken out, or Tune would hold them for every trial until the sweep ends.
        pack = self.packs[trial.config["runs"]]
        self.recorder.started(trial.trial_id, pack)
        self.recorder.epoch(trial.trial_id, result["epoch"], result.pop("members"))
        if "outcomes" in result:
            self.recorder.finished(trial.trial_id, pack, result.pop("outcomes"), result["worker"])

    def on_trial_recover(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self.recorder.observer.note("A worker failed. Its pack carries on from its last checkpoint, if it has one.")

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        reason = str(trial.get_pickled_error() or trial.get_error() or "It died without a message.")
        self.recorder.failed(trial.trial_id, self.packs[trial.config["runs"]], reason)


def train(
    runs: list[RunConfig],
    tables: Mapping[str, Table],
    resources: Resources,
    capacity: Capacity,
    recorder: Recorder,
    verbose: bool,
) -> None:
    slots = capacity.slots()
    workers = min(resources.max_concurrent or slots, slots or sys.maxsize) or 1
    packs = {_encode(pack): pack for pack in make_packs(runs, tables, workers)}
    # Workers would idle while the driver handles each message. Ray 2.61 swaps these two limits, so both are set.
    os.environ.update(TUNE_RESULT_BUFFER_LENGTH=_EPOCHS_PER_MESSAGE, TUNE_RESULT_BUFFER_MIN_TIME_S=_EPOCHS_PER_MESSAGE)
    # Two waiting trials keep actors reused and an autoscaler informed. More would only slow Tune's loop.
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(max(resources.max_concurrent or slots, 2))
    needed = {run.dataset: tables[run.dataset] for run in runs}
    trainable = tune.with_parameters(OpdaTrainable, tables=needed)
    watch = NodeWatch(capacity, resources.wait_for_nodes or _LOST_NODES_SECONDS)
    tuner = tune.Tuner(
        tune.with_resources(trainable, {"CPU": capacity.cpus, "GPU": capacity.gpus}),
        param_space={
            "runs": tune.grid_search(list(packs)),
            "device": resources.device if capacity.gpus else "cpu",
            # A cluster's nodes can share checkpoints only through storage that all of them reach.
            "checkpoints": not resources.address or bool(resources.storage_path),
        },
        tune_config=tune.TuneConfig(
            reuse_actors=True,
            max_concurrent_trials=resources.max_concurrent,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            name=recorder.workspace.storage_name,
            storage_path=recorder.workspace.storage_path,
            failure_config=tune.FailureConfig(max_failures=_RETRIES),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            callbacks=[_Relay(packs, recorder, watch)],
            verbose=int(verbose),
        ),
    )
    with contextlib.redirect_stdout(sys.stderr if verbose else io.StringIO()):
        tuner.fit()


def _encode(pack: RunPack) -> str:
    """As text, which Tune passes along without walking through it on every result."""
    return json.dumps([run.to_message() for run in pack])
