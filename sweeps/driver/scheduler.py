"""Handing packs to Ray Tune. Import this only inside a Ray session."""

import contextlib
import io
import os
import posixpath
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import joblib
from ray import tune
from ray.tune.experiment import Trial

from sweeps.compute import ray_private
from sweeps.compute.cluster import Capacity, NodeWatch
from sweeps.compute.guard import REFUSED, guarded_trainable
from sweeps.compute.resources import Resources
from sweeps.driver.recorder import Recorder, last_failure
from sweeps.driver.workspace import Resumable
from sweeps.planning.packing import RunPack, make_packs
from trainables.config import RunConfig
from trainables.data.table import Table
from trainables.errors import InputError
from trainables.tune_adapter import carried_plugins, encode_pack

_RETRIES = 3
_LOST_NODES_SECONDS = 60
_EPOCHS_PER_MESSAGE = "5"


class _Relay(tune.Callback):
    def __init__(self, packs: Mapping[str, RunPack], recorder: Recorder, watch: NodeWatch) -> None:
        self.packs = packs
        self.recorder = recorder
        self.watch = watch
        self.refusal = ""
        self.noted: set[str] = set()
        self.failures: Counter[str] = Counter()
        self.waiting = list(packs)

    def __reduce__(self) -> tuple[Any, ...]:
        return tune.Callback, ()  # Tune pickles its callbacks for a restore that we never use

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        if self.refusal:
            raise InputError(self.refusal)
        self.watch.check()

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        if REFUSED in result:
            self.refusal = result[REFUSED]
            return
        if (notice := result.get("notice")) and notice not in self.noted:
            self.noted.add(notice)
            self.recorder.observer.note(notice)
        # The bulky parts are taken out, or Tune would hold them for every trial until the sweep ends.
        pack = self.packs[trial.config["runs"]]
        self.recorder.started(trial.trial_id, pack)
        self.recorder.epoch(trial.trial_id, result["epoch"], result.pop("members"))
        if "outcomes" in result:
            self.recorder.finished(trial.trial_id, result.pop("outcomes"), result["worker"])

    def on_checkpoint(
        self, iteration: int, trials: list[Trial], trial: Trial, checkpoint: tune.Checkpoint, **info: Any
    ) -> None:
        self.recorder.saved(trial.trial_id, posixpath.basename(checkpoint.path))

    def on_trial_recover(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self.recorder.observer.note("A worker failed. Its pack carries on from its last checkpoint, if it has one.")

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        # Tune does not retry a trial whose actor was lost while being handed over from the trial before.
        runs = trial.config["runs"]
        self.failures[runs] += max(trial.num_failures, 1)
        if self.failures[runs] <= _RETRIES:
            self.waiting.append(runs)
            self.on_trial_recover(iteration, trials, trial)
            return
        self.recorder.started(trial.trial_id, self.packs[runs])
        self.recorder.failed(trial.trial_id, last_failure(trial.error_file))


def train(
    runs: Mapping[str, RunConfig],
    stopped: Sequence[Resumable],
    tables: Mapping[str, Table],
    resources: Resources,
    capacity: Capacity,
    recorder: Recorder,
    verbose: bool,
) -> None:
    """`runs` are keyed by identity. The `stopped` packs among them carry on from their checkpoints."""
    slots = capacity.slots()
    fresh = dict(runs)
    resumed = [[fresh.pop(identity) for identity in pack.identities] for pack in stopped]
    workers = _workers(slots, resources)
    new = make_packs(list(fresh.values()), tables, workers) if fresh else []
    packs = {encode_pack(pack): pack for pack in (*resumed, *new)}
    checkpoints = {}
    for pack, earlier in zip(resumed, stopped, strict=True):
        with contextlib.suppress(OSError, ValueError):  # its storage is out of reach, so the pack starts again
            files, path = earlier.storage.locate(earlier.trial, earlier.checkpoint)
            checkpoints[encode_pack(pack)] = tune.Checkpoint(path, files)
    # Workers would idle while the driver handles each message. Ray 2.61 swaps these two limits, so both are set.
    os.environ.update(TUNE_RESULT_BUFFER_LENGTH=_EPOCHS_PER_MESSAGE, TUNE_RESULT_BUFFER_MIN_TIME_S=_EPOCHS_PER_MESSAGE)
    # Two waiting trials keep actors reused and an autoscaler informed. More would only slow Tune's loop.
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(max(resources.max_concurrent or slots, 2))
    needed = {run.dataset: tables[run.dataset] for run in runs.values()}
    trainable = guarded_trainable(tables=needed, resume=checkpoints, plugins=carried_plugins(runs.values()))
    watch = NodeWatch(capacity, resources.wait_for_nodes or _LOST_NODES_SECONDS)
    relay = _Relay(packs, recorder, watch)
    if not resources.may_grow:  # an autoscaler would answer larger shares with more nodes
        capacity = capacity.spread(min(workers, len(packs)))
    shortcuts = [] if resources.address else [ray_private.started_workers]
    with contextlib.redirect_stdout(sys.stderr if verbose else io.StringIO()), ray_private.taking(*shortcuts):
        while relay.waiting:
            _tuner(trainable, relay, resources, capacity, verbose).fit()


def _workers(slots: int, resources: Resources) -> int:
    """How many packs will train at once. A cluster that has yet to scale up has no slots."""
    bounds = [bound for bound in (slots, resources.max_concurrent) if bound]
    return min(bounds, default=1)


def _tuner(
    trainable: type[tune.Trainable], relay: _Relay, resources: Resources, capacity: Capacity, verbose: bool
) -> tune.Tuner:
    """One trial for each pack that waits in `relay`."""
    waiting = relay.waiting
    relay.waiting = []
    storage = relay.recorder.workspace.storage
    return tune.Tuner(
        tune.with_resources(trainable, {"CPU": capacity.cpus, "GPU": capacity.gpus}),
        param_space={
            "runs": tune.grid_search(waiting),
            "device": "cuda" if capacity.gpus else "cpu",
            "cores": resources.cores_for_each(len(relay.packs), joblib.cpu_count()),
            "gpu_seats": capacity.gpu_seats,
            # A cluster's nodes can share checkpoints only through storage that all of them reach.
            "checkpoints": not resources.address or bool(resources.storage_path),
        },
        tune_config=tune.TuneConfig(
            reuse_actors=True,
            max_concurrent_trials=resources.max_concurrent,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            name=storage.name,
            storage_path=storage.root,
            failure_config=tune.FailureConfig(max_failures=_RETRIES),
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            callbacks=[relay],
            verbose=int(verbose),
        ),
    )
