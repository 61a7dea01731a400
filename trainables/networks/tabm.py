"""TabM (Gorishniy et al., 2025), from its authors' package: an ensemble of MLPs that share most of their weights.

It is far smaller than their default of 32 members of width 512, and reads our encoded inputs, with no embeddings.
"""

import numpy as np
import torch
from torch import Tensor, nn

from trainables.data.table import Array


class Tabm(nn.Module):
    def __init__(self, inputs: int, labels: int, width: int, depth: int, heads: int, dropout: float) -> None:
        import tabm  # here, since it brings more than other runs need

        super().__init__()
        self.ensemble = tabm.TabM.make(
            n_num_features=inputs, d_out=labels, d_block=width, n_blocks=depth, k=heads, dropout=dropout
        )

    def forward(self, inputs: Tensor) -> Tensor:
        """Rows × heads × labels."""
        logits: Tensor = self.ensemble(inputs)
        return logits

    def initialise(self, prevalence: Array, random: np.random.Generator) -> None:
        self.ensemble.output.bias.copy_(torch.from_numpy(prevalence).logit())
