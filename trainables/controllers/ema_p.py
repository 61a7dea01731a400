"""EMA-P: multiplicative proportional control."""

import math
from dataclasses import dataclass

from trainables.controllers.interface import Signals, Weights, clip
from trainables.controllers.single_signal import SingleSignal, SingleSignalSettings
from trainables.settings import setting

_CAP = 1e6  # keeps λ finite when the target is out of reach for thousands of epochs


@dataclass(frozen=True)
class EmaProportionalSettings(SingleSignalSettings):
    name = "ema-p"
    gain: float = setting(0.05, "Step in log λ (η).", above=0, at_most=10)
    initial: float = setting(0.3, "λ at the end of the warm-up.", above=0)


class EmaProportional(SingleSignal[EmaProportionalSettings]):
    """λ ← λ·exp(η·clip(e, −1, 1))."""

    settings_type = EmaProportionalSettings

    def reset(self) -> None:
        self.weight = self.settings.initial

    def update(self, signals: Signals) -> Weights:
        self.weight = min(self.weight * math.exp(self.settings.gain * clip(self.error(), -1, 1)), _CAP)
        return Weights(lambda_v=self.weight)
