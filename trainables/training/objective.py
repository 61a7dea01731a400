"""The gradient of F + λ_v·V + λ_h·H for every member of a pack, on one batch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from trainables.backbones.interface import build_backbone
from trainables.backbones.losses import CROSS_ENTROPY, anchor, anchor_slope, per_member
from trainables.config import RunConfig
from trainables.controllers.interface import Weights
from trainables.training import penalties
from trainables.training.batches import Batch, Sampler
from trainables.training.network import Network, Trace
from trainables.training.problem import Problem

Combine = Callable[[float, float, float], tuple[float, float]]
ALL = slice(None)


@dataclass(frozen=True)
class PackWeights:
    """All members' weights for one epoch. None: no member uses that term."""

    lambda_v: Tensor | None
    lambda_h: Tensor | None
    tilt: Tensor | None
    surgery: dict[int, Combine]


@dataclass(frozen=True)
class Pass:
    """One batch through the pack, as far as the derivatives by the logits."""

    trace: Trace
    scores: Tensor
    gate: Tensor
    pseudo_labels: Tensor
    base_slope: Tensor
    violation: Tensor
    violation_slope: Tensor


class Objective:
    def __init__(self, problem: Problem, config: RunConfig, device: torch.device) -> None:
        self.config, self.device = config, device
        self.backbone = build_backbone(config)
        self.sampler = Sampler(problem, config, self.backbone, device)
        self.network = Network(problem.encoder.width, config.training.hidden_units, len(problem.prevalence), device)
        self.prior = self.network.matrix_mask * (config.training.prior / len(problem.split.labelled))
        self.thresholds = torch.tensor(problem.prevalence[:, None], dtype=torch.float32, device=device)
        self.gate_logit = math.log(config.backbone.confidence / (1 - config.backbone.confidence))

    def stack(self, weights: Sequence[Weights], combines: Sequence[Combine]) -> PackWeights:
        def column(values: list[float]) -> Tensor | None:
            return self._tensor(values).view(-1, 1, 1) if any(values) else None

        tilt = None
        if tilted := [member.tilt for member in weights if member.tilt]:
            zeros = [[0.0] * len(groups) for groups in tilted[0]]
            tilt = self._tensor([member.tilt or zeros for member in weights])
        return PackWeights(
            column([0.0 if member.surgery else member.lambda_v for member in weights]),
            column([member.lambda_h for member in weights]),
            tilt,
            {index: combines[index] for index, member in enumerate(weights) if member.surgery},
        )

    def forward(self, parameters: Tensor, teacher: Tensor | None, batch: Batch, epoch: int) -> Pass:
        rows, backbone = self.sampler, self.backbone
        trace = self.network.forward(parameters, batch.inputs, batch.dropout)
        scores = trace.logits.sigmoid()
        if teacher is None:
            taught = trace.logits[..., rows.weak]
        else:
            taught = self.network.forward(teacher, batch.inputs[rows.weak], name="teacher").logits
        gate = taught.abs().ge_(self.gate_logit)
        pseudo_labels = backbone.targets(taught)

        slope = torch.zeros_like(scores)
        supervised = CROSS_ENTROPY.slope(scores[..., rows.labelled], batch.targets)
        slope[..., rows.labelled] = supervised * (batch.known / supervised.shape[2])
        weight = self.config.backbone.unsupervised_weight * backbone.ramp(epoch) / gate.shape[2]
        slope[..., rows.student] = backbone.loss.slope(scores[..., rows.student], pseudo_labels) * gate * weight
        slope[..., rows.weak].add_(self.config.training.anchor * anchor_slope(scores[..., rows.weak], self.thresholds))
        violation = penalties.violation(scores[..., rows.compared], batch.contrasts)
        return Pass(trace, scores, gate, pseudo_labels, slope, *violation)

    def gradient(self, parameters: Tensor, result: Pass, batch: Batch, weights: PackWeights) -> Tensor:
        rows, slope = self.sampler, result.base_slope.clone()
        logits, scores = result.trace.logits[..., rows.weak], result.scores[..., rows.weak]
        if weights.lambda_v is not None:
            slope[..., rows.compared].add_(weights.lambda_v * result.violation_slope)
        if weights.lambda_h is not None:
            slope[..., rows.weak].add_(weights.lambda_h * penalties.entropy_slope(logits, scores))
        if weights.tilt is not None:
            slope[..., rows.weak].add_(penalties.tilt_slope(logits, weights.tilt, batch.membership, self.thresholds))
        gradient = self._with_prior(parameters, result, slope)
        for index, combine in weights.surgery.items():
            member = slice(index, index + 1)
            base, fairness = gradient[member], self._violation_gradient(result, member)
            products = torch.cat([_dot(base, base), _dot(base, fairness), _dot(fairness, fairness)])
            of_base, of_fairness = self._tensor(combine(*products.tolist()))
            base.mul_(of_base).add_(fairness * of_fairness)
        return gradient

    def probe(self, parameters: Tensor, result: Pass, batch: Batch) -> dict[str, Tensor]:
        """The losses and the gradients' alignment, for each member."""
        rows, logits = self.sampler, result.trace.logits
        weak = logits[..., rows.weak], result.scores[..., rows.weak]
        base = self._with_prior(parameters, result, result.base_slope)
        fairness = self._violation_gradient(result, ALL)
        entropy = self.network.backward(result.trace.part(ALL, rows.weak), penalties.entropy_slope(*weak))
        base_norm, fairness_norm, entropy_norm = (_dot(each, each).sqrt() for each in (base, fairness, entropy))
        supervised = CROSS_ENTROPY.value(logits[..., rows.labelled], batch.targets) * batch.known
        unsupervised = self.backbone.loss.value(logits[..., rows.student], result.pseudo_labels) * result.gate
        priors = _dot(parameters * self.prior, parameters) + self.config.training.anchor * anchor(
            weak[1], self.thresholds
        )
        return {
            "supervised_loss": per_member(supervised) + priors,
            "unsupervised_loss": per_member(unsupervised),
            "entropy": penalties.entropy(*weak),
            "fairness_alignment": _dot(fairness, base) / (fairness_norm * base_norm).clamp_min(1e-30),
            "entropy_alignment": _dot(entropy, base) / (entropy_norm * base_norm).clamp_min(1e-30),
            "base_gradient_norm": base_norm,
            "fairness_gradient_norm": fairness_norm,
        }

    def _with_prior(self, parameters: Tensor, result: Pass, slope: Tensor) -> Tensor:
        return self.network.backward(result.trace, slope).addcmul_(parameters, self.prior, value=2)

    def _violation_gradient(self, result: Pass, members: slice) -> Tensor:
        trace = result.trace.part(members, self.sampler.compared)
        return self.network.backward(trace, result.violation_slope[members])

    def _tensor(self, values: Sequence[object]) -> Tensor:
        # Through double precision, so that a huge weight becomes infinite and fails its own run only.
        return torch.tensor(values, dtype=torch.float64).to(self.device, torch.float32)


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(1)
