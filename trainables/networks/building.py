"""From a network's settings to its module, and from a module's output to logits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from trainables.data.table import Array
from trainables.networks import NetworkSettings, network_settings
from trainables.networks.mlp import Mlp
from trainables.networks.tabm import Tabm
from trainables.settings import own_constants

_BUILT_IN: dict[str, type[Mlp | Tabm]] = {"mlp": Mlp, "tabm": Tabm}


@dataclass(frozen=True, eq=False)
class Blueprint:
    """All that it takes to build a network again, in a form that can be pickled."""

    source: Any  # a built-in network's name, a plug-in with its files, or a class
    constants: dict[str, Any]
    inputs: int
    width: int  # of a built-in network
    prevalence: Array
    seed: int

    @classmethod
    def of(cls, settings: NetworkSettings, inputs: int, width: int, prevalence: Array, seed: int) -> "Blueprint":
        origin = settings.origin
        source = (origin.plugin or origin.implementation) if origin else settings.name
        return cls(source, own_constants(settings, NetworkSettings), inputs, width, prevalence, seed)

    def build(self) -> nn.Module:
        """It draws from PyTorch's generator, so seed that first."""
        name, settings = network_settings(self.source)
        labels = len(self.prevalence)
        if settings.origin is None:
            built_in = _BUILT_IN[name](self.inputs, labels, self.width, **self.constants)
            built_in.initialise(self.prevalence, np.random.default_rng([self.seed, 1]))
            return built_in.float()
        module = settings.origin.implementation(self.inputs, labels, **self.constants)
        if not isinstance(module, nn.Module):
            raise TypeError(f"{name}(inputs, labels) must give a torch.nn.Module, and not {type(module).__name__}.")
        module.float().eval()(torch.zeros(2, self.inputs, dtype=torch.float32))  # lazy layers learn their sizes
        if not any(parameter.requires_grad for parameter in module.parameters()):
            raise TypeError(f"The network '{name}' has no parameter to train.")
        return module


def head_logits(output: Any, rows: int, labels: int) -> Tensor:
    """A module's output as heads × labels × rows. Only an ensemble has several heads."""
    shape = tuple(output.shape) if isinstance(output, Tensor) else ()
    is_one_column = shape == (rows,) and labels == 1
    if not (is_one_column or (len(shape) in (2, 3) and shape[0] == rows and shape[-1] == labels)):
        found = f"the shape {shape}" if isinstance(output, Tensor) else f"a {type(output).__name__}"
        raise ValueError(f"The network returned {found}. It must give logits of the shape {(rows, labels)}.")
    logits: Tensor = output.reshape(rows, -1, labels).permute(1, 2, 0)
    return logits


def mean_of_heads(logits: Tensor) -> Tensor:
    """The logit of the heads' mean score: 1 × labels × rows."""
    if len(logits) == 1:
        return logits
    return logsigmoid(logits).logsumexp(0, keepdim=True) - logsigmoid(-logits).logsumexp(0, keepdim=True)
