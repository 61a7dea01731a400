"""OPDA: Online Primal-Dual Allocation (Liang and Li, arXiv 2605.16446, section 3)."""

import math
from dataclasses import dataclass

from trainables.controllers.budget import BudgetController, BudgetSettings
from trainables.settings import setting


@dataclass(frozen=True)
class OpdaSettings(BudgetSettings):
    name = "opda"
    violation_margin: float = setting(1.0, "k in the noise margin m_v.", at_least=0)
    risk_margin: float = setting(1.0, "k in the noise margin m_r.", at_least=0)
    gate_sharpness: float = setting(8.0, "β in the alignment gate σ(β·c).", at_least=0)
    risk_unit_floor: float = setting(0.3, "Least value of 1 − r₀, the cost's unit.", above=0)
    drive_softening: float = setting(1e-3, "Added to Ĝ + Ĉ when the drive is normalised.", above=0)


class Opda(BudgetController[OpdaSettings]):
    """The budget grows while fairness improves beyond noise, and shrinks while risk does.

    The paper fixes `gain` G = [−Δv̄ − m_v]₊, `cost` C = [Δr̄ − m_r]₊, the leak 1/√(1 + t) and the gate.
    Ours are the margins (k deviations of the recent changes), the units of G and C, and the ratio that
    turns them into `drive` s̃.
    """

    settings_type = OpdaSettings
    reported = ("budget", "fairness_share", "gain", "cost", "drive", "fairness_urgency", "health_urgency")

    def reset(self) -> None:
        super().reset()
        self.cost = 0.0

    def next_drive(self) -> float:
        settings = self.settings
        violation_margin = settings.violation_margin * _deviation(self.violation_changes)
        risk_margin = settings.risk_margin * _deviation(self.risk_changes)
        self.gain = max(-self.violation_changes[-1] - violation_margin, 0.0)
        self.cost = max(self.risk_changes[-1] - risk_margin, 0.0)
        gain = self.gain / self.violation_unit()
        cost = self.cost / max(1 - self.baseline["risk"], settings.risk_unit_floor)
        leak = 1 / math.sqrt(1 + self.epoch - self.warmup_epochs)
        return (1 - leak) * self.drive + leak * (gain - cost) / (gain + cost + settings.drive_softening)

    def gate(self, alignment: float) -> float:
        return 0.5 + 0.5 * math.tanh(self.settings.gate_sharpness * alignment / 2)  # σ without overflow


def _deviation(values: list[float]) -> float:
    mean = sum(values) / len(values)
    return math.sqrt(sum((value - mean) ** 2 for value in values) / len(values))
