"""DualAsc: projected ascent on the constraint's multiplier."""

from dataclasses import dataclass

from trainables.controllers.interface import Signals, Weights
from trainables.controllers.single_signal import SingleSignal, SingleSignalSettings
from trainables.settings import setting


@dataclass(frozen=True)
class DualAscentSettings(SingleSignalSettings):
    name = "dual-asc"
    gain: float = setting(0.02, "Step in λ (η).", above=0)


class DualAscent(SingleSignal[DualAscentSettings]):
    """λ ← [λ + η·e]₊, from zero."""

    settings_type = DualAscentSettings

    def reset(self) -> None:
        self.weight = 0.0

    def update(self, signals: Signals) -> Weights:
        self.weight = max(self.weight + self.settings.gain * self.error(), 0.0)
        return Weights(lambda_v=self.weight)
