"""A trained network that cannot be written as plain matrices, and so needs its code and PyTorch to score a row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from trainables.data.encoder import Encoder, Entries
from trainables.data.table import Array
from trainables.model.layers import Block, Layered, Network
from trainables.networks.building import Blueprint, head_logits, mean_of_heads
from trainables.networks.folding import as_layers
from trainables.training.device import CPU, reproducible_cpu, seeded

_ROWS = 256  # always so many at once, since the last digits of a product depend on its shape


@dataclass(frozen=True, eq=False)
class CodedNetwork:
    blueprint: Blueprint
    weights: dict[str, Array]  # the module's `state_dict`
    layers = None

    def module(self) -> nn.Module:
        with reproducible_cpu(), seeded([self.blueprint.seed], CPU):
            module = self.blueprint.build()
            module.load_state_dict({name: torch.tensor(values) for name, values in self.weights.items()})
        return module.eval()

    def reading(self, encoder: Encoder) -> Callable[[Block], Array]:
        module, labels = self.module(), len(self.blueprint.prevalence)

        def logits(entries: Entries) -> Array:
            inputs = entries.dense()
            with reproducible_cpu(), seeded([self.blueprint.seed], CPU):
                blocks = torch.from_numpy(np.pad(inputs, [(0, -len(inputs) % _ROWS), (0, 0)])).split(_ROWS)
                found = [mean_of_heads(head_logits(module(block), _ROWS, labels).double()) for block in blocks]
                return torch.cat(found, 2)[0, :, : len(inputs)].T.numpy()

        return lambda block: np.vstack([logits(entries) for entries in block.encoded()])


def network_of(module: nn.Module, blueprint: Blueprint) -> Network:
    """As plain matrices where that can be done, so that it can be exported and explained."""
    coded = CodedNetwork(blueprint, {name: each.cpu().numpy().copy() for name, each in module.state_dict().items()})
    with reproducible_cpu(), seeded([blueprint.seed], CPU):
        layers = as_layers(coded.module(), blueprint.inputs)
    return coded if layers is None else Layered(layers)
