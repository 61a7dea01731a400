"""The controllers that ignore their signals."""

from dataclasses import dataclass
from typing import Any

from trainables.controllers.interface import Controller, ControllerSettings, Signals, Weights
from trainables.limits.kinds import KINDS
from trainables.settings import setting


@dataclass(frozen=True)
class BaseSettings(ControllerSettings):
    name = "base"
    keep: str = setting("last", "Keep the last epoch, or the best on validation.", ("last", "best"))


class Base(Controller[BaseSettings]):
    """No penalty."""

    settings_type = BaseSettings

    def update(self, signals: Signals) -> Weights:
        return Weights()

    def rank(self, signals: Signals) -> tuple[float, ...]:
        return (signals.validation_loss,) if self.settings.keep == "best" else super().rank(signals)

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        """Up to version 0.3, it stood under the name of its run's limit."""
        is_of_a_limit = saved.get("controller") in KINDS
        super().load_state_dict(saved | {"controller": self.settings.name} if is_of_a_limit else saved)


@dataclass(frozen=True)
class StaticSettings(ControllerSettings):
    name = "static"
    headline = "lambda_v"
    lambda_v: float = setting(1.0, "The fixed fairness weight (λ).", at_least=0)


class Static(Controller[StaticSettings]):
    """λ_v = λ and λ_h = 0."""

    settings_type = StaticSettings

    def update(self, signals: Signals) -> Weights:
        return Weights(lambda_v=self.settings.lambda_v)
