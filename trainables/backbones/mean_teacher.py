"""Mean Teacher (Tarvainen and Valpola, 2017): match a moving average of the weights, on a noised view.

The original has no gate. Here it is gated like the others, since the gate is what the study examines.
"""

from typing import TYPE_CHECKING

from trainables.backbones.interface import Backbone

if TYPE_CHECKING:
    from torch import Tensor


class MeanTeacher(Backbone):
    student_view = "noised"
    loss = "squared-error"
    teacher = "copy"

    def targets(self, logits: "Tensor") -> "Tensor":
        return logits.sigmoid()

    def teacher_share(self, step: int) -> float:
        """A plain mean at first, so that the random start fades quickly."""
        return float(max(1 - self.settings.teacher_decay, 1 / step))
