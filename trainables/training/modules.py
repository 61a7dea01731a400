"""PyTorch modules in a pack: one module serves all members, and each member's weights are one row of a tensor."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from trainables.training.labeller import State
from trainables.training.network import ALIGNMENT, MOMENTS, adamw_step


class SharedModule:
    """A row holds the parameters that are trained, then frozen ones and buffers, such as batch norm's."""

    def __init__(self, module: nn.Module, device: torch.device, prefix: str = "") -> None:
        """`prefix` goes before the names of its tensors in the pack."""
        self.module, self.device, self.prefix = module.to(device), device, prefix
        self.parameters = [each for each in module.parameters() if each.requires_grad]
        self._frozen = [each for each in module.parameters() if not each.requires_grad]
        self._has_buffers = any(True for _ in module.buffers())
        self._sizes = [each.numel() for each in self._tensors()]
        self._trained = sum(self._sizes[: len(self.parameters)])
        self._sizes.append(ALIGNMENT - sum(self._sizes) % ALIGNMENT)

    def initial_state(self) -> State:
        padding = torch.zeros(self._sizes[-1], dtype=torch.float32, device=self.device)
        row = torch.cat([*(each.detach().flatten().float() for each in self._tensors()), padding])[None]
        return {self.prefix + "parameters": row} | {self.prefix + name: torch.zeros_like(row) for name in MOMENTS}

    def load(self, row: Tensor, training: bool) -> nn.Module:
        with torch.no_grad():
            for tensor, values in zip(self._tensors(), row[0].split_with_sizes(self._sizes), strict=False):
                tensor.copy_(values.view(tensor.shape))
        return self.module if self.module.training == training else self.module.train(training)

    def descend(self, state: State, gradient: Tensor, step: int, rate: float, decay: float) -> None:
        """Of the member that is loaded: a step of AdamW, and the buffers as its passes left them."""
        own = {name: state[self.prefix + name][0, : self._trained] for name in ("parameters", *MOMENTS)}
        if self.parameters:
            adamw_step(own, gradient[0], step, rate, decay)
        places = state[self.prefix + "parameters"][0].split_with_sizes(self._sizes)[len(self.parameters) :]
        for place, tensor in zip(places, self._tensors()[len(self.parameters) :], strict=False):
            place.copy_(tensor.detach().flatten())

    def _tensors(self) -> list[Tensor]:
        """Buffers are looked up each time, since a module may replace one."""
        return [*self.parameters, *self._frozen, *(self.module.buffers() if self._has_buffers else ())]


def gradient_of(loss: Tensor, parameters: Sequence[Tensor]) -> Tensor:
    """1 × parameters."""
    if not parameters:
        return loss.new_zeros(1, 0)
    parts = torch.autograd.grad(loss, parameters, retain_graph=True, materialize_grads=True)
    return torch.cat([part.flatten() for part in parts])[None]
