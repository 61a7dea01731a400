"""Our own network: hidden layers of one width, with ReLUs. At a depth of two, the fast engine trains the same."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from trainables.data.table import Array


class Mlp(nn.Module):
    def __init__(self, inputs: int, labels: int, width: int, depth: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.Linear(*sizes) for sizes in pairwise([inputs, *[width] * depth, labels]))

    def forward(self, inputs: Tensor, dropout: Tensor | None = None) -> Tensor:
        """`dropout` holds a factor for each hidden layer, row and unit."""
        *hidden, output = self.layers
        for depth, layer in enumerate(hidden):
            inputs = layer(inputs).relu()
            if dropout is not None:
                inputs = inputs * dropout[depth]
        logits: Tensor = output(inputs)
        return logits

    def initialise(self, prevalence: Array, random: np.random.Generator) -> None:
        """PyTorch's default, from the numbers that the fast engine draws, and a bias that predicts the prevalence."""
        parameters = list(self.parameters())
        for matrix, bias in zip(parameters[::2], parameters[1::2], strict=True):
            bound = 1 / math.sqrt(matrix.shape[1])
            for each in (matrix, bias):
                each.copy_(torch.from_numpy(random.uniform(-bound, bound, each.shape)))
        parameters[-1].copy_(torch.from_numpy(prevalence).logit())
