"""The Ray Tune trainable. One trial trains one pack, and one step is one epoch."""

import contextlib
import json
import math
import os
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ray
from ray import tune

from trainables.config import RunConfig
from trainables.data.facts import TableFacts
from trainables.data.table import Table
from trainables.errors import RunError, unknown_name
from trainables.names import DIVERGED, SIGNAL, final_metrics
from trainables.plugins import Plugin

if TYPE_CHECKING:
    from trainables.problem.prepared import Problem
    from trainables.results.outcome import Outcome

TRIAL_OPTIONS = ("device", "gpu_seats", "cores", "checkpoints")  # the keys of a trial's config that are no settings
_CHECKPOINTS_PER_RUN = 5


class _Unprinted(bytes):
    """Tune prints and logs whatever a result holds."""

    def __repr__(self) -> str:
        return f"<{len(self):,} bytes>"

    __str__ = __repr__


def carried_plugins(runs: Iterable[RunConfig]) -> dict[str, Plugin]:
    """Their files can be large, so they reach each worker once, and a pack names them by these keys."""
    return {key: plugin for run in runs for key, plugin in _plugins_of(run).values()}


def encode_pack(runs: Iterable[RunConfig]) -> str:
    """As text, which Tune passes along without walking through it on every result."""
    messages = []
    for run in runs:
        keys = {section: key for section, (key, _) in _plugins_of(run).items()}
        messages.append(run.to_message() | {"plugins": keys})
    return json.dumps(messages)


def decode_pack(text: str, plugins: Mapping[str, Plugin]) -> list[RunConfig]:
    """On a worker. It moves to the folder from which a plug-in names its data files."""
    for plugin in plugins.values():
        if plugin.working_folder:
            os.chdir(plugin.local_path(plugin.working_folder))
    runs = []
    for message in json.loads(text):
        carried = {section: asdict(plugins[key]) for section, key in message["plugins"].items()}
        runs.append(RunConfig.from_message(message | {"plugins": carried}))
    return runs


def _plugins_of(run: RunConfig) -> dict[str, tuple[str, Plugin]]:
    """Each section's plug-in, with its key."""
    return {
        section: (f"{origin.name} {origin.digest}", origin.plugin)
        for section, origin in run.origins.items()
        if origin.plugin
    }


class OpdaTrainable(tune.Trainable):
    """One run as a Ray Tune trial, in which each step is an epoch.

    Each result has that epoch's `signal/...` values, and the last one also `validation/...`, `test/...` and
    `diagnosis`. Tables come from `tune.with_parameters(OpdaTrainable, tables={name: table})`; without them, the
    worker loads the built-in dataset itself. A sweep passes a whole pack as `runs`, and gets its signals in `members`.
    `table` and `outcome` are for `OpdaCallback`.

    Parameters
    ----------
    config : dict
        `dataset`, `seed`, `controller`, `backbone`, `network`, `penalty` and any key that
        `opda settings` lists. `device` is auto, cpu or
        cuda; with a GPU reserved, auto means cuda. `checkpoints=False` stops the periodic checkpoints. A teacher
        is fitted on all the CPUs that the trial has reserved.

    Examples
    --------
    Tune does this for each trial of `tune.Tuner(OpdaTrainable, param_space=...)`:

    >>> from opda_cli import OpdaTrainable
    >>> trial = OpdaTrainable({"dataset": "compas", "controller.rho": 0.8, "device": "cpu"})
    >>> trial.step()["epoch"]
    1
    """

    def setup(
        self,
        config: dict[str, Any],
        tables: Mapping[str, Table] | None = None,
        resume: Mapping[str, tune.Checkpoint] | None = None,
        plugins: Mapping[str, Plugin] | None = None,
    ) -> None:
        """A sweep gives the last two: the checkpoints of stopped packs under their `runs`, and `carried_plugins`."""
        self.given_tables = tables
        self.resume = resume or {}
        self.plugins = plugins or {}
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        # Imported here, so that the driver starts without torch.
        from trainables.data.builtin import load_dataset
        from trainables.problem.prepared import prepare
        from trainables.training.pack import Pack

        values = dict(new_config)
        device = self._device(values.pop("device", "auto"), values.pop("gpu_seats", None))
        cores = values.pop("cores", None) or self._reserved_cores()
        self.checkpoints = values.pop("checkpoints", True)
        self.single = "runs" not in values
        configs = [RunConfig.from_flat(values)] if self.single else decode_pack(values["runs"], self.plugins)
        name = configs[0].dataset
        if self.given_tables is not None and name not in self.given_tables:
            raise unknown_name("dataset", name, self.given_tables)
        table = self.given_tables[name] if self.given_tables else load_dataset(name)
        vars(self).pop("pack", None)  # a reused worker would otherwise hold two
        problem = prepare(table, configs[0])
        self.scorecards = (problem, configs, cores) if configs[0].scorecard else None
        if self.scorecards:
            self.resumed_after_epoch = 0
            return True
        self.pack = Pack(problem, configs, device, cores)
        if checkpoint := self.resume.get(values.get("runs", "")):
            # Whatever is wrong with it, starting again gives the same result.
            with contextlib.suppress(Exception), checkpoint.as_directory() as folder:
                resumed = Pack(self.pack.problem, configs, device)
                resumed.load(Path(folder))
                self.pack = resumed
        self.resumed_after_epoch = self.pack.epoch
        return True

    def step(self) -> dict[str, Any]:
        if self.scorecards:
            return self._make_scorecards(*self.scorecards)
        pack = self.pack
        if not pack.done:
            pack.train_epoch()
        rows = [None if member.diverged else member.history[-1] for member in pack.members]
        interval = math.ceil(pack.config.training.epochs / _CHECKPOINTS_PER_RUN)
        result: dict[str, Any] = {"epoch": pack.epoch, "done": pack.done}
        result["should_checkpoint"] = self.checkpoints and pack.epoch % interval == 0 and not pack.done
        if self.notice:
            result["notice"] = self.notice
        return result | (self._single_result(rows[0]) if self.single else self._pack_result(rows))

    def save_checkpoint(self, checkpoint_dir: str) -> None:
        if not self.scorecards:  # they are made in one step, so there is nothing to carry on from
            self.pack.save(Path(checkpoint_dir))

    def load_checkpoint(self, checkpoint: Any) -> None:
        if not self.scorecards:
            self.pack.load(Path(checkpoint))
            self.resumed_after_epoch = self.pack.epoch

    def _make_scorecards(self, problem: "Problem", configs: list[RunConfig], cores: int) -> dict[str, Any]:
        from trainables.scorecard.making import finish_scorecards

        outcomes = finish_scorecards(problem, configs, cores)
        rows = [outcome.history[-1] for outcome in outcomes]
        if self.single:
            return {"epoch": 1, "done": True} | _signals(rows[0], problem.table) | _ending(outcomes[0])
        return {"epoch": 1, "done": True, "members": rows} | self._pack_ending(outcomes, "cpu")

    def _reserved_cores(self) -> int:
        reserved = ray.get_runtime_context().get_assigned_resources() if self.is_actor() else {}
        return max(int(reserved.get("CPU", 1)), 1)

    def _device(self, name: str, gpu_seats: str | None) -> str:
        from trainables.training.device import cuda_fault, take_gpu_seat

        self.notice = None
        if gpu_seats and take_gpu_seat(gpu_seats):
            if not (fault := cuda_fault()):
                return "cuda"
            self.notice = f"Training on the CPU, because {fault}."
        return "cuda" if name == "auto" and self.is_actor() and ray.get_gpu_ids() else name

    def _single_result(self, row: dict[str, float] | None) -> dict[str, Any]:
        from trainables.conclusions.finishing import finish

        if failure := self.pack.members[0].failure:
            raise RunError(f"A plug-in failed:\n{failure}")
        if row is None:
            raise FloatingPointError(f"The run {DIVERGED}: its loss is not finite in epoch {self.pack.epoch}.")
        return _signals(row, self.pack.problem.table) | (_ending(finish(self.pack, 0)) if self.pack.done else {})

    def _pack_result(self, rows: list[dict[str, float] | None]) -> dict[str, Any]:
        from trainables.conclusions.finishing import finish_all

        if not self.pack.done:
            return {"members": rows}
        return {"members": rows} | self._pack_ending(finish_all(self.pack), str(self.pack.device))

    def _pack_ending(self, outcomes: list["Outcome"], device: str) -> dict[str, Any]:
        worker = {
            "node": ray.get_runtime_context().get_node_id(),
            "process": os.getpid(),
            "gpus": [str(gpu) for gpu in ray.get_gpu_ids()],
            "device": device,
            "resumed_after_epoch": self.resumed_after_epoch,
        }
        return {"outcomes": [outcome.to_bytes() for outcome in outcomes], "worker": json.dumps(worker)}


def _signals(row: dict[str, float], table: Table) -> dict[str, Any]:
    return {SIGNAL + name: value for name, value in row.items()} | {"table": json.dumps(TableFacts.of(table))}


def _ending(outcome: "Outcome") -> dict[str, Any]:
    packed = _Unprinted(zlib.compress(outcome.to_bytes()))
    return {**final_metrics(outcome.result), "diagnosis": outcome.result.diagnosis, "outcome": packed}
