"""The one training loop. It trains runs that differ only in their controller as stacked weights."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import torch
from safetensors import safe_open
from safetensors.torch import save_file
from torch import Tensor

from trainables.config import METHOD_VERSION, RunConfig
from trainables.controllers.interface import DecisionSignals
from trainables.data.compared import compared_groups
from trainables.errors import InputError
from trainables.model.layers import Network
from trainables.problem.prepared import Problem, prepare
from trainables.problem.scoring import Scorer
from trainables.problem.teaching import with_soft_labels
from trainables.training import penalties
from trainables.training.device import reproducible_cpu, resolve_device
from trainables.training.engine import Engine, Orders, Step, gate_signals
from trainables.training.fast import FastEngine
from trainables.training.member import Member
from trainables.training.monitor import Monitor
from trainables.training.plain import PlainEngine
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
        with self._guarding_plugins():
            self.problem = with_soft_labels(problem, self.config, cores=self.cores)
            with reproducible_cpu():
                kind = FastEngine if self.config.fits_the_fast_engine else PlainEngine
                self.engine: Engine = kind(self.problem, self.config, self.device)
                self.tensors = self._initial_tensors()
            self.monitor = Monitor(self.problem, self.engine)
            self.steering = Steering(self.problem, self.config.seed, self.device)

    def _initial_tensors(self) -> dict[str, Tensor]:
        """One row serves all members until the warm-up ends. `warm` keeps the average as it was then."""
        table, penalty = self.problem.table, self.config.penalty
        tensors = self.engine.initial_state() | self.engine.labeller.initial_state()
        parameters = tensors["parameters"]
        tensors |= {name: torch.zeros_like(parameters) for name in ("average", "kept", "warm")}
        if self.engine.backbone.teacher == "copy":
            tensors["teacher"] = parameters.clone()
        if penalty.estimate == "running" and penalty.compares_means:
            comparisons = len(compared_groups(table).names) * max(len(penalty.conditions), 1)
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
        with reproducible_cpu(), self._guarding_plugins():
            if self.epoch == self.config.training.warmup_epochs:
                self.tensors["warm"] = self.tensors["average"]
                self.tensors = {name: torch.cat([one] * len(self.members)) for name, one in self.tensors.items()}
            self.epoch += 1
            self._end_epoch(self._take_steps())
            if self.done:
                self.engine.release()

    def network(self, index: int, which: str = "kept") -> Network:
        """A member's network: that of the epoch that it keeps, or the `warm` one."""
        return self.engine.trained(self.tensors[which][index : index + 1])

    def warm_scorer(self, index: int) -> Scorer:
        """A member's network before any penalty. Members share it, and so its calibration, if they shared a warm-up."""
        weights = self.tensors["warm"][index].cpu().numpy().tobytes()
        if weights not in self._warm_scorers:
            self._warm_scorers[weights] = Scorer(self.problem, self.network(index, "warm"))
        return self._warm_scorers[weights]

    def _take_steps(self) -> dict[str, Tensor]:
        engine, training, tensors = self.engine, self.config.training, self.tensors
        engine.begin_epoch([self._orders(index) for index in range(len(tensors["parameters"]))])
        meter, passed = penalties.ViolationMeter(self.config.penalty), []
        batches = engine.sampler.epoch(self.epoch)
        for number in range((self.epoch - 1) * training.steps + 1, self.epoch * training.steps + 1):
            step = Step(self.epoch, number, self._learning_rate(number))
            passed_now, found, present = engine.step(tensors, next(batches), step)
            self._follow_parameters(number)
            if "running" in tensors:
                penalties.follow(tensors["running"].view_as(found), found, present, self.config.penalty)
            meter.add(found, present)
            passed.append(passed_now)
        measured = {"violation": meter.value(), **gate_signals(passed, len(self.problem.prevalence), training.ess_span)}
        measured |= engine.probe(tensors, next(batches), step)
        # An overflowing moment freezes the weights without a NaN. That is a divergence too.
        measured["supervised_loss"] += 0 * tensors["second_moment"].amax(1)
        return measured

    def _orders(self, index: int) -> Orders:
        member, on_decisions = self.members[index], None
        if member.steers and any(member.weights.multipliers):
            cutoffs = self.tensors["cutoffs"][index]
            on_decisions = self.steering.penalty(member.config, member.weights.multipliers, cutoffs)
        return Orders(member.weights, member.combine if member.weights.surgery else None, on_decisions)

    def _learning_rate(self, step: int) -> float:
        training = self.config.training
        rate = training.learning_rate * (self.config.backbone.taught_pace if self.problem.soft_labels else 1)
        if not self.config.decision.blind:
            return rate
        # No price will correct a blind model's decisions, so they must come to rest.
        steps_left = training.epochs * training.steps - step + 1
        return rate * min(steps_left / ((training.epochs - training.warmup_epochs) * training.steps), 1)

    def _follow_parameters(self, step: int) -> None:
        training, tensors = self.config.training, self.tensors
        tensors["average"].lerp_(tensors["parameters"], max(1 - training.average_decay, 1 / step))
        if "teacher" in tensors and (share := self.engine.backbone.teacher_share(step)):
            tensors["teacher"].lerp_(tensors["parameters"], share)

    def _end_epoch(self, signals: dict[str, Tensor]) -> None:
        parameters = self.tensors["average"]
        warming = self.epoch <= self.config.training.warmup_epochs
        warm = None if warming else self.tensors["warm"][:1]
        signals |= self.monitor.signals(self.tensors, warm)
        measured = [dict(zip(signals, row, strict=True)) for row in torch.stack(list(signals.values()), 1).tolist()]
        for index, member in enumerate(self.members):
            row = min(index, len(parameters) - 1)
            if row in self.engine.errors:
                member.fail(self.engine.errors[row])
            decisions = None
            if member.steers and not warming and all(map(math.isfinite, measured[row].values())):
                decisions = self._measure_decisions(index, measured[row]["group_spread"])
            if not member.diverged and member.end_epoch(measured[row], decisions):
                self.tensors["kept"][row] = parameters[row]

    def _measure_decisions(self, index: int, group_spread: float) -> DecisionSignals:
        scorer = Scorer(self.problem, self.network(index, "average"), before_penalty=self.warm_scorer(0))
        signals, cutoffs = self.steering.measure(self.members[index].config, scorer, group_spread)
        self.tensors["cutoffs"][index] = cutoffs
        return signals

    @contextmanager
    def _guarding_plugins(self) -> Iterator[None]:
        """A plug-in's error ends the runs that use it, which are this pack's, and is not retried."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if not self.config.shares_a_plugin:
                raise
            for member in self.members:
                if not member.diverged:
                    member.fail(error)

    def save(self, folder: Path) -> None:
        state = {
            "format": CHECKPOINT_FORMAT,
            "method_version": self.config.version,
            "runs": self._identities([member.config for member in self.members]),
            "epoch": self.epoch,
            "prior_labels": self.engine.prior_labels,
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
        self.engine.prior_labels = state.get("prior_labels", 1)  # up to format 3, it knew no least number
        self.epoch = state["epoch"]
        for member, stored in zip(self.members, state["members"], strict=True):
            member.load_state_dict(stored)

    def _upgraded(self, saved: dict[str, Tensor], checkpoint_format: int) -> dict[str, Tensor]:
        if checkpoint_format < 2:
            saved["warm"] = saved["average"].clone()  # it has none, so its groups are watched from here
        if checkpoint_format < 3 and isinstance(self.engine, FastEngine):  # which was then the only one
            for name in saved.keys() - {"running", "cutoffs"}:
                saved[name] = self.engine.network.reordered(saved[name])
        return saved

    def _identities(self, configs: Sequence[RunConfig]) -> list[str]:
        return [config.training_identity(self.problem.table.fingerprint) for config in configs]
