"""PCGrad and CAGrad. With two objectives, each is a closed form in the gradients' inner products.

The forms have no branch, so the same lines serve plain floats and tensors on a GPU.
"""

from dataclasses import dataclass

from trainables.controllers.interface import Controller, ControllerSettings, Signals, Weights
from trainables.settings import setting


@dataclass(frozen=True)
class PcGradSettings(ControllerSettings):
    name = "pcgrad"


class PcGrad(Controller[PcGradSettings]):
    """Yu et al. (2020): conflicting gradients are projected onto each other's normal plane, then summed."""

    settings_type = PcGradSettings
    combines_tensors = True

    def update(self, signals: Signals) -> Weights:
        return Weights(lambda_v=1.0, surgery=True)

    def combine(self, base_squared: float, product: float, fairness_squared: float) -> tuple[float, float]:
        conflict = _positive(-product) * (base_squared > 0) * (fairness_squared > 0)
        return 1 + conflict / _nonzero(base_squared), 1 + conflict / _nonzero(fairness_squared)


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
    combines_tensors = True

    def update(self, signals: Signals) -> Weights:
        return Weights(lambda_v=1.0, surgery=True)

    def combine(self, base_squared: float, product: float, fairness_squared: float) -> tuple[float, float]:
        reach = self.settings.radius * _root(base_squared + 2 * product + fairness_squared) / 2
        # ‖g_w‖² = distance·(w − nearest)² + least, and g_w·g₀ rises by `slope` per unit of w.
        distance = base_squared - 2 * product + fairness_squared
        slope = (base_squared - fairness_squared) / 2
        room = reach * reach * distance - slope * slope
        inside = 1 * ((distance > 0) & (room > 0))
        nearest = (fairness_squared - product) / _nonzero(distance)
        least = _positive(fairness_squared - distance * nearest * nearest)
        free = nearest - slope * _root(least / _nonzero(distance * room))
        w = inside * (1 - _positive(1 - _positive(free))) + (1 - inside) * (slope <= 0)
        squared = w * w * base_squared + 2 * w * (1 - w) * product + (1 - w) * (1 - w) * fairness_squared
        scale = reach / _nonzero(_root(squared)) * (squared > 1e-12 * (base_squared + fairness_squared))
        return 0.5 + scale * w, 0.5 + scale * (1 - w)


def _positive(value: float) -> float:
    return value * (value > 0)


def _nonzero(value: float) -> float:
    return value + (value == 0)


def _root(value: float) -> float:
    root: float = abs(_positive(value)) ** 0.5
    return root
