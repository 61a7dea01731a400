"""Adversarial debiasing (Zhang et al., 2018), without its projection: a network guesses the group from the scores.

V is how far it beats a guess from the groups' shares alone, which bounds their mutual information from below.
"""

import torch
from torch import Tensor, nn

_HIDDEN_UNITS = 32


class Adversarial(nn.Module):
    def __init__(self, labels: int, groups: int) -> None:
        super().__init__()
        self.adversary = nn.Sequential(nn.Linear(labels, _HIDDEN_UNITS), nn.ReLU(), nn.Linear(_HIDDEN_UNITS, groups))

    def forward(self, scores: Tensor, groups: Tensor) -> Tensor:
        evidence = self.adversary(scores - scores.mean(0))
        shares = (groups[:, None] == torch.arange(evidence.shape[1], device=groups.device)).to(scores.dtype).mean(0)
        by_shares = shares.clamp_min(1e-12).log().expand_as(evidence)
        return nn.functional.cross_entropy(by_shares, groups) - nn.functional.cross_entropy(
            by_shares + evidence, groups
        )
