"""The budget and its allocation, shared by OPDA and OPDA-lite: λ_v = B·π and λ_h = B·(1 − π)."""

import math
import warnings
from dataclasses import dataclass
from statistics import fmean
from typing import TypeVar

from trainables.controllers.interface import (
    EPSILON,
    Controller,
    ControllerSettings,
    Signals,
    Unmeasured,
    Weights,
    clip,
    ema,
)
from trainables.errors import InputError
from trainables.settings import setting

_HEALTH_SIGNALS = ("coverage", "proxy_accuracy", "ess")


@dataclass(frozen=True)
class BudgetSettings(ControllerSettings):
    rho: float = setting(0.9, "Momentum of every moving average (ρ).", at_least=0, below=1)
    budget_min: float = setting(0.0, "B_min.", at_least=0)
    budget_max: float = setting(1e6, "B_max.", above=0)
    log_floor: float = setting(1e-8, "Keeps log B defined (ε_B).", above=0)
    share_floor_scale: float = setting(1.0, "Multiplies π_min = 1 / (10 + 2·max(1, ESS)).", above=0, at_most=6)
    step_scale: float = setting(1.0, "Multiplies the step η = 1/√T.", above=0, at_most=100)
    start_scale: float = setting(0.75, "Multiplies the first budget ‖∇F‖₀ / ‖∇V‖₀.", above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.budget_min > self.budget_max:
            raise InputError("controller.budget_min must not be above controller.budget_max.")


S = TypeVar("S", bound=BudgetSettings)


class BudgetController(Controller[S]):
    """`budget` is the paper's B, `fairness_share` its π, and the urgencies its d_v and d_h."""

    def reset(self) -> None:
        self.budget = self.fairness_share = self.smooth_share = 0.0
        self.gain = self.drive = self.fairness_urgency = self.health_urgency = 0.0
        self.smooth_violation = self.smooth_risk = 0.0
        self.violation_changes: list[float] = []
        self.risk_changes: list[float] = []
        self.fairness_need: float | None = None
        self.smooth_health: dict[str, float] = {}

    def next_drive(self) -> float:
        """s̃, which moves log B. It may also set `gain`, which adds to the fairness urgency."""
        raise NotImplementedError

    def gate(self, alignment: float) -> float:
        raise NotImplementedError

    def observe(self, signals: Signals) -> None:
        if self.epoch == 1:
            self.smooth_violation, self.smooth_risk = signals.violation, signals.risk
            return
        violation = ema(self.smooth_violation, signals.violation, self.settings.rho)
        risk = ema(self.smooth_risk, signals.risk, self.settings.rho)
        window = int(clip(self.warmup_epochs, 10, 30))
        self.violation_changes = [*self.violation_changes, violation - self.smooth_violation][-window:]
        self.risk_changes = [*self.risk_changes, risk - self.smooth_risk][-window:]
        self.smooth_violation, self.smooth_risk = violation, risk

    def start(self, signals: Signals) -> Weights:
        if isinstance(signals.risk, Unmeasured):
            warnings.warn(
                "These Signals have no `risk`, which is all that can brake the budget, so it may grow until the model "
                "is constant. Pass risk=1 - validation F1, or let opda_cli.FairnessMeter measure every signal.",
                stacklevel=3,
            )
        base, fairness = self.baseline["base_gradient_norm"], self.baseline["fairness_gradient_norm"]
        level = base / fairness if fairness > EPSILON else 1.0
        self.smooth_share = 1 - self.share_floor(signals)
        return self._weights(self.settings.start_scale * level, signals)

    def update(self, signals: Signals) -> Weights:
        settings = self.settings
        self.drive = self.next_drive()
        self._allocate(signals)
        floor = settings.budget_min + settings.log_floor
        log_budget = math.log(max(self.budget, floor)) + settings.step_scale / math.sqrt(self.epochs) * self.drive
        return self._weights(math.exp(clip(log_budget, math.log(floor), math.log(settings.budget_max))), signals)

    def share_floor(self, signals: Signals) -> float:
        return self.settings.share_floor_scale / (10 + 2 * max(1.0, signals.ess))

    def violation_unit(self) -> float:
        return max(self.baseline["violation"], EPSILON)

    def _allocate(self, signals: Signals) -> None:
        rho = self.settings.rho
        need = (self.gain + self.smooth_violation) / self.violation_unit()
        self.fairness_need = ema(self.fairness_need, need, rho)
        self.fairness_urgency = self.gate(signals.fairness_alignment) * self.fairness_need
        self.health_urgency = self.gate(signals.entropy_alignment) * self._health_deficit(signals)
        target = self.fairness_urgency / (self.fairness_urgency + self.health_urgency + EPSILON)
        self.smooth_share = ema(self.smooth_share, target, rho)

    def _health_deficit(self, signals: Signals) -> float:
        """Each signal is smoothed before it is clipped, or noise alone would read as a deficit."""
        deficits = []
        for name in _HEALTH_SIGNALS:
            previous = self.smooth_health.get(name, self.baseline[name])
            self.smooth_health[name] = ema(previous, getattr(signals, name), self.settings.rho)
            usual = self.baseline[name]
            deficits.append(max(1 - self.smooth_health[name] / usual, 0.0) if usual > EPSILON else 0.0)
        return fmean(deficits)

    def _weights(self, budget: float, signals: Signals) -> Weights:
        floor = self.share_floor(signals)
        self.budget = clip(budget, self.settings.budget_min, self.settings.budget_max)
        self.fairness_share = clip(self.smooth_share, floor, 1 - floor)
        return Weights(self.budget * self.fairness_share, self.budget * (1 - self.fairness_share))
