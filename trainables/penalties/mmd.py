"""The squared MMD between each group's scores and all others', by the unbiased estimate of Gretton et al. (2012).

It is summed over groups, as V is. Being unbiased, it may fall below zero.
"""

from torch import Tensor

from trainables.penalties.kernels import KernelPenalty


class Mmd(KernelPenalty):
    def forward(self, scores: Tensor, groups: Tensor) -> Tensor:
        sums, sizes = self.block_sums(scores, groups)
        others = len(scores) - sizes
        within = sums.diagonal()
        across = sums.sum(1) - within
        among_others = sums.sum() - within - 2 * across
        squares = (
            within / (sizes * (sizes - 1)).clamp_min(1)
            + among_others / (others * (others - 1)).clamp_min(1)
            - 2 * across / (sizes * others).clamp_min(1)
        )
        return (squares * (sizes > 1) * (others > 1)).sum()
