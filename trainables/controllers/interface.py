"""What every controller reads, returns and stores."""

import copy
from dataclasses import dataclass, fields
from statistics import fmean
from typing import Any, ClassVar, Generic, TypeVar

from trainables.errors import InputError
from trainables.settings import Settings

STATE_FORMAT = 1
BASELINE_EPOCHS = 5
EPSILON = 1e-12

PerLabelAndGroup = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Signals:
    """One epoch's measurements. Those that you cannot supply default to neutral values."""

    violation: float  # v
    risk: float = 0.0  # r
    coverage: float = 1.0  # q
    proxy_accuracy: float = 1.0  # p
    ess: float = 1.0  # ESS
    fairness_alignment: float = 0.0  # c_v
    entropy_alignment: float = 0.0  # c_h
    base_gradient_norm: float = 1.0  # ‖∇F‖
    fairness_gradient_norm: float = 1.0  # ‖∇V‖
    spread: float = 1.0
    validation_loss: float = 0.0
    selection_rates: PerLabelAndGroup = ()  # on the whole pool; only max-dp reads these two
    group_rows: tuple[int, ...] = ()


SCALAR_SIGNALS = tuple(spec.name for spec in fields(Signals) if spec.type is float)


@dataclass(frozen=True)
class Weights:
    """The next epoch minimises F + lambda_v·V + lambda_h·H."""

    lambda_v: float = 0.0
    lambda_h: float = 0.0
    tilt: PerLabelAndGroup = ()  # max-dp's price for selecting a row of each group
    surgery: bool = False  # combine ∇F and ∇V with the controller's `combine`, in place of lambda_v


@dataclass(frozen=True)
class ControllerSettings(Settings):
    section = "controller"
    name: ClassVar[str]
    headline: ClassVar[str] = ""  # a setting that is named even at its default

    def describe(self) -> str:
        shown = [
            spec.name for spec in fields(self) if getattr(self, spec.name) != spec.default or spec.name == self.headline
        ]
        return " ".join([self.name, *(f"{name}={getattr(self, name)}".removesuffix(".0") for name in shown)])


S = TypeVar("S", bound=ControllerSettings)


class Controller(Generic[S]):
    """Call `step` after every epoch. All weights are zero until the warm-up has ended.

    A subclass keeps its state in plain attributes, which `state_dict` collects.
    """

    settings_type: ClassVar[type[ControllerSettings]]
    reported: ClassVar[tuple[str, ...]] = ()  # attributes that are tracked each epoch
    reads_selection_rates: ClassVar[bool] = False

    def __init__(self, settings: S, epochs: int, warmup_epochs: int) -> None:
        if not 0 < warmup_epochs < epochs:
            raise InputError(f"warmup_epochs must lie between 1 and epochs - 1, not {warmup_epochs}.")
        self.settings = settings
        self.epochs = epochs
        self.warmup_epochs = warmup_epochs
        self.epoch = 0
        self.warmup_tail: list[dict[str, float]] = []
        self.baseline: dict[str, float] = {}  # means of the last warm-up epochs: subscript 0
        self.reset()

    def step(self, signals: Signals) -> Weights:
        self.epoch += 1
        self.observe(signals)
        if self.epoch > self.warmup_epochs:
            return self.update(signals)
        scalars = {name: float(getattr(signals, name)) for name in SCALAR_SIGNALS}
        self.warmup_tail = [*self.warmup_tail, scalars][-BASELINE_EPOCHS:]
        if self.epoch < self.warmup_epochs:
            return Weights()
        self.baseline = {name: fmean(row[name] for row in self.warmup_tail) for name in SCALAR_SIGNALS}
        return self.start(signals)

    def reset(self) -> None:
        """Create the state."""

    def observe(self, signals: Signals) -> None:
        """Called on every epoch, the warm-up included."""

    def start(self, signals: Signals) -> Weights:
        """The weights of the first epoch after the warm-up."""
        return self.update(signals)

    def update(self, signals: Signals) -> Weights:
        raise NotImplementedError

    def combine(self, base_squared: float, product: float, fairness_squared: float) -> tuple[float, float]:
        """Coefficients of ∇F and ∇V, from ‖∇F‖², ∇F·∇V and ‖∇V‖²."""
        raise NotImplementedError

    def rank(self, signals: Signals) -> tuple[float, ...]:
        """The run keeps the epoch of lowest rank. By default that is the last one."""
        return (-self.epoch,)

    def report(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.reported}

    def state_dict(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "settings"}
        return {"format": STATE_FORMAT, "controller": self.settings.name, "state": copy.deepcopy(state)}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        if saved.get("format") != STATE_FORMAT or saved.get("controller") != self.settings.name:
            raise InputError(f"This is not a format-{STATE_FORMAT} state of the controller '{self.settings.name}'.")
        vars(self).update(copy.deepcopy(saved["state"]))


def ema(previous: float | None, value: float, rho: float) -> float:
    return value if previous is None else rho * previous + (1 - rho) * value


def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
