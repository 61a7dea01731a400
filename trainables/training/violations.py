"""V for the plain engine: from groups' mean scores, or from any module of scores and groups."""

import numpy as np
import torch
from torch import Tensor

from trainables.data.table import NO_GROUP, Table
from trainables.penalties import PenaltySettings
from trainables.penalties.building import build_penalty
from trainables.training import penalties
from trainables.training.batches import Batch
from trainables.training.device import as_tensor
from trainables.training.labeller import State
from trainables.training.modules import SharedModule, gradient_of

_PREFIX = "penalty."


class OfMeans:
    """The paper's V. A call gives it, with the `found` and the `present` of `Measured`."""

    def __init__(self, settings: PenaltySettings) -> None:
        self.settings = settings

    def __call__(self, state: State, scores: Tensor, batch: Batch, gate: Tensor | None) -> tuple[Tensor, ...]:
        contrasts, present = batch.comparisons(gate)
        found = penalties.differences(scores, contrasts)
        running = state["running"].view_as(found) if "running" in state else None
        return penalties.along_direction(found, running, self.settings), found.detach(), present.expand_as(found)

    def initial_state(self) -> State:
        return {}

    def learn(self, state: State, violation: Tensor, step: int) -> None:
        """It has no parameters."""


class OfModule:
    """The module gets the rows that have a group, and only if they are of two groups or more."""

    def __init__(self, settings: PenaltySettings, table: Table, device: torch.device) -> None:
        self.settings, self.group_codes = settings, table.group_codes
        self.shared = SharedModule(build_penalty(settings, len(table.labels), len(table.groups.names)), device, _PREFIX)
        self.label_weights = as_tensor(settings.label_weights or [1.0], device)

    def __call__(self, state: State, scores: Tensor, batch: Batch, gate: Tensor | None) -> tuple[Tensor, ...]:
        module = self.shared.load(state[_PREFIX + "parameters"], training=True)
        codes = self.group_codes[batch.compared_rows].astype(np.int64)
        counted = codes != NO_GROUP
        if gate is not None:  # a row counts if any of its labels passed, and only those labels are moved
            counted &= gate[0].any(0).cpu().numpy()
            scores = scores.detach().lerp(scores, gate)
        violation = 0 * scores.sum()  # so that V always has a gradient
        if len(np.unique(codes[counted])) > 1:
            rows, groups = (torch.from_numpy(each).to(scores.device) for each in (counted.nonzero()[0], codes[counted]))
            violation = violation + self._checked(module(scores[0].T[rows] * self.label_weights, groups))
        found = violation.detach().view(1, 1, 1)
        return violation, found, torch.ones_like(found)

    def initial_state(self) -> State:
        return self.shared.initial_state()

    def learn(self, state: State, violation: Tensor, step: int) -> None:
        """Its parameters are an adversary's: they climb V, from the first step on and whatever λ_v is."""
        self.shared.descend(
            state, -gradient_of(violation, self.shared.parameters), step, self.settings.learning_rate, 0
        )

    def _checked(self, value: object) -> Tensor:
        if not isinstance(value, Tensor) or value.numel() != 1:
            found = f"the shape {tuple(value.shape)}" if isinstance(value, Tensor) else f"a {type(value).__name__}"
            raise ValueError(
                f"The penalty '{self.settings.name}' returned {found}. It must give a tensor of one number."
            )
        return value.reshape(()).float()


def violation_for(settings: PenaltySettings, table: Table, device: torch.device) -> OfMeans | OfModule:
    return OfMeans(settings) if settings.compares_means else OfModule(settings, table, device)
