"""What a pack asks of an engine, and what the plain and the fast one share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from trainables.backbones import build_backbone
from trainables.config import RunConfig
from trainables.controllers.interface import Weights
from trainables.model.layers import Network
from trainables.problem.prepared import Problem
from trainables.training.batches import Batch, Sampler
from trainables.training.device import as_tensor
from trainables.training.inputs import Inputs
from trainables.training.labeller import Labeller, State
from trainables.training.penalties import DecisionPenalty

Combine = Callable[[Tensor], Sequence[Any]]  # from ‖∇F‖², ∇F·∇V and ‖∇V‖² to the two gradients' coefficients


@dataclass(frozen=True)
class Orders:
    """What one member's controller asks for in an epoch."""

    weights: Weights
    combine: Combine | None = None  # in an epoch of surgery
    on_decisions: DecisionPenalty | None = None


class Step(NamedTuple):
    epoch: int
    number: int  # from 1, over all epochs
    rate: float


class Measured(NamedTuple):
    """Of one batch. Each has an axis of members first, though `present` may serve them all."""

    passed: Tensor  # how many of each row's labels passed the gate
    found: Tensor  # the groups' differences, or V itself for a penalty that has none
    present: Tensor  # whether the batch held the rows for each of those


class Engine(ABC):
    """It moves the pack's tensors, which have one row for each member. Members never influence each other."""

    def __init__(self, problem: Problem, config: RunConfig, device: torch.device) -> None:
        self.config, self.device = config, device
        self.backbone = build_backbone(config.backbone, config.training.steps)
        self.labeller = Labeller(self.backbone, len(problem.prevalence), device)
        self.sampler = Sampler(problem, config, self.backbone, device)
        self.thresholds = as_tensor(problem.prevalence[:, None], device)
        self.prior_labels = config.training.prior_labels
        self.supervised_weight = 1.0
        if problem.soft_labels:  # it has learnt the true labels, so those get only the weight that λ_u leaves
            self.supervised_weight = max(1 - config.backbone.unsupervised_weight, 0.0)
        self.errors: dict[int, BaseException] = {}  # what a plug-in raised for one row of the tensors alone

    @property
    def prior_strength(self) -> float:
        """It is shared among the labelled rows. Among a few dozen it would outweigh them all, and leave a constant."""
        per_row = self.supervised_weight / max(len(self.sampler.labelled_rows), self.prior_labels)
        if self.sampler.problem.soft_labels:
            per_row = max(per_row, self.config.backbone.taught_prior / len(self.sampler.taught_rows))
        return self.config.training.prior * per_row

    @abstractmethod
    def initial_state(self) -> State:
        """One member's `parameters`, and whatever else the engine needs."""

    @abstractmethod
    def begin_epoch(self, orders: Sequence[Orders]) -> None:
        """With one entry for each row of the tensors."""

    @abstractmethod
    def step(self, state: State, batch: Batch, step: Step) -> Measured:
        """One step of AdamW on F + λ_v·V + λ_h·H."""

    @abstractmethod
    def probe(self, state: State, batch: Batch, step: Step) -> dict[str, Tensor]:
        """Each member's losses, and its gradients' alignment. It changes nothing."""

    @abstractmethod
    def logits(self, parameters: Tensor, inputs: Inputs) -> Tensor:
        """Of one member, outside training: 1 × labels × rows."""

    @abstractmethod
    def trained(self, parameters: Tensor) -> Network:
        """One member's network, as a model holds it."""

    def release(self) -> None:  # noqa: B027
        """Training is over."""


def combined(base: Tensor, fairness: Tensor, combine: Combine) -> Tensor:
    """Gradient surgery on one member's ∇F, in place."""
    of_base, of_fairness = combine(torch.cat([dot(base, base), dot(base, fairness), dot(fairness, fairness)]))
    return base.mul_(of_base).add_(fairness * of_fairness)


def alignment(base: Tensor, fairness: Tensor, entropy: Tensor) -> dict[str, Tensor]:
    """The signals of ∇F, ∇V and ∇H, each members × parameters."""
    base_norm, fairness_norm, entropy_norm = (dot(each, each).sqrt() for each in (base, fairness, entropy))
    return {
        "fairness_alignment": dot(fairness, base) / (fairness_norm * base_norm).clamp_min(1e-30),
        "entropy_alignment": dot(entropy, base) / (entropy_norm * base_norm).clamp_min(1e-30),
        "base_gradient_norm": base_norm,
        "fairness_gradient_norm": fairness_norm,
    }


def gate_signals(passed_by_batch: list[Tensor], labels: int, ess_span: str) -> dict[str, Tensor]:
    """Coverage and ESS, from how many of each row's labels passed the gate."""
    passed = torch.stack(passed_by_batch, 1)  # members × batches × rows
    spans = passed if ess_span == "batch" else passed.flatten(1)[:, None]
    ess = spans.sum(2).square() / spans.square().sum(2).clamp_min(1e-12)
    return {"coverage": passed.flatten(1).mean(1) / labels, "ess": ess.mean(1)}


def dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(1)
