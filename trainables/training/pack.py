"""The one training loop. It trains runs that differ only in their controller as stacked weights."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from safetensors import safe_open
from safetensors.torch import save_file
from torch import Tensor
from torch.optim.adamw import adamw

from trainables.config import RunConfig
from trainables.data.table import Array
from trainables.errors import InputError
from trainables.training.device import reproducible_cpu, resolve_device
from trainables.training.member import Member
from trainables.training.monitor import Monitor
from trainables.training.objective import Objective
from trainables.training.problem import Problem

CHECKPOINT_FORMAT = 1
CHECKPOINT_FILE = "pack.safetensors"


class Pack:
    def __init__(self, problem: Problem, configs: Sequence[RunConfig], device: str = "cpu") -> None:
        if len({config.pack_key() for config in configs}) != 1:
            raise InputError("A pack holds one or more runs that differ only in their controller.")
        self.problem, self.config = problem, configs[0]
        self.members = [Member(config) for config in configs]
        self.objective = Objective(problem, self.config, resolve_device(device))
        self.monitor = Monitor(problem, self.objective)
        self.epoch = 0
        random = np.random.default_rng([self.config.seed, 1])
        parameters = self.objective.network.initial_parameters(problem.prevalence, random)
        # One row serves all members until the warm-up ends.
        self.tensors = {"parameters": parameters}
        self.tensors |= {
            name: torch.zeros_like(parameters) for name in ("first_moment", "second_moment", "average", "kept")
        }
        if self.objective.backbone.teacher_blend:
            self.tensors["teacher"] = parameters.clone()

    @property
    def done(self) -> bool:
        return self.epoch >= self.config.training.epochs or all(member.diverged for member in self.members)

    def train(self) -> "Pack":
        while not self.done:
            self.train_epoch()
        return self

    def train_epoch(self) -> None:
        with reproducible_cpu():
            if self.epoch == self.config.training.warmup_epochs:
                self.tensors = {name: one.repeat(len(self.members), 1) for name, one in self.tensors.items()}
            self.epoch += 1
            self._end_epoch(self._take_steps())

    def kept_layers(self, index: int) -> list[Array]:
        """The matrices and biases of the epoch that a member keeps."""
        layers = self.objective.network.layers(self.tensors["kept"][index : index + 1])
        return [layer[0].cpu().numpy().copy() for layer in layers]

    def _take_steps(self) -> list[dict[str, float]]:
        objective, steps = self.objective, self.config.training.steps
        parameters, teacher = self.tensors["parameters"], self.tensors.get("teacher")
        stacked = self.members[: len(parameters)]
        weights = objective.stack([each.weights for each in stacked], [each.controller.combine for each in stacked])
        violation, gates = parameters.new_zeros(len(parameters)), []
        batches = objective.sampler.epoch(self.epoch)
        for step in range((self.epoch - 1) * steps + 1, self.epoch * steps + 1):
            batch = next(batches)
            result = objective.forward(parameters, teacher, batch, self.epoch)
            self._optimise(objective.gradient(parameters, result, batch, weights), step)
            violation += result.violation
            gates.append(result.gate.sum(1))
        batch = next(batches)
        passed = torch.cat(gates, dim=1)  # for each unlabelled row of the epoch, how many labels passed
        measured = {
            "violation": violation / steps,
            "coverage": passed.mean(1) / len(self.problem.prevalence),
            "ess": passed.sum(1).square() / passed.square().sum(1).clamp_min(1),
        }
        measured |= objective.probe(parameters, objective.forward(parameters, teacher, batch, self.epoch), batch)
        # An overflowing moment freezes the weights without a NaN. That is a divergence too.
        measured["supervised_loss"] += 0 * self.tensors["second_moment"].amax(1)
        return [dict(zip(measured, row, strict=True)) for row in torch.stack(list(measured.values()), 1).tolist()]

    def _optimise(self, gradient: Tensor, step: int) -> None:
        training, tensors = self.config.training, self.tensors
        # The functional form keeps the state in plain tensors, which can be repeated and saved.
        adamw(
            [tensors["parameters"]],
            [gradient],
            [tensors["first_moment"]],
            [tensors["second_moment"]],
            [],
            [gradient.new_full((), step - 1)],
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=training.learning_rate,
            weight_decay=training.weight_decay,
            eps=1e-8,
            maximize=False,
        )
        tensors["average"].lerp_(tensors["parameters"], max(1 - training.average_decay, 1 / step))
        if (blend := self.objective.backbone.teacher_blend) and (share := blend(step)):
            tensors["teacher"].lerp_(tensors["parameters"], share)

    def _end_epoch(self, measured: list[dict[str, float]]) -> None:
        parameters, teacher = self.tensors["average"], self.tensors.get("teacher")
        for row, values in enumerate(measured):
            values |= self.monitor.validate(parameters[row], None if teacher is None else teacher[row])
        for index, member in enumerate(self.members):
            if member.diverged:
                continue
            row = min(index, len(parameters) - 1)
            rates = self.monitor.selection_rates(parameters[row]) if member.controller.reads_selection_rates else ()
            if member.end_epoch(measured[row], rates, self.monitor.group_rows):
                self.tensors["kept"][row] = parameters[row]

    def save(self, folder: Path) -> None:
        state = {
            "format": CHECKPOINT_FORMAT,
            "runs": self._identities(),
            "epoch": self.epoch,
            "members": [member.state_dict() for member in self.members],
        }
        save_file(self.tensors, folder / CHECKPOINT_FILE, metadata={"state": json.dumps(state)})

    def load(self, folder: Path) -> None:
        with safe_open(folder / CHECKPOINT_FILE, framework="pt") as file:
            state = json.loads(file.metadata()["state"])
            if state["format"] > CHECKPOINT_FORMAT:
                raise InputError(f"The checkpoint in {folder} comes from a newer opda. Upgrade to open it.")
            if state["runs"] != self._identities():
                raise InputError(f"The checkpoint in {folder} belongs to other settings or data.")
            self.tensors = {name: file.get_tensor(name).to(self.objective.device, copy=True) for name in self.tensors}
        self.epoch = state["epoch"]
        for member, saved in zip(self.members, state["members"], strict=True):
            member.load_state_dict(saved)

    def _identities(self) -> list[str]:
        return [member.config.identity(self.problem.table.fingerprint) for member in self.members]
