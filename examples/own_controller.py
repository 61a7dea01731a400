"""MGDA (Désidéri, 2012) as a controller: step along the shortest mix of ∇F and ∇V, which lowers both.

opda sweep lambda --dataset compas --controller examples/own_controller.py:Mgda
opda report frontier
"""

from opda_cli import Controller, ControllerSettings, Signals, Weights, setting


class MgdaSettings(ControllerSettings):
    least_base: float = setting(
        0.0, "Least weight of ∇F. Above 0, learning goes on where V is flat.", at_least=0, at_most=1
    )


class Mgda(Controller):
    settings_type = MgdaSettings

    def update(self, signals: Signals) -> Weights:
        return Weights(lambda_v=1.0, surgery=True)  # call combine() on every step

    def combine(self, base_squared: float, product: float, fairness_squared: float) -> tuple[float, float]:
        """The w in [0, 1] that minimises ‖w·∇F + (1 − w)·∇V‖."""
        distance = base_squared - 2 * product + fairness_squared
        w = (fairness_squared - product) / distance if distance > 0 else 0.5
        w = min(max(w, self.settings.least_base), 1.0)
        return w, 1 - w
