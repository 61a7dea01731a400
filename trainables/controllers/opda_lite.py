"""OPDA-lite: the paper's ablation."""

from dataclasses import dataclass

from trainables.controllers.budget import BudgetController, BudgetSettings
from trainables.controllers.interface import clip
from trainables.settings import setting


@dataclass(frozen=True)
class OpdaLiteSettings(BudgetSettings):
    name = "opda-lite"
    rule: str = setting("level", "What moves the budget. sign has no brake.", ("level", "sign"), {1: "sign"})
    tolerance: float = setting(0.05, "level: the share of warm-up's violation that is left alone.", at_least=0)
    risk_weight: float = setting(2.0, "level: how hard a rise in risk brakes.", at_least=0)


class OpdaLite(BudgetController[OpdaLiteSettings]):
    """No alignment gate, margins or leak. The paper gives no rule for its budget, so both of these are ours.

    level: s̃ = v̄/v₀ − tolerance − risk_weight·[r̄ − r₀]₊, clipped to ±1. sign: s̃ is the sign of −Δv̄ − Δr̄.
    """

    settings_type = OpdaLiteSettings
    reported = ("budget", "fairness_share", "drive", "fairness_urgency", "health_urgency")

    def next_drive(self) -> float:
        settings = self.settings
        if settings.rule == "sign":
            improvement = -self.violation_changes[-1] - self.risk_changes[-1]
            return float((improvement > 0) - (improvement < 0))
        cost = settings.risk_weight * max(self.smooth_risk - self.baseline["risk"], 0.0)
        return clip(self.smooth_violation / self.violation_unit() - settings.tolerance - cost, -1, 1)

    def gate(self, alignment: float) -> float:
        return 1.0
