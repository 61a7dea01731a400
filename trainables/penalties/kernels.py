"""What the kernel penalties share."""

import torch
from torch import Tensor, nn


class KernelPenalty(nn.Module):
    def __init__(self, labels: int, groups: int, bandwidth: float) -> None:
        super().__init__()
        self.groups, self.bandwidth = groups, bandwidth

    def block_sums(self, scores: Tensor, groups: Tensor) -> tuple[Tensor, Tensor]:
        """Groups × groups: the Gaussian kernel, summed over all pairs of two different rows. And the groups' sizes."""
        members = (groups[:, None] == torch.arange(self.groups, device=groups.device)).to(scores.dtype)
        scaled = (scores - scores.detach().mean(0)) / self.bandwidth
        halves = scaled.square().sum(1, keepdim=True) / 2
        ones = torch.ones_like(halves)
        # −‖a − b‖²/2 = a·b − ‖a‖²/2 − ‖b‖²/2, as one product.
        kernel = (torch.cat([scaled, -halves, ones], 1) @ torch.cat([scaled, ones, -halves], 1).T).exp()
        sizes = members.sum(0)
        return members.T @ kernel @ members - sizes.diag(), sizes
