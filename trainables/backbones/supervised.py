"""No pseudo-label passes. The unlabelled rows still serve the anchor and the penalties."""

from typing import TYPE_CHECKING

from trainables.backbones.interface import Backbone

if TYPE_CHECKING:
    from torch import Tensor


class Supervised(Backbone):
    student_view = "weak"

    def gate(self, logits: "Tensor", threshold: float) -> "Tensor":
        return logits.new_zeros(logits.shape)
