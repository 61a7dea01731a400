"""A backbone at work. Its state lies among the pack's tensors, so that each run has its own and checkpoints keep it."""

import math

import torch
from torch import Tensor

from trainables.backbones.interface import Backbone
from trainables.training.device import as_tensor

State = dict[str, Tensor]  # a pack's tensors, or some members' rows of them

_PREFIX = "backbone."


def of_members(state: State, members: slice) -> State:
    """Views, so that a change reaches the pack."""
    return {name: tensor[members] for name, tensor in state.items()}


class Labeller:
    def __init__(self, backbone: Backbone, labels: int, device: torch.device) -> None:
        self.backbone = backbone
        self.gate_logit = math.log(backbone.settings.confidence / (1 - backbone.settings.confidence))
        self._initial = {
            name: as_tensor(value, device).expand(1, labels, -1) for name, value in backbone.initial_state().items()
        }

    def initial_state(self) -> State:
        return {_PREFIX + name: value.contiguous().clone() for name, value in self._initial.items()}

    def observe(self, state: State, logits: Tensor) -> None:
        self._remembering(state).observe(logits)
        if self.backbone.state.keys() != self._initial.keys():
            raise ValueError(f"The backbone's state holds {list(self.backbone.state)}. Name each in initial_state().")
        for name, value in self.backbone.state.items():
            state[_PREFIX + name].copy_(value)

    def gate(self, state: State, logits: Tensor) -> Tensor:
        return self._remembering(state).gate(logits, self.gate_logit).to(logits.dtype)

    def targets(self, state: State, logits: Tensor) -> Tensor:
        return self._remembering(state).targets(logits).to(logits.dtype)

    def _remembering(self, state: State) -> Backbone:
        """It gets copies, so that only `observe` can change what a run remembers."""
        self.backbone.state = {name: state[_PREFIX + name].clone() for name in self._initial}
        return self.backbone
