"""PI: proportional-integral control."""

from dataclasses import dataclass

from trainables.controllers.interface import Signals, Weights
from trainables.controllers.single_signal import SingleSignal, SingleSignalSettings
from trainables.settings import setting


@dataclass(frozen=True)
class ProportionalIntegralSettings(SingleSignalSettings):
    name = "pi"
    proportional_gain: float = setting(0.2, "K_P.", at_least=0)
    integral_gain: float = setting(0.02, "K_I.", at_least=0)


class ProportionalIntegral(SingleSignal[ProportionalIntegralSettings]):
    """λ = [K_P·e + K_I·Σe]₊."""

    settings_type = ProportionalIntegralSettings

    def reset(self) -> None:
        self.error_sum = 0.0

    def update(self, signals: Signals) -> Weights:
        error = self.error()
        self.error_sum += error
        weight = self.settings.proportional_gain * error + self.settings.integral_gain * self.error_sum
        return Weights(lambda_v=max(weight, 0.0))
