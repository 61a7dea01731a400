"""The penalties and the signals for a network of the user's own, through the functions that a pack uses."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from trainables.backbones.interface import BackboneSettings
from trainables.backbones.losses import CROSS_ENTROPY, per_member
from trainables.controllers.interface import SCALAR_SIGNALS, Signals
from trainables.data.compared import membership
from trainables.errors import InputError
from trainables.penalties import PenaltySettings
from trainables.training import penalties
from trainables.training.device import as_tensor
from trainables.training.engine import alignment, gate_signals
from trainables.training.modules import gradient_of
from trainables.training.monitor import validation_signals


class FairnessMeter:
    """Gives V and H on each step, and a controller's `Signals` after each epoch, for any `nn.Module`.

    Logits are rows × labels, or just rows for one label.

    Parameters
    ----------
    model : torch.nn.Module
        Its parameters are those by which the gradients' alignment is measured.
    groups : array of int
        The group of every unlabelled row, as 0, 1, 2, …, or -1 for none.
    confidence : float
        How sure a pseudo-label must be to pass the gate.
    **settings
        Those that `opda settings` lists under `penalty.`, such as `estimate="batch"`.

    Examples
    --------
    >>> import torch
    >>> from opda_cli import FairnessMeter
    >>> groups = [0, 0, 1, 1]
    >>> meter = FairnessMeter(torch.nn.Identity(), groups, estimate="batch")
    >>> violation, entropy = meter.penalties(torch.tensor([-1.0, 1.0, -1.0, 1.0]), groups)
    >>> round(violation.item(), 6)  # both groups have the same mean score
    0.0
    >>> meter.signals(torch.tensor([-1.0, 1.0]), torch.tensor([0, 1])).coverage  # no pseudo-label was confident
    0.0
    """

    def __init__(self, model: nn.Module, groups: Any, *, confidence: float = 0.95, **settings: Any) -> None:
        self.model = model
        self.settings = PenaltySettings(**settings)
        if self.settings.name != "dp":
            raise InputError(
                "FairnessMeter measures demographic parity. For equal opportunity, give it the positive rows."
            )
        if self.settings.is_gated:
            raise InputError("FairnessMeter measures the rows that it is given. To gate V, give it those that pass.")
        confidence = BackboneSettings(confidence=confidence).confidence
        self.threshold = torch.tensor(confidence, dtype=torch.float32, device="cpu").double().logit().item()
        self.sizes = np.bincount(_codes(groups) + 1)[1:, None].astype(np.float32)
        self._running: Tensor | None = None
        self._probed: dict[str, Tensor]
        self._start_epoch()

    def gate(self, logits: Tensor) -> Tensor:
        """1 where a pseudo-label is confident enough to count, and else 0."""
        return logits.detach().abs().ge_(self.threshold)

    def penalties(self, logits: Tensor, groups: Any, base_loss: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """V and H on one unlabelled batch, to multiply by `lambda_v` and `lambda_h`.

        Pass the rest of the loss as `base_loss`, and the gradients' alignment is measured on each epoch's first step.
        """
        logits = _by_label(logits)[None]
        running = self.settings.estimate == "running"
        codes = _codes(groups)
        if codes.max() >= len(self.sizes) or len(codes) != logits.shape[2]:
            raise InputError("Give one group for each row of the logits, with the numbers that the pool has.")
        weights = np.array(self.settings.label_weights or [1.0])[:, None]
        contrasts = penalties.group_contrasts(membership(codes, len(self.sizes)), self.sizes if running else None)
        weighted = as_tensor(contrasts[:, None] * weights, logits.device).to(logits.dtype)
        found = penalties.differences(logits.sigmoid(), weighted)
        present = weighted.any(-1).to(logits.dtype)
        if running and self._running is None:
            self._running = torch.zeros_like(found)
        violation = penalties.along_direction(found, self._running, self.settings)
        entropy = per_member(CROSS_ENTROPY.value(logits, logits.sigmoid()))[0]
        if base_loss is not None and not self._probed:
            parameters = [each for each in self.model.parameters() if each.requires_grad]
            self._probed = alignment(*(gradient_of(each, parameters) for each in (base_loss, violation, entropy)))
        if self._running is not None:
            penalties.follow(self._running, found.detach(), present, self.settings)
        self._meter.add(found.detach(), present)
        self._passed.append(self.gate(logits).sum(1))
        return violation, entropy

    def signals(self, logits: Tensor, targets: Tensor) -> Signals:
        """End the epoch, with the logits and the 0/1 labels of the validation rows."""
        if not self._passed:
            raise InputError("Call penalties() on each step, before signals() ends the epoch.")
        logits = _by_label(logits.detach())[None]
        targets = _by_label(torch.as_tensor(targets, device=logits.device))
        positive = (targets == 1).to(logits.dtype)
        known = (targets >= 0).to(logits.dtype)
        values = {"violation": self._meter.value(), **self._probed, **gate_signals(self._passed, len(targets), "batch")}
        values |= validation_signals(logits, logits.sigmoid(), logits, self.gate(logits), positive, known)
        self._start_epoch()
        return Signals(**{name: values[name].item() for name in SCALAR_SIGNALS if name in values})  # type: ignore[arg-type]

    def _start_epoch(self) -> None:
        self._meter = penalties.ViolationMeter(self.settings)
        self._passed: list[Tensor] = []
        self._probed = {}


def _by_label(values: Tensor) -> Tensor:
    return values.reshape(len(values), -1).T


def _codes(groups: Any) -> np.ndarray:
    codes = np.asarray(groups.cpu() if isinstance(groups, Tensor) else groups)
    if (
        codes.ndim != 1
        or codes.dtype.kind not in "biuf"
        or not len(codes)
        or (codes % 1 != 0).any()
        or codes.min() < -1
    ):
        raise InputError("Groups must be whole numbers from 0 up, one for each row, with -1 for a row that has none.")
    return codes.astype(np.intp)
