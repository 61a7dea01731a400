"""The fast engine: the gradient of F + λ_v·V + λ_h·H, written out for all members of a pack at once.

It serves our own network at a depth of two, and the penalties on groups' means. Tests hold it to `plain.py`.

It is not compiled: with its element-wise work under `torch.compile`, a pack on COMPAS took 11% more processor time,
after 32 seconds of compiling. Nor does it use bfloat16, which a Zen 3 only emulates, and is then slower.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trainables.backbones.interface import LOSSES
from trainables.backbones.losses import CROSS_ENTROPY, anchor, anchor_slope, per_member
from trainables.config import RunConfig
from trainables.data.table import Array
from trainables.model.layers import Layered
from trainables.problem.prepared import Problem
from trainables.training import penalties
from trainables.training.batches import Batch
from trainables.training.device import as_tensor
from trainables.training.engine import Combine, Engine, Measured, Orders, Step, alignment, combined, dot
from trainables.training.inputs import Inputs
from trainables.training.labeller import State
from trainables.training.network import MOMENTS, ROW_BLOCK, Network, Trace, adamw_step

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
    contrasts: Tensor  # with an axis of members, if V is gated
    present: Tensor
    differences: Tensor
    pull: Tensor  # V's derivative by the differences
    entropy_factors: Tensor | None  # of each row, if H is gated

    def in_entropy(self, of_weak_rows: Tensor) -> Tensor:
        return of_weak_rows if self.entropy_factors is None else of_weak_rows * self.entropy_factors


class FastEngine(Engine):
    def __init__(self, problem: Problem, config: RunConfig, device: torch.device) -> None:
        super().__init__(problem, config, device)
        self.loss = LOSSES[self.backbone.loss]
        self.network = Network(problem.encoder.width, config.training.hidden_units, len(problem.prevalence), device)
        self.begin_epoch([])

    def initial_state(self) -> State:
        random = np.random.default_rng([self.config.seed, 1])
        parameters = self.network.initial_parameters(self.sampler.problem.prevalence, random)
        return {"parameters": parameters} | {name: torch.zeros_like(parameters) for name in MOMENTS}

    def begin_epoch(self, orders: Sequence[Orders]) -> None:
        def column(values: list[float]) -> Tensor | None:
            return as_tensor(values, self.device).view(-1, 1, 1) if any(values) else None

        self.prior = self.network.matrix_mask * self.prior_strength
        self.weights = PackWeights(
            column([0.0 if each.combine else each.weights.lambda_v for each in orders]),
            column([each.weights.lambda_h for each in orders]),
            {index: each.combine for index, each in enumerate(orders) if each.combine},
            {index: each.on_decisions for index, each in enumerate(orders) if each.on_decisions},
        )

    def step(self, state: State, batch: Batch, step: Step) -> Measured:
        result = self.forward(state, batch, step.epoch, observing=True)
        gradient = self.gradient(state["parameters"], result, self.weights)
        adamw_step(state, gradient, step.number, step.rate, self.config.training.weight_decay)
        return Measured(result.passed, result.differences, result.present)

    def logits(self, parameters: Tensor, inputs: Inputs) -> Tensor:
        return self.network.forward(parameters, inputs, name="monitor").logits

    def trained(self, parameters: Tensor) -> Layered:
        return Layered(self.network.arrays(parameters))

    def release(self) -> None:
        self.network.free_buffers()

    def forward(self, state: State, batch: Batch, epoch: int, observing: bool = False) -> Pass:
        """`state` holds the `parameters`, any `teacher` and `running` differences, and what the backbone remembers."""
        rows, parameters = self.sampler, state["parameters"]
        trace = self.network.forward(parameters, batch.inputs)
        scores = trace.logits.sigmoid()
        if batch.taught is not None:
            taught = batch.taught.expand(len(parameters), -1, -1)
        elif "teacher" in state:
            taught = self.network.forward(state["teacher"], batch.inputs[rows.weak], name="teacher").logits
        else:
            taught = trace.logits[..., rows.weak]
        if observing:
            self.labeller.observe(state, taught)
        gate = self.labeller.gate(state, taught)

        mask = gate if self.config.penalty.is_gated else None
        contrasts, present = batch.comparisons(mask)
        found = penalties.differences(scores[..., rows.compared], contrasts)
        running = state["running"].view_as(found) if "running" in state else None
        return Pass(
            batch=batch,
            trace=trace,
            scores=scores,
            gate=gate,
            passed=gate.sum(1),
            pseudo_labels=self.labeller.targets(state, taught),
            unsupervised_weight=self.config.backbone.unsupervised_weight * self.backbone.ramp(epoch) / gate.shape[2],
            contrasts=contrasts,
            present=present,
            differences=found,
            pull=penalties.direction(found, running, self.config.penalty),
            entropy_factors=None if mask is None else penalties.among_passed(mask),
        )

    def gradient(self, parameters: Tensor, result: Pass, weights: PackWeights) -> Tensor:
        gradient = self.network.backward(result.trace, self._slope(result, weights))
        gradient.addcmul_(parameters, self.prior, value=2)
        if result.batch.has_own_student:
            self._add_student_gradient(gradient, parameters, result)
        for index, combine in weights.surgery.items():
            member = slice(index, index + 1)
            combined(gradient[member], self._violation_gradient(result, member), combine)
        return gradient

    def probe(self, state: State, batch: Batch, step: Step) -> dict[str, Tensor]:
        rows, parameters, result = self.sampler, state["parameters"], self.forward(state, batch, step.epoch)
        logits, scores = result.trace.logits[..., rows.weak], result.scores[..., rows.weak]
        entropy_slope = penalties.through_sigmoid(result.in_entropy(penalties.entropy_slope(logits)), scores)
        alignments = alignment(
            base=self.gradient(parameters, result, UNPENALISED),
            fairness=self._violation_gradient(result, ALL),
            entropy=self.network.backward(result.trace.part(ALL, rows.weak), entropy_slope),
        )

        student = logits
        if batch.has_own_student:
            student = self.network.forward(parameters, self._student_view(batch), batch.dropout, "student").logits
        supervised = CROSS_ENTROPY.value(result.trace.logits[..., rows.labelled], batch.targets) * batch.known
        priors = dot(parameters * self.prior, parameters)
        priors += self.config.training.anchor * anchor(scores, self.thresholds)
        return {
            "supervised_loss": self.supervised_weight * per_member(supervised) + priors,
            "unsupervised_loss": per_member(self.loss.value(student, result.pseudo_labels) * result.gate),
            "entropy": per_member(result.in_entropy(CROSS_ENTROPY.value(logits, scores))),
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
            slope[..., rows.compared].add_(penalties.violation_slope(result.contrasts, pull))
        if weights.lambda_h is not None:
            entropy_slope = penalties.entropy_slope(result.trace.logits[..., rows.weak])
            weak.addcmul_(weights.lambda_h, result.in_entropy(entropy_slope))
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
        contrasts = result.contrasts[members] if self.config.penalty.is_gated else result.contrasts
        by_scores = penalties.violation_slope(contrasts, result.pull[members])
        slope = penalties.through_sigmoid(by_scores, result.scores[members, :, rows])
        return self.network.backward(result.trace.part(members, rows), slope)


def _add_to_members(gradient: Tensor, members: Array, addends: Tensor, weight: float) -> None:
    for member, addend in zip(members, addends, strict=True):
        gradient[member].add_(addend, alpha=weight)
