"""The gradient of F + λ_v·V + λ_h·H for every member of a pack, on one batch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from trainables.backbones import build_backbone
from trainables.backbones.interface import LOSSES
from trainables.backbones.losses import CROSS_ENTROPY, anchor, anchor_slope, per_member
from trainables.config import RunConfig
from trainables.controllers.interface import Weights
from trainables.data.table import Array
from trainables.problem.prepared import Problem
from trainables.training import penalties
from trainables.training.batches import Batch, Sampler
from trainables.training.device import as_tensor
from trainables.training.inputs import Inputs
from trainables.training.network import ROW_BLOCK, Network, Trace

Combine = Callable[[Tensor], Sequence[Any]]  # from ‖∇F‖², ∇F·∇V and ‖∇V‖² to the two gradients' coefficients
ALL = slice(None)


@dataclass(frozen=True)
class PackWeights:
    """All members' weights for one epoch. None: no member uses that term."""

    lambda_v: Tensor | None
    lambda_h: Tensor | None
    surgery: dict[int, Combine]
    on_decisions: dict[int, penalties.DecisionPenalty]


UNPENALISED = PackWeights(None, None, {}, {})


@dataclass(frozen=True)
class Pass:
    """One batch through the pack, with all that does not depend on the members' weights."""

    batch: Batch
    trace: Trace
    scores: Tensor
    gate: Tensor
    passed: Tensor  # members × rows: how many of each row's labels passed the gate
    pseudo_labels: Tensor
    unsupervised_weight: float  # of a pseudo-label that passed
    differences: Tensor
    pull: Tensor  # V's derivative by the differences


class Objective:
    def __init__(self, problem: Problem, config: RunConfig, device: torch.device) -> None:
        self.config, self.device = config, device
        self.backbone = build_backbone(config.backbone, config.training.steps)
        self.loss = LOSSES[self.backbone.loss]
        self.sampler = Sampler(problem, config, self.backbone, device)
        self.network = Network(problem.encoder.width, config.training.hidden_units, len(problem.prevalence), device)
        self.supervised_weight = 1.0
        if problem.soft_labels:  # it has learnt the true labels, so those get only the weight that λ_u leaves
            self.supervised_weight = max(1 - config.backbone.unsupervised_weight, 0.0)
        self.set_prior(config.training.prior_labels)
        self.thresholds = as_tensor(problem.prevalence[:, None], device)
        self.gate_logit = math.log(config.backbone.confidence / (1 - config.backbone.confidence))

    def set_prior(self, prior_labels: int) -> None:
        """It is shared among the labelled rows. Among a few dozen it would outweigh them all, and leave a constant."""
        self.prior_labels = prior_labels
        per_row = self.supervised_weight / max(len(self.sampler.labelled_rows), prior_labels)
        if self.sampler.problem.soft_labels:
            per_row = max(per_row, self.config.backbone.taught_prior / len(self.sampler.taught_rows))
        self.prior = self.network.matrix_mask * (self.config.training.prior * per_row)

    def stack(
        self,
        weights: Sequence[Weights],
        combines: Sequence[Combine],
        on_decisions: dict[int, penalties.DecisionPenalty] | None = None,
    ) -> PackWeights:
        def column(values: list[float]) -> Tensor | None:
            return as_tensor(values, self.device).view(-1, 1, 1) if any(values) else None

        return PackWeights(
            column([0.0 if member.surgery else member.lambda_v for member in weights]),
            column([member.lambda_h for member in weights]),
            {index: combines[index] for index, member in enumerate(weights) if member.surgery},
            on_decisions or {},
        )

    def forward(self, state: dict[str, Tensor], batch: Batch, epoch: int) -> Pass:
        """`state` holds the `parameters`, and any `teacher` and `running` differences."""
        rows, parameters = self.sampler, state["parameters"]
        trace = self.network.forward(parameters, batch.inputs)
        scores = trace.logits.sigmoid()
        if batch.taught is not None:
            taught = batch.taught.expand(len(parameters), -1, -1)
        elif "teacher" in state:
            taught = self.network.forward(state["teacher"], batch.inputs[rows.weak], name="teacher").logits
        else:
            taught = trace.logits[..., rows.weak]
        gate = self.backbone.gate(taught, self.gate_logit).to(scores.dtype)
        weight = self.config.backbone.unsupervised_weight * self.backbone.ramp(epoch) / gate.shape[2]

        found = penalties.differences(scores[..., rows.compared], batch.contrasts)
        running = state["running"].view_as(found) if "running" in state else None
        pull = penalties.direction(found, running, self.config.penalty)
        return Pass(batch, trace, scores, gate, gate.sum(1), self.backbone.targets(taught), weight, found, pull)

    def gradient(self, parameters: Tensor, result: Pass, weights: PackWeights) -> Tensor:
        gradient = self.network.backward(result.trace, self._slope(result, weights))
        gradient.addcmul_(parameters, self.prior, value=2)
        if result.batch.has_own_student:
            self._add_student_gradient(gradient, parameters, result)
        for index, combine in weights.surgery.items():
            member = slice(index, index + 1)
            base, fairness = gradient[member], self._violation_gradient(result, member)
            of_base, of_fairness = combine(
                torch.cat([_dot(base, base), _dot(base, fairness), _dot(fairness, fairness)])
            )
            base.mul_(of_base).add_(fairness * of_fairness)
        return gradient

    def probe(self, parameters: Tensor, result: Pass) -> dict[str, Tensor]:
        """The losses and the gradients' alignment, for each member."""
        rows, batch = self.sampler, result.batch
        logits, scores = result.trace.logits[..., rows.weak], result.scores[..., rows.weak]
        entropy_slope = penalties.through_sigmoid(penalties.entropy_slope(logits), scores)
        alignments = alignment(
            base=self.gradient(parameters, result, UNPENALISED),
            fairness=self._violation_gradient(result, ALL),
            entropy=self.network.backward(result.trace.part(ALL, rows.weak), entropy_slope),
        )

        student = logits
        if batch.has_own_student:
            student = self.network.forward(parameters, self._student_view(batch), batch.dropout, "student").logits
        supervised = CROSS_ENTROPY.value(result.trace.logits[..., rows.labelled], batch.targets) * batch.known
        priors = _dot(parameters * self.prior, parameters)
        priors += self.config.training.anchor * anchor(scores, self.thresholds)
        return {
            "supervised_loss": self.supervised_weight * per_member(supervised) + priors,
            "unsupervised_loss": per_member(self.loss.value(student, result.pseudo_labels) * result.gate),
            "entropy": penalties.entropy(logits, scores),
            **alignments,
        }

    def _slope(self, result: Pass, weights: PackWeights) -> Tensor:
        """By the logits of the one pass that all terms share."""
        rows, batch, logits, scores = self.sampler, result.batch, result.trace.logits, result.scores
        slope = penalties.through_sigmoid(self._slope_by_scores(result, weights), scores)
        if self.supervised_weight:
            errors = CROSS_ENTROPY.slope(scores[..., rows.labelled], batch.targets)
            slope[..., rows.labelled].addcmul_(errors, batch.known, value=self.supervised_weight / errors.shape[2])
        if not batch.has_own_student:
            errors = self.loss.slope(scores[..., rows.weak], result.pseudo_labels)
            slope[..., rows.weak].addcmul_(errors, result.gate, value=result.unsupervised_weight)
        for index, penalty in weights.on_decisions.items():
            slope[index, :, rows.compared] += penalty.slope(logits[index, :, rows.compared], batch.compared_rows)
        return slope

    def _slope_by_scores(self, result: Pass, weights: PackWeights) -> Tensor:
        """Of the anchor, V and H."""
        rows, slope = self.sampler, torch.zeros_like(result.scores)
        weak = slope[..., rows.weak]
        weak.add_(anchor_slope(result.scores[..., rows.weak], self.thresholds), alpha=self.config.training.anchor)
        if weights.lambda_v is not None:
            pull = weights.lambda_v * result.pull
            slope[..., rows.compared].add_(penalties.violation_slope(result.batch.contrasts, pull))
        if weights.lambda_h is not None:
            weak.addcmul_(weights.lambda_h, penalties.entropy_slope(result.trace.logits[..., rows.weak]))
        return slope

    def _student_view(self, batch: Batch) -> Inputs:
        return batch.inputs[self.sampler.weak] if batch.student is None else batch.student

    def _add_student_gradient(self, gradient: Tensor, parameters: Tensor, result: Pass) -> None:
        """Rows that pass no gate add nothing, so a member with few that do computes one block of rows alone.

        Each member's path follows from its own gate. A GPU would have to wait for that count, and takes all rows.
        """
        view, dropout = self._student_view(result.batch), result.batch.dropout
        targets, gate, weight = result.pseudo_labels, result.gate, result.unsupervised_weight
        can_skip = self.device.type == "cpu" and gate.shape[2] > ROW_BLOCK
        counts = np.count_nonzero(result.passed.numpy(), axis=1) if can_skip else None
        if counts is None or counts.min() > ROW_BLOCK:
            gradient.add_(self._learn(parameters, view, dropout, targets, gate), alpha=weight)
            return
        if len(many := np.flatnonzero(counts > ROW_BLOCK)):
            learnt = self._learn(parameters[many], view, dropout, targets[many], gate[many])
            _add_to_members(gradient, many, learnt, weight)
        if len(few := np.flatnonzero((counts > 0) & (counts <= ROW_BLOCK))):
            rows = np.argsort(result.passed.numpy()[few] == 0, kind="stable")[:, :ROW_BLOCK]
            dropout = None if dropout is None else dropout[..., rows].transpose(1, 2)
            chosen = (each[few[:, None], :, rows].mT for each in (targets, gate))
            _add_to_members(gradient, few, self._learn(parameters[few], view[rows], dropout, *chosen), weight)

    def _learn(self, parameters: Tensor, view: Inputs, dropout: Tensor | None, targets: Tensor, gate: Tensor) -> Tensor:
        trace = self.network.forward(parameters, view, dropout, "student")
        return self.network.backward(trace, self.loss.slope(trace.logits.sigmoid_(), targets).mul_(gate))

    def _violation_gradient(self, result: Pass, members: slice) -> Tensor:
        rows = self.sampler.compared
        by_scores = penalties.violation_slope(result.batch.contrasts, result.pull[members])
        slope = penalties.through_sigmoid(by_scores, result.scores[members, :, rows])
        return self.network.backward(result.trace.part(members, rows), slope)


def _add_to_members(gradient: Tensor, members: Array, addends: Tensor, weight: float) -> None:
    for member, addend in zip(members, addends, strict=True):
        gradient[member].add_(addend, alpha=weight)


def alignment(base: Tensor, fairness: Tensor, entropy: Tensor) -> dict[str, Tensor]:
    """The signals of ∇F, ∇V and ∇H, each members × parameters."""
    base_norm, fairness_norm, entropy_norm = (_dot(each, each).sqrt() for each in (base, fairness, entropy))
    return {
        "fairness_alignment": _dot(fairness, base) / (fairness_norm * base_norm).clamp_min(1e-30),
        "entropy_alignment": _dot(entropy, base) / (entropy_norm * base_norm).clamp_min(1e-30),
        "base_gradient_norm": base_norm,
        "fairness_gradient_norm": fairness_norm,
    }


def gate_signals(passed_by_batch: list[Tensor], labels: int, ess_span: str) -> dict[str, Tensor]:
    """Coverage and ESS, from how many of each row's labels passed the gate."""
    passed = torch.stack(passed_by_batch, 1)  # members × batches × rows
    spans = passed if ess_span == "batch" else passed.flatten(1)[:, None]
    ess = spans.sum(2).square() / spans.square().sum(2).clamp_min(1e-12)
    return {"coverage": passed.flatten(1).mean(1) / labels, "ess": ess.mean(1)}


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(1)
