"""The fairness violation V and the entropy H, with their derivatives.

Scores are members × labels × rows. A *comparison* is one group against everyone, and its *difference* is
mean(p) − mean(p | group), one number for each label. V is the sum of the differences' norms.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trainables.backbones.losses import sigmoid_slope
from trainables.data.table import Array
from trainables.limits.kinds import Whom
from trainables.penalties import PenaltySettings
from trainables.training.device import as_tensor


def group_contrasts(membership: Array, population: Array | None = None) -> Array:
    """From shares of membership (… × groups × rows), the row weights that give each group's difference.

    `population` (… × groups × 1) holds the groups' true sizes, for rows that were not drawn in proportion to them.
    An absent group gets zeros, and so does a row with no group.
    """
    sizes = membership.sum(-1, keepdims=True)
    means = membership / np.where(sizes > 0, sizes, 1)
    weights = sizes if population is None else population * (sizes > 0)
    overall = (weights * means).sum(-2, keepdims=True) / np.maximum(weights.sum(-2, keepdims=True), 1)
    contrasts: Array = (overall - means) * (sizes > 0)
    return contrasts


def gated_contrasts(membership: Tensor, gate: Tensor) -> Tensor:
    """Those of the rows that pass each member's gate, by their weight there: members × groups × labels × rows."""
    counted = membership[:, None] * gate[:, None]
    sizes = counted.sum(3, keepdim=True)
    everyone = gate * membership.sum(0)
    overall = everyone / everyone.sum(2, keepdim=True).clamp_min(1e-12)
    return (overall[:, None] - counted / sizes.clamp_min(1e-12)) * (sizes > 1e-12)


def among_passed(gate: Tensor) -> Tensor:
    """Factors that turn a mean over all rows into one over those that pass."""
    return gate * (gate.shape[2] / gate.sum(2, keepdim=True).clamp_min(1))


def differences(scores: Tensor, contrasts: Tensor) -> Tensor:
    """Members × comparisons × labels. `contrasts` is comparisons × (labels or 1) × rows, or gated."""
    if _serve_all(contrasts) and scores.shape[1] > 1:  # for one label, the product's last bit would depend on the pack
        return torch.bmm(contrasts[:, 0].expand(len(scores), -1, -1), scores.mT)
    return (scores[:, None] * contrasts).sum(-1)


def violation(found: Tensor) -> Tensor:
    """Each member's V, from its differences."""
    return _norms(found).flatten(1).sum(1)


def direction(found: Tensor, running: Tensor | None, settings: PenaltySettings) -> Tensor:
    """V's derivative by the differences.

    The norm of a noisy mean is biased upwards by its noise, so taking the direction from the batch itself pays the
    network to remove a small group's variance. Taken from earlier batches, it leaves the penalty linear in this one.
    """
    if running is None:
        return found / _norms(found).clamp_min(1e-12)
    return running / _norms(running).clamp_min(settings.direction_floor)


def along_direction(found: Tensor, running: Tensor | None, settings: PenaltySettings) -> Tensor:
    """One member's V for autograd, whose derivative is then the `direction`."""
    return (direction(found.detach(), running, settings) * found).sum()


def follow(running: Tensor, found: Tensor, present: Tensor, settings: PenaltySettings) -> None:
    """Move the running differences toward this batch's, where it held the group."""
    running.add_((found - running).mul_(present * settings.direction_rate))


def violation_slope(contrasts: Tensor, pull: Tensor) -> Tensor:
    """By the scores, given the derivative by the differences."""
    if _serve_all(contrasts):
        return torch.bmm(pull.mT, contrasts[:, 0].expand(len(pull), -1, -1))
    return (pull[..., None] * contrasts).sum(1)


@dataclass(frozen=True)
class DecisionPenalty:
    """One member's penalty on decisions: Σ coefficient · a group's smooth rate (Cotter and others, 2019).

    A smooth rate counts each row by a sigmoid around the cut-off, whose width follows the logits' spread. So shrinking
    the scores earns nothing, as it does under V.
    """

    coefficients: dict[Whom, Tensor]  # by whom the rate counts: labels × groups
    cutoffs: Tensor  # labels × 1, as logits
    memberships: Callable[[Array], Array]  # from the table's rows to groups × rows
    width: float  # as a share of the logits' spread
    unmixing: Tensor | None = None  # for groups that are known by their chances: from those to the regression's shares

    def slope(self, logits: Tensor, rows: Array) -> Tensor:
        """By the logits, which are labels × `rows`."""
        groups = as_tensor(self.memberships(rows), logits.device)
        shares = groups if self.unmixing is None else self.unmixing @ groups
        width = (self.width * logits.std(1, keepdim=True)).clamp_min(1e-3)
        # Scaled to be 1 at the cut-off, so that a coefficient acts there like a price, whatever the width.
        nearness = 4 * sigmoid_slope(((logits - self.cutoffs) / width).sigmoid())
        pull = torch.zeros_like(logits)
        for whom, coefficients in self.coefficients.items():
            counted = whom.chance(logits.sigmoid())  # a row's own score stands in for a label that it lacks
            totals = (counted @ groups.mT).clamp_min(1e-6)
            pull += (coefficients / totals) @ shares * counted
        return pull * nearness


class ViolationMeter:
    """An epoch's V, from its batches' differences, or from their values of a penalty that has none."""

    def __init__(self, settings: PenaltySettings) -> None:
        self.settings = settings
        self.found: list[Tensor] = []
        self.present: list[Tensor] = []

    def add(self, found: Tensor, present: Tensor) -> None:
        self.found.append(found)
        self.present.append(present)

    def value(self) -> Tensor:
        """Products of different batches alone estimate a squared norm with no bias from their noise."""
        if not self.settings.compares_means:
            return (_total(self.found) / len(self.found)).flatten().clamp_min(0)
        if self.settings.estimate == "batch":
            return _total([violation(each) for each in self.found]) / len(self.found)
        count = _total(self.present)
        own = _total([each * each for each in self.found]) * (count > 1)
        squares = (_total(self.found).square() - own) / (count * (count - 1)).clamp_min(1)
        return squares.sum(2).clamp_min(0).sqrt().sum(1)


def entropy_slope(logits: Tensor) -> Tensor:
    """By the scores."""
    return logits * (-1 / logits.shape[2])


def through_sigmoid(slope: Tensor, scores: Tensor) -> Tensor:
    """From a derivative by the scores to one by the logits."""
    by_logits: Tensor = torch.ops.aten.sigmoid_backward(slope, scores)
    return by_logits


def _serve_all(contrasts: Tensor) -> bool:
    """Whether they are the same for every member and label."""
    return contrasts.ndim == 3 and contrasts.shape[1] == 1


def _norms(values: Tensor) -> Tensor:
    return values.square().sum(2, keepdim=True).sqrt()


def _total(parts: list[Tensor]) -> Tensor:
    """One after another, which a reduction over a stack would not be for every size of pack."""
    return sum(parts[1:], parts[0])
