"""Losses per element, each with its derivative by the logit. Tests hold these to autograd."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor
from torch.nn.functional import softplus


@dataclass(frozen=True)
class Loss:
    value: Callable[[Tensor, Tensor], Tensor]  # of logits and targets
    slope: Callable[[Tensor, Tensor], Tensor]  # of scores and targets


CROSS_ENTROPY = Loss(
    value=lambda logits, targets: softplus(logits) - targets * logits,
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
