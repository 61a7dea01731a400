"""A module as plain matrices, where it is a chain of linear layers and ReLUs. Such a model needs no code to predict."""

import torch
from torch import Tensor, fx, nn

from trainables.data.table import Array

_RELUS = (nn.ReLU, torch.relu, nn.functional.relu, "relu")
_IDLE = (nn.Dropout, nn.Identity)  # once training is over
_TRIED_ROWS = 64

Layer = tuple[Tensor, Tensor]  # outputs × inputs, and the bias


def as_layers(module: nn.Module, inputs: int) -> list[Array] | None:
    """Matrix, bias, matrix, bias and so on, with batch norm folded in. None for any other kind of network."""
    steps = _steps(module)
    layers = None if steps is None else _folded(steps)
    if layers is None or not _agree(module, layers, inputs):
        return None
    return [each.contiguous().numpy().copy() for matrix, bias in layers for each in (matrix, bias[:, None])]


def _steps(module: nn.Module) -> list[object] | None:
    """The layers and functions that it applies, if each takes the result of the one before, and nothing else."""
    chain = nn.Sequential(module)  # so that a bare layer is a step too, and further arguments keep their defaults
    try:
        previous, *nodes = fx.Tracer().trace(chain).nodes
    except Exception:  # its code branches on its inputs, or does something else that cannot be traced
        return None
    steps = []
    for node in nodes:
        if node.args != (previous,):
            return None
        steps.append(chain.get_submodule(node.target) if node.op == "call_module" else node.target)
        previous = node
    return steps[:-1]  # the last returns the result


def _folded(steps: list[object]) -> list[Layer] | None:
    layers: list[Layer] = []
    is_linear = False  # whether the last step was, so that it can absorb this one
    for step in steps:
        if type(step) in _IDLE:
            continue
        if is_linear and (type(step) in _RELUS or step in _RELUS):
            is_linear = False
        elif (layer := _as_layer(step)) is None:
            return None
        elif is_linear:
            (matrix, bias), (below, bias_below) = layer, layers.pop()
            layers.append((matrix @ below, matrix @ bias_below + bias))
        else:
            layers.append(layer)
            is_linear = True
    return layers if is_linear else None


def _as_layer(step: object) -> Layer | None:
    if type(step) is nn.Linear:
        return step.weight.detach(), step.weight.new_zeros(
            step.out_features
        ) if step.bias is None else step.bias.detach()
    if type(step) is nn.BatchNorm1d and step.running_mean is not None and step.running_var is not None:
        scale = (step.running_var + step.eps).rsqrt() * (step.weight.detach() if step.affine else 1)
        return scale.diag(), (step.bias.detach() if step.affine else 0) - scale * step.running_mean
    return None


def _agree(module: nn.Module, layers: list[Layer], inputs: int) -> bool:
    """A hook may change what a layer does, and tracing does not show it."""
    values = torch.randn(_TRIED_ROWS, inputs, dtype=torch.float32)
    expected = module(values.clone())
    for depth, (matrix, bias) in enumerate(layers):
        values = nn.functional.linear(values.relu() if depth else values, matrix, bias)
    return torch.allclose(values, expected, rtol=1e-3, atol=1e-3)
