"""Pseudo-Label (Lee, 2013): hard labels learnt on the view that gave them, with a linear ramp."""

from trainables.backbones.interface import Backbone


class PseudoLabel(Backbone):
    student_view = "weak"

    def ramp(self, epoch: int) -> float:
        return float(min(epoch / self.settings.ramp_epochs, 1.0))
