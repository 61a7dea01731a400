"""OPDA-lite: the paper's ablation."""

from dataclasses import dataclass

from trainables.controllers.budget import BudgetController, BudgetSettings


@dataclass(frozen=True)
class OpdaLiteSettings(BudgetSettings):
    name = "opda-lite"


class OpdaLite(BudgetController[OpdaLiteSettings]):
    """No alignment gate, margins or leak: the budget follows the sign of −Δv̄ − Δr̄."""

    settings_type = OpdaLiteSettings
    reported = ("budget", "fairness_share", "drive", "fairness_urgency", "health_urgency")

    def next_drive(self) -> float:
        improvement = -self.violation_changes[-1] - self.risk_changes[-1]
        return float((improvement > 0) - (improvement < 0))

    def gate(self, alignment: float) -> float:
        return 1.0
