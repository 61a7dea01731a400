"""A pack of two-hidden-layer MLPs, held as one members × parameters tensor.

The backward pass is written out, so that it can reuse its buffers: autograd allocates afresh on each step,
which at this size costs as much as the arithmetic. Logits are members × labels × rows. In that layout
a member's result does not depend, even in the last bit, on the size of its pack.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.optim.adamw import adamw

from trainables.data.table import Array
from trainables.training.device import as_tensor
from trainables.training.inputs import Inputs
from trainables.training.products import product

# Each member's parameters fill whole vector registers, so that no element takes a scalar code path.
ALIGNMENT = 64
ROW_BLOCK = 32  # rows come in multiples of this, for the same reason
MOMENTS = ("first_moment", "second_moment")  # the names of AdamW's state


class Layers(NamedTuple):
    """Views of the parameters. Each has an axis of members first."""

    first: Tensor  # inputs × units, so that one input's weights lie together; the bias is its last row
    second: Tensor  # units × units below
    second_bias: Tensor
    output: Tensor  # labels × units
    output_bias: Tensor


@dataclass(frozen=True)
class Trace:
    """A forward pass. It is valid until the next pass of the same name."""

    layers: Layers
    inputs: Inputs
    first: Tensor  # the first layer's activations: members × rows × units
    second: Tensor  # members × units × rows
    logits: Tensor
    dropout: Tensor | None

    def part(self, members: slice, rows: slice) -> "Trace":
        """Of a pass whose members share their inputs."""
        return Trace(
            Layers(*(layer[members] for layer in self.layers)),
            self.inputs[rows],
            self.first[members, rows],
            self.second[members, :, rows],
            self.logits[members, :, rows],
            None if self.dropout is None else self.dropout[..., rows],
        )


class Network:
    def __init__(self, inputs: int, hidden: int, labels: int, device: torch.device) -> None:
        self.inputs, self.hidden, self.device = inputs, hidden, device
        self.shapes = [(inputs + 1, hidden), (hidden, hidden), (hidden, 1), (labels, hidden), (labels, 1)]
        self.sizes = [rows * columns for rows, columns in self.shapes]
        self.sizes.append(-sum(self.sizes) % ALIGNMENT)
        self.matrix_mask = torch.zeros(1, sum(self.sizes), dtype=torch.float32, device=device)
        for matrix in self._as_stored(self.matrix_mask)[::2]:
            matrix.fill_(1)
        self._buffers: dict[str, Tensor] = {}

    def initial_parameters(self, prevalence: Array, random: np.random.Generator) -> Tensor:
        """PyTorch's default for linear layers, and an output bias that predicts the prevalence."""
        parameters = torch.zeros_like(self.matrix_mask)
        layers = self._as_stored(parameters)
        for matrix, bias in zip(layers[::2], layers[1::2], strict=True):
            bound = 1 / math.sqrt(matrix.shape[2])
            matrix.copy_(as_tensor(random.uniform(-bound, bound, matrix.shape), self.device))
            bias.copy_(as_tensor(random.uniform(-bound, bound, bias.shape), self.device))
        layers[-1].copy_(torch.from_numpy(prevalence).logit()[None, :, None])
        return parameters

    def layers(self, parameters: Tensor) -> Layers:
        pieces = parameters.split_with_sizes(self.sizes, dim=1)
        return Layers(*(piece.view(-1, *shape) for piece, shape in zip(pieces, self.shapes, strict=False)))

    def arrays(self, parameters: Tensor) -> list[Array]:
        """One member's layers, as a model stores them."""
        return [layer[0].cpu().numpy().copy() for layer in self._as_stored(parameters)]

    def reordered(self, parameters: Tensor) -> Tensor:
        """From parameters whose first matrix is units × inputs."""
        size = self.hidden * self.inputs
        first = parameters[:, :size].view(-1, self.hidden, self.inputs)
        return torch.cat([first.mT.flatten(1), parameters[:, size:]], dim=1)

    def forward(self, parameters: Tensor, inputs: Inputs, dropout: Tensor | None = None, name: str = "") -> Trace:
        """`dropout` is 2 × units × rows. It may have an axis of members too, after the first."""
        layers = self.layers(parameters)
        first = inputs.times(layers.first).relu_()
        if dropout is not None:
            first.mul_(dropout[0].mT)

        second = product(layers.second, first.mT, out=self._buffer(name, first.mT.shape))
        second.add_(layers.second_bias).relu_()
        if dropout is not None:
            second.mul_(dropout[1])

        logits = product(layers.output, second).add_(layers.output_bias)
        return Trace(layers, inputs, first, second, logits, dropout)

    def backward(self, trace: Trace, slope: Tensor) -> Tensor:
        """The parameters' gradient, given the loss's derivative by the logits."""
        layers, dropout = trace.layers, trace.dropout
        of_output = [product(slope, trace.second.mT), slope.sum(2)]

        slope = product(layers.output.mT, slope, out=self._buffer("second slope", trace.second.shape))
        _through_relu(slope, trace.second, None if dropout is None else dropout[1])
        of_second = [product(slope, trace.first), slope.sum(2)]

        slope = product(slope.mT, layers.second, out=self._buffer("first slope", trace.first.shape))
        _through_relu(slope, trace.first, None if dropout is None else dropout[0].mT)
        of_first = trace.inputs.transposed_times(slope)

        padding = slope.new_zeros(len(slope), self.sizes[-1])
        return torch.cat([each.flatten(1) for each in (of_first, *of_second, *of_output, padding)], dim=1)

    def free_buffers(self) -> None:
        self._buffers.clear()

    def _as_stored(self, parameters: Tensor) -> list[Tensor]:
        """Views: matrix, bias, matrix, bias, matrix, bias. Each has one row for each of its outputs."""
        first, *others = self.layers(parameters)
        return [first[:, :-1].mT, first[:, -1:].mT, *others]

    def _buffer(self, name: str, shape: tuple[int, ...]) -> Tensor:
        if name not in self._buffers:
            self._buffers[name] = self.matrix_mask.new_empty(0)
        return self._buffers[name].resize_(shape)  # which keeps its room when it shrinks


def _through_relu(slope: Tensor, activations: Tensor, dropout: Tensor | None) -> None:
    torch.ops.aten.threshold_backward.grad_input(slope, activations, 0, grad_input=slope)
    if dropout is not None:
        slope.mul_(dropout)


def adamw_step(state: dict[str, Tensor], gradient: Tensor, step: int, rate: float, decay: float) -> None:
    """The functional form, so that the state stays in plain tensors. `step` counts from 1."""
    adamw(
        params=[state["parameters"]],
        grads=[gradient],
        exp_avgs=[state["first_moment"]],
        exp_avg_sqs=[state["second_moment"]],
        max_exp_avg_sqs=[],
        state_steps=[gradient.new_full((), step - 1)],  # it adds this step itself
        fused=True,
        amsgrad=False,
        beta1=0.9,
        beta2=0.999,
        lr=rate,
        weight_decay=decay,
        eps=1e-8,
        maximize=False,
    )
