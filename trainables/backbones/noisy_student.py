"""Noisy Student (Xie et al., 2020): a frozen teacher, replaced by the student after each round.

The original trains a new, larger student in each round. Here the one student carries on.
"""

from trainables.backbones.interface import Backbone


class NoisyStudent(Backbone):
    uses_dropout = True
    teacher = "copy"

    def teacher_share(self, step: int) -> float:
        return float(step % (self.settings.round_epochs * self.steps) == 0)
