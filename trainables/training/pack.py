"""The one training loop. It trains runs that differ only in their controller as stacked weights."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from safetensors import safe_open
from safetensors.torch import save_file
from torch import Tensor

from trainables.config import METHOD_VERSION, RunConfig
from trainables.controllers.interface import DecisionSignals
from trainables.data.table import Array
from trainables.errors import InputError
from trainables.problem.prepared import Problem, prepare
from trainables.problem.scoring import Scorer
from trainables.problem.teaching import with_soft_labels
from trainables.training import penalties
from trainables.training.device import reproducible_cpu, resolve_device
from trainables.training.member import Member
from trainables.training.monitor import Monitor
from trainables.training.network import adamw_step
from trainables.training.objective import Objective, gate_signals
from trainables.training.steering import Steering

CHECKPOINT_FORMAT = 4
CHECKPOINT_FILE = "pack.safetensors"


class Pack:
    def __init__(self, problem: Problem, configs: Sequence[RunConfig], device: str = "cpu", cores: int = 1) -> None:
        """Only a teacher uses more than one of the `cores`."""
        if len({config.pack_key() for config in configs}) != 1:
            raise InputError("A pack holds one or more runs that differ only in their controller and limit.")
        self.device = resolve_device(device)
        self.cores = cores
        self._start(problem, configs)

    def _start(self, problem: Problem, configs: Sequence[RunConfig]) -> None:
        self.problem, self.config, self.epoch = problem, configs[0], 0
        self.members = [Member(config) for config in configs]
        self.tensors: dict[str, Tensor] = {}
        self._warm_scorers: dict[bytes, Scorer] = {}
        with self._guarding_backbone():
            self.problem = with_soft_labels(problem, self.config, cores=self.cores)
            self.objective = Objective(self.problem, self.config, self.device)
            self.monitor = Monitor(self.problem, self.objective)
            self.steering = Steering(self.problem, self.config.seed, self.device)
            self.tensors = self._initial_tensors()

    def _initial_tensors(self) -> dict[str, Tensor]:
        """One row serves all members until the warm-up ends. `warm` keeps the average as it was then."""
        table, penalty = self.problem.table, self.config.penalty
        random = np.random.default_rng([self.config.seed, 1])
        parameters = self.objective.network.initial_parameters(self.problem.prevalence, random)
        names = ("first_moment", "second_moment", "average", "kept", "warm")
        tensors = {"parameters": parameters} | {name: torch.zeros_like(parameters) for name in names}
        if self.objective.backbone.teacher == "copy":
            tensors["teacher"] = parameters.clone()
        if penalty.estimate == "running":
            comparisons = len(table.groups.names) * max(len(penalties.CONDITIONS[penalty.name]), 1)
            tensors["running"] = parameters.new_zeros(1, comparisons * len(table.labels))
        if any(member.steers for member in self.members):
            tensors["cutoffs"] = parameters.new_zeros(1, len(table.labels))
        return tensors

    @property
    def done(self) -> bool:
        return self.epoch >= self.config.training.epochs or all(member.diverged for member in self.members)

    def train(self) -> "Pack":
        while not self.done:
            self.train_epoch()
        return self

    def train_epoch(self) -> None:
        with reproducible_cpu(), self._guarding_backbone():
            if self.epoch == self.config.training.warmup_epochs:
                self.tensors["warm"] = self.tensors["average"]
                self.tensors = {name: one.repeat(len(self.members), 1) for name, one in self.tensors.items()}
            self.epoch += 1
            self._end_epoch(self._take_steps())
            if self.done:
                self.objective.network.free_buffers()

    def layers(self, index: int, which: str = "kept") -> list[Array]:
        """A member's matrices and biases: those of the epoch that it keeps, or the `warm` ones."""
        return self.objective.network.arrays(self.tensors[which][index : index + 1])

    def warm_scorer(self, index: int) -> Scorer:
        """A member's network before any penalty. Members share it, and so its calibration, if they shared a warm-up."""
        layers = self.layers(index, "warm")
        weights = b"".join(layer.tobytes() for layer in layers)
        return self._warm_scorers.setdefault(weights, Scorer(self.problem, layers))

    def _take_steps(self) -> dict[str, Tensor]:
        objective, training, tensors = self.objective, self.config.training, self.tensors
        parameters = tensors["parameters"]
        stacked = self.members[: len(parameters)]
        weights = objective.stack(
            [each.weights for each in stacked], [each.combine for each in stacked], self._decision_penalties()
        )
        meter, passed = penalties.ViolationMeter(self.config.penalty), []
        batches = objective.sampler.epoch(self.epoch)
        for step in range((self.epoch - 1) * training.steps + 1, self.epoch * training.steps + 1):
            batch = next(batches)
            result = objective.forward(tensors, batch, self.epoch)
            self._optimise(objective.gradient(parameters, result, weights), step)
            if "running" in tensors:
                found = result.differences
                penalties.follow(tensors["running"].view_as(found), found, batch.present, self.config.penalty)
            meter.add(result.differences, batch.present)
            passed.append(result.passed)
        measured = {"violation": meter.value(), **gate_signals(passed, len(self.problem.prevalence), training.ess_span)}
        measured |= objective.probe(parameters, objective.forward(tensors, next(batches), self.epoch))
        # An overflowing moment freezes the weights without a NaN. That is a divergence too.
        measured["supervised_loss"] += 0 * tensors["second_moment"].amax(1)
        return measured

    def _decision_penalties(self) -> dict[int, penalties.DecisionPenalty]:
        found = {}
        for index, member in enumerate(self.members):
            if member.steers and any(member.weights.multipliers):
                cutoffs = self.tensors["cutoffs"][index]
                found[index] = self.steering.penalty(member.config, member.weights.multipliers, cutoffs)
        return found

    def _learning_rate(self, step: int) -> float:
        training = self.config.training
        rate = training.learning_rate * (self.config.backbone.taught_pace if self.problem.soft_labels else 1)
        if not self.config.decision.blind:
            return rate
        # No price will correct a blind model's decisions, so they must come to rest.
        steps_left = training.epochs * training.steps - step + 1
        return rate * min(steps_left / ((training.epochs - training.warmup_epochs) * training.steps), 1)

    def _optimise(self, gradient: Tensor, step: int) -> None:
        training, tensors = self.config.training, self.tensors
        adamw_step(tensors, gradient, step, self._learning_rate(step), training.weight_decay)
        tensors["average"].lerp_(tensors["parameters"], max(1 - training.average_decay, 1 / step))
        if "teacher" in tensors and (share := self.objective.backbone.teacher_share(step)):
            tensors["teacher"].lerp_(tensors["parameters"], share)

    def _end_epoch(self, signals: dict[str, Tensor]) -> None:
        parameters = self.tensors["average"]
        warming = self.epoch <= self.config.training.warmup_epochs
        warm = None if warming else self.tensors["warm"][:1]
        signals |= self.monitor.signals(parameters, self.tensors.get("teacher"), warm)
        measured = [dict(zip(signals, row, strict=True)) for row in torch.stack(list(signals.values()), 1).tolist()]
        for index, member in enumerate(self.members):
            row = min(index, len(parameters) - 1)
            decisions = None
            if member.steers and not warming and all(map(math.isfinite, measured[row].values())):
                decisions = self._measure_decisions(index, measured[row]["group_spread"])
            if not member.diverged and member.end_epoch(measured[row], decisions):
                self.tensors["kept"][row] = parameters[row]

    def _measure_decisions(self, index: int, group_spread: float) -> DecisionSignals:
        scorer = Scorer(self.problem, self.layers(index, "average"), before_penalty=self.warm_scorer(0))
        signals, cutoffs = self.steering.measure(self.members[index].config, scorer, group_spread)
        self.tensors["cutoffs"][index] = cutoffs
        return signals

    @contextmanager
    def _guarding_backbone(self) -> Iterator[None]:
        """A plug-in's error ends the runs that use it, which are this pack's, and is not retried."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if not self.config.backbone.origin:
                raise
            for member in self.members:
                member.fail(error)

    def save(self, folder: Path) -> None:
        state = {
            "format": CHECKPOINT_FORMAT,
            "method_version": self.config.version,
            "runs": self._identities([member.config for member in self.members]),
            "epoch": self.epoch,
            "prior_labels": self.objective.prior_labels,
            "members": [member.state_dict() for member in self.members],
        }
        save_file(self.tensors, folder / CHECKPOINT_FILE, metadata={"state": json.dumps(state)})

    def load(self, folder: Path) -> None:
        """A checkpoint of an earlier method carries on under that method's defaults."""
        with safe_open(folder / CHECKPOINT_FILE, framework="pt") as file:
            state = json.loads(file.metadata()["state"])
            saved = {name: file.get_tensor(name).to(self.device, copy=True) for name in file.keys()}  # noqa: SIM118
        version, configs = state.get("method_version", 1), [member.config for member in self.members]
        if state["format"] > CHECKPOINT_FORMAT or version > METHOD_VERSION:
            raise InputError(f"The checkpoint in {folder} comes from a newer opda. Upgrade to open it.")
        earlier = [config.in_version(version) for config in configs]
        if state["runs"] != self._identities(earlier):
            raise InputError(f"The checkpoint in {folder} belongs to other settings or data.")
        if version != self.config.version:
            self._start(prepare(self.problem.table, earlier[0]), earlier)
        if saved["average"].shape[1] != self.tensors["average"].shape[1]:
            return  # it gave an input to a value that few people have, so the run starts afresh
        self.tensors = self._upgraded(saved, state["format"])
        self.objective.set_prior(state.get("prior_labels", 1))  # up to format 3, it knew no least number
        self.epoch = state["epoch"]
        for member, stored in zip(self.members, state["members"], strict=True):
            member.load_state_dict(stored)

    def _upgraded(self, saved: dict[str, Tensor], checkpoint_format: int) -> dict[str, Tensor]:
        if checkpoint_format < 2:
            saved["warm"] = saved["average"].clone()  # it has none, so its groups are watched from here
        if checkpoint_format < 3:
            for name in saved.keys() - {"running", "cutoffs"}:
                saved[name] = self.objective.network.reordered(saved[name])
        return saved

    def _identities(self, configs: Sequence[RunConfig]) -> list[str]:
        return [config.training_identity(self.problem.table.fingerprint) for config in configs]
