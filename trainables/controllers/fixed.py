"""The controllers that ignore their signals."""

from dataclasses import dataclass

from trainables.controllers.interface import Controller, ControllerSettings, Signals, Weights
from trainables.settings import setting


@dataclass(frozen=True)
class BaseSettings(ControllerSettings):
    name = "base"


class Base(Controller[BaseSettings]):
    """No penalty."""

    settings_type = BaseSettings

    def update(self, signals: Signals) -> Weights:
        return Weights()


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
