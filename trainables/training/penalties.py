"""The fairness violation V, the entropy H and max-dp's tilt, with their derivatives by the logits.

Tensors are members × labels × rows.
"""

import numpy as np
import torch
from torch import Tensor

from trainables.backbones.losses import CROSS_ENTROPY, per_member, sigmoid_slope
from trainables.data.table import Array

# The label values on which each notion compares groups. Demographic parity compares all rows.
CONDITIONS = {"dp": (), "eop": (1,), "eod": (1, 0)}


def group_contrasts(membership: Array) -> Array:
    """From 0/1 membership (… × groups × rows), row weights that give mean(p) − mean(p | group).

    An absent group gets zeros, and so does a row with no group.
    """
    sizes = membership.sum(-1, keepdims=True)
    overall = membership.sum(-2, keepdims=True) / np.maximum(sizes.sum(-2, keepdims=True), 1)
    contrasts: Array = (overall - membership / np.maximum(sizes, 1)) * (sizes > 0)
    return contrasts


def violation(scores: Tensor, contrasts: Tensor) -> tuple[Tensor, Tensor]:
    """V = Σ_k ‖mean(p) − mean(p | k)‖₂ and its derivative, which is zero where V is.

    `contrasts` is groups × (labels or 1) × rows, with the label weights multiplied in.
    """
    differences = (scores[:, None] * contrasts).sum(-1, keepdim=True)
    norms = differences.square().sum(2, keepdim=True).sqrt()
    slope = (differences / norms.clamp_min(1e-12) * contrasts).sum(1) * sigmoid_slope(scores)
    return norms.flatten(1).sum(1), slope


def entropy(logits: Tensor, scores: Tensor) -> Tensor:
    return per_member(CROSS_ENTROPY.value(logits, scores))


def entropy_slope(logits: Tensor, scores: Tensor) -> Tensor:
    return logits * sigmoid_slope(scores) / -logits.shape[2]


def tilt_slope(logits: Tensor, tilt: Tensor, membership: Tensor, thresholds: Tensor) -> Tensor:
    """Derivative of the rows' mean of tilt·σ(logit − logit of the threshold), a smooth selection rate.

    The factor 4t(1 − t) follows the cross-entropy's curvature at the threshold t, so that a tilt moves
    a rare label's decisions about as far as a common one's.
    """
    prices = torch.bmm(tilt, membership.expand(len(tilt), -1, -1)) * (4 * sigmoid_slope(thresholds))
    return prices * sigmoid_slope((logits - thresholds.logit()).sigmoid()) / logits.shape[2]
