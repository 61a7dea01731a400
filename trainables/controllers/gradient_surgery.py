"""PCGrad and CAGrad. With two objectives, each is a closed form in the gradients' inner products."""

import math
from dataclasses import dataclass

from trainables.controllers.interface import Controller, ControllerSettings, Signals, Weights, clip
from trainables.settings import setting


@dataclass(frozen=True)
class PcGradSettings(ControllerSettings):
    name = "pcgrad"


class PcGrad(Controller[PcGradSettings]):
    """Yu et al. (2020): conflicting gradients are projected onto each other's normal plane, then summed."""

    settings_type = PcGradSettings

    def update(self, signals: Signals) -> Weights:
        return Weights(lambda_v=1.0, surgery=True)

    def combine(self, base_squared: float, product: float, fairness_squared: float) -> tuple[float, float]:
        if product >= 0 or base_squared == 0 or fairness_squared == 0:
            return 1.0, 1.0
        return 1 - product / base_squared, 1 - product / fairness_squared


@dataclass(frozen=True)
class CaGradSettings(ControllerSettings):
    name = "cagrad"
    radius: float = setting(0.5, "Radius around the mean gradient, relative to its length (c).", at_least=0)


class CaGrad(Controller[CaGradSettings]):
    """Liu et al. (2021): g₀ + c·‖g₀‖·g_w/‖g_w‖, where g₀ is the mean gradient and
    g_w = w·∇F + (1 − w)·∇V minimises g_w·g₀ + c·‖g₀‖·‖g_w‖ over w in [0, 1].

    Where g_w vanishes, we step along g₀, so that a batch with one group does not halt training.
    """

    settings_type = CaGradSettings

    def update(self, signals: Signals) -> Weights:
        return Weights(lambda_v=1.0, surgery=True)

    def combine(self, base_squared: float, product: float, fairness_squared: float) -> tuple[float, float]:
        reach = self.settings.radius * math.sqrt(max(base_squared + 2 * product + fairness_squared, 0.0)) / 2
        # ‖g_w‖² = distance·(w − nearest)² + least, and g_w·g₀ rises by `slope` per unit of w.
        distance = base_squared - 2 * product + fairness_squared
        slope = (base_squared - fairness_squared) / 2
        room = reach * reach * distance - slope * slope
        if distance > 0 and room > 0:
            nearest = (fairness_squared - product) / distance
            least = max(fairness_squared - distance * nearest * nearest, 0.0)
            w = clip(nearest - slope * math.sqrt(least / (distance * room)), 0.0, 1.0)
        else:
            w = 0.0 if slope > 0 else 1.0
        squared = w * w * base_squared + 2 * w * (1 - w) * product + (1 - w) * (1 - w) * fairness_squared
        if not squared > 1e-12 * (base_squared + fairness_squared):
            return 0.5, 0.5
        scale = reach / math.sqrt(squared)
        return 0.5 + scale * w, 0.5 + scale * (1 - w)
