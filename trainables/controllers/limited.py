"""The runs that keep a limit. They train with no penalty, and prices on the groups then meet it. Ours."""

from dataclasses import dataclass

from trainables.controllers.interface import Controller, ControllerSettings, Signals, Weights
from trainables.errors import InputError
from trainables.limits.kinds import Limit
from trainables.settings import RETIRED, setting


@dataclass(frozen=True)
class LimitSettings(ControllerSettings):
    headline = "limit"
    select: float | None = setting(None, "The budget: the share of rows to select.", above=0, below=1)
    group_thresholds: bool = setting(False, "Read each row's group, where by default it is inferred.")
    margin: float = setting(2.0, "Standard errors kept inside the limit.", earlier={1: 6.0}, at_least=0)
    min_group_rows: int = setting(30, "Groups with fewer pool rows get no price.", at_least=1)
    keep: str = setting("last", "Keep the last epoch, or the best on validation.", ("last", "best"), {1: "best"})

    def limits(self) -> Limit:
        bound = getattr(self, "limit", None)
        return Limit(self.name, bound, self.select, self.margin, self.min_group_rows, self.group_thresholds)


@dataclass(frozen=True)
class MaxDpSettings(LimitSettings):
    name = "max-dp"
    limit: float = setting(0.05, "Largest difference between selection rates.", above=0, below=1)
    gain: float = setting(1.0, RETIRED, above=0)
    look_ahead: float = setting(3.0, RETIRED, at_least=0)
    health_floor: float = setting(0.25, RETIRED, at_least=0, below=1)
    entropy_weight: float = setting(0.2, RETIRED, at_least=0)
    back_off: float = setting(0.7, RETIRED, at_least=0, below=1)


@dataclass(frozen=True)
class MinRatioSettings(LimitSettings):
    name = "min-ratio"
    limit: float = setting(0.8, "Least ratio of the lowest selection rate to the highest.", above=0, below=1)


@dataclass(frozen=True)
class MaxEoSettings(LimitSettings):
    name = "max-eo"
    limit: float = setting(0.05, "Largest difference between true-positive rates.", above=0, below=1)


@dataclass(frozen=True)
class SelectSettings(LimitSettings):
    name = "select"
    headline = "select"

    def __post_init__(self) -> None:
        object.__setattr__(self, "select", 0.1 if self.select is None else self.select)
        super().__post_init__()
        if self.group_thresholds:
            raise InputError("--group-thresholds needs a limit to meet. Add --max-dp, --min-ratio or --max-eo.")


class Limited(Controller[LimitSettings]):
    def update(self, signals: Signals) -> Weights:
        return Weights()

    def rank(self, signals: Signals) -> tuple[float, ...]:
        return (signals.validation_loss,) if self.settings.keep == "best" else super().rank(signals)


class MaxDp(Limited):
    settings_type = MaxDpSettings


class MinRatio(Limited):
    settings_type = MinRatioSettings


class MaxEo(Limited):
    settings_type = MaxEoSettings


class Select(Limited):
    settings_type = SelectSettings
