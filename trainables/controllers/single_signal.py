"""What the three controllers that see only the smoothed violation have in common."""

from dataclasses import dataclass
from typing import TypeVar

from trainables.controllers.interface import EPSILON, Controller, ControllerSettings, Signals, ema
from trainables.settings import setting


@dataclass(frozen=True)
class SingleSignalSettings(ControllerSettings):
    headline = "target"
    target: float = setting(0.5, "Target violation, as a share of warm-up's (κ).", above=0)
    rho: float = setting(0.9, "Momentum of the violation's average (ρ).", at_least=0, below=1)


S = TypeVar("S", bound=SingleSignalSettings)


class SingleSignal(Controller[S]):
    """Keeps v̄, and the error e = v̄ / (κ·v_0) − 1."""

    smooth_violation: float | None = None

    def observe(self, signals: Signals) -> None:
        self.smooth_violation = ema(self.smooth_violation, signals.violation, self.settings.rho)

    def error(self) -> float:
        target = max(self.settings.target * self.baseline["violation"], EPSILON)
        return (self.smooth_violation or 0.0) / target - 1
