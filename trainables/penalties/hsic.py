"""HSIC between scores and groups (Gretton et al., 2005), by the unbiased estimate of Song et al. (2012), equation 5.

The kernel on groups is 1 within a group, and else 0. Being unbiased, the estimate may fall below zero.
"""

from torch import Tensor

from trainables.penalties.kernels import KernelPenalty


class Hsic(KernelPenalty):
    def forward(self, scores: Tensor, groups: Tensor) -> Tensor:
        rows = len(scores)
        if rows < 4:
            return scores.new_zeros(())
        sums, sizes = self.block_sums(scores, groups)
        together = sums.diagonal().sum()
        apart = sums.sum() * (sizes * (sizes - 1)).sum() / ((rows - 1) * (rows - 2))
        mixed = (sums.sum(1) * (sizes - 1)).sum() * 2 / (rows - 2)
        return (together + apart - mixed) / (rows * (rows - 3))
