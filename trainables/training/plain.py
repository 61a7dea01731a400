"""The paper's objective with autograd, for any network and penalty. Read `_terms` and `_step` beside its section 3.

Members take turns, so every tensor here is one run's: 1 × labels × rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, pad

from trainables.backbones.losses import SQUARED_ERROR, anchor
from trainables.config import RunConfig
from trainables.model.layers import Network
from trainables.networks.building import Blueprint, head_logits, mean_of_heads
from trainables.problem.prepared import Problem
from trainables.training import penalties
from trainables.training.batches import Batch
from trainables.training.coded_network import network_of
from trainables.training.device import seeded
from trainables.training.engine import Engine, Measured, Orders, Step, alignment, combined
from trainables.training.inputs import Inputs
from trainables.training.labeller import State, of_members
from trainables.training.modules import SharedModule, gradient_of
from trainables.training.violations import violation_for

Found = TypeVar("Found")


@dataclass(frozen=True)
class Terms:
    supervised: Tensor  # L_sup, with its two priors
    unsupervised: Tensor  # L_unsup(θ; M)
    base: Tensor  # F
    violation: Tensor  # V
    entropy: Tensor  # H
    compared_logits: Tensor
    measured: Measured


class PlainEngine(Engine):
    def __init__(self, problem: Problem, config: RunConfig, device: torch.device) -> None:
        super().__init__(problem, config, device)
        inputs, width = problem.encoder.width, config.training.hidden_units
        self.blueprint = Blueprint.of(config.network, inputs, width, problem.prevalence, config.seed)
        with seeded([config.seed], device):
            self.network = SharedModule(self.blueprint.build(), device)
            self.violation = violation_for(config.penalty, problem.table, device)
        named = self.network.module.named_parameters()
        self.matrices = [each for name, each in named if each.ndim == 2 and "weight" in name and each.requires_grad]
        self.orders: Sequence[Orders] = ()

    def _terms(self, state: State, batch: Batch, epoch: int, observing: bool) -> Terms:
        rows, training = self.sampler, self.config.training
        taught = None if batch.taught is None else batch.taught[None]
        if "teacher" in state:
            taught = self.logits(state["teacher"], batch.inputs[rows.weak])
        heads, student = self._forward(state["parameters"], batch)
        logits = mean_of_heads(heads)
        scores, weak = logits.sigmoid(), logits[..., rows.weak]

        with torch.no_grad():
            taught = weak.detach() if taught is None else taught
            if observing:
                self.labeller.observe(state, taught)
            gate, pseudo_labels = self.labeller.gate(state, taught), self.labeller.targets(state, taught)

        supervised = self.supervised_weight * _mean(
            _cross_entropy(heads[..., rows.labelled], batch.targets) * batch.known
        )
        supervised = supervised + self.prior_strength * sum(matrix.square().sum() for matrix in self.matrices)
        supervised = supervised + training.anchor * anchor(scores[..., rows.weak], self.thresholds)[0]
        unsupervised = _mean(_LOSSES[self.backbone.loss](student, pseudo_labels) * gate)
        base = supervised + self.config.backbone.unsupervised_weight * self.backbone.ramp(epoch) * unsupervised

        mask = gate if self.config.penalty.is_gated else None
        violation, found, present = self.violation(state, scores[..., rows.compared], batch, mask)
        entropies = _cross_entropy(weak, scores[..., rows.weak])
        entropy = _mean(entropies if mask is None else entropies * penalties.among_passed(mask))
        measured = Measured(gate.sum(1), found, present)
        return Terms(supervised, unsupervised, base, violation, entropy, logits[0, :, rows.compared], measured)

    def _step(self, state: State, batch: Batch, step: Step, orders: Orders) -> Measured:
        terms = self._terms(state, batch, step.epoch, observing=True)
        weights, parameters = orders.weights, self.network.parameters
        loss = terms.base
        if weights.lambda_v and not orders.combine:
            loss = loss + weights.lambda_v * terms.violation
        if weights.lambda_h:
            loss = loss + weights.lambda_h * terms.entropy
        if orders.on_decisions:
            slope = orders.on_decisions.slope(terms.compared_logits.detach(), batch.compared_rows)
            loss = loss + (slope * terms.compared_logits).sum()

        gradient = gradient_of(loss, parameters)
        if orders.combine:
            gradient = combined(gradient, gradient_of(terms.violation, parameters), orders.combine)
        self.violation.learn(state, terms.violation, step.number)
        self.network.descend(state, gradient, step.number, step.rate, self.config.training.weight_decay)
        return terms.measured

    def _probe(self, state: State, batch: Batch, step: Step, orders: Orders) -> dict[str, Tensor]:
        terms = self._terms(state, batch, step.epoch, observing=False)
        gradients = (
            gradient_of(each, self.network.parameters) for each in (terms.base, terms.violation, terms.entropy)
        )
        losses = {
            "supervised_loss": terms.supervised,
            "unsupervised_loss": terms.unsupervised,
            "entropy": terms.entropy,
        }
        return {name: loss.detach()[None] for name, loss in losses.items()} | alignment(*gradients)

    def _forward(self, parameters: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
        """Each head's logits on the batch, and on the student's view. They share one pass, and so batch norm."""
        inputs, weak = batch.inputs.matrix, self.sampler.weak
        own_view = inputs[weak] if batch.student is None else batch.student.matrix
        both = torch.cat([inputs, own_view] if batch.has_own_student else [inputs])
        dropout = [] if batch.dropout is None else [pad(batch.dropout, (len(inputs), 0), value=1.0).mT]
        output = self.network.load(parameters, training=True)(both, *dropout)
        heads = head_logits(output, len(both), len(self.thresholds))
        return heads[..., : len(inputs)], heads[..., slice(len(inputs), None) if batch.has_own_student else weak]

    def initial_state(self) -> State:
        return self.network.initial_state() | self.violation.initial_state()

    def begin_epoch(self, orders: Sequence[Orders]) -> None:
        self.orders = orders

    def step(self, state: State, batch: Batch, step: Step) -> Measured:
        return Measured(*map(torch.cat, zip(*self._in_turn(self._step, state, batch, step), strict=True)))

    def probe(self, state: State, batch: Batch, step: Step) -> dict[str, Tensor]:
        found = self._in_turn(self._probe, state, batch, step)
        return {name: torch.cat([each[name] for each in found]) for name in found[0]}

    def logits(self, parameters: Tensor, inputs: Inputs) -> Tensor:
        with torch.no_grad(), seeded([self.config.seed], self.device):
            output = self.network.load(parameters.nan_to_num(), training=False)(inputs.matrix.clone())
            return mean_of_heads(head_logits(output, len(inputs.matrix), len(self.thresholds))).contiguous()

    def trained(self, parameters: Tensor) -> Network:
        return network_of(self.network.load(parameters, training=False), self.blueprint)

    def _in_turn(
        self, work: Callable[[State, Batch, Step, Orders], Found], state: State, batch: Batch, step: Step
    ) -> list[Found]:
        """All members draw the same dropout. One that a plug-in fails on gets another's figures, which nobody reads."""
        found = {}
        for index, orders in enumerate(self.orders):
            if index in self.errors:
                continue
            try:
                with torch.enable_grad(), seeded([self.config.seed, step.number], self.device):
                    found[index] = work(of_members(state, slice(index, index + 1)), batch, step, orders)
            except (Exception, SystemExit) as error:
                if not self.config.shares_a_plugin or len(self.errors) == len(self.orders) - 1:
                    raise
                self.errors[index] = error
        return [found.get(index, found[min(found)]) for index in range(len(self.orders))]


def _cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    return binary_cross_entropy_with_logits(logits, targets.expand_as(logits), reduction="none")


def _mean(losses: Tensor) -> Tensor:
    """Summed over labels, and averaged over heads and rows."""
    return losses.sum() / (losses.shape[0] * losses.shape[2])


_LOSSES = {"cross-entropy": _cross_entropy, "squared-error": SQUARED_ERROR.value}
