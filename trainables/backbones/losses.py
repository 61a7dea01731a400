"""Losses per element, each with its derivative by the logit. Tests hold these to autograd."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Loss:
    value: Callable[[Tensor, Tensor], Tensor]  # of logits and targets
    slope: Callable[[Tensor, Tensor], Tensor]  # of scores and targets


CROSS_ENTROPY = Loss(
    value=lambda logits, targets: logits.relu() + logits.abs().neg().exp().log1p() - targets * logits,
    slope=lambda scores, targets: scores - targets,
)
SQUARED_ERROR = Loss(
    value=lambda logits, targets: (logits.sigmoid() - targets).square(),
    slope=lambda scores, targets: 2 * (scores - targets) * sigmoid_slope(scores),
)


def sigmoid_slope(scores: Tensor) -> Tensor:
    return scores * (1 - scores)


def per_member(elements: Tensor) -> Tensor:
    """Members × labels × rows, summed over labels and averaged over rows."""
    return elements.flatten(1).sum(1) / elements.shape[2]


def anchor(scores: Tensor, prevalence: Tensor) -> Tensor:
    """Σ (mean score − x)² / 2x(1 − x) over labels of prevalence x: their KL divergence, to second order."""
    return per_member((scores.mean(2, keepdim=True) - prevalence).square() / (2 * sigmoid_slope(prevalence)))


def anchor_slope(scores: Tensor, prevalence: Tensor) -> Tensor:
    """By the scores. It is the same for every row."""
    return (scores.mean(2, keepdim=True) - prevalence) / (sigmoid_slope(prevalence) * scores.shape[2])
