"""Blend (ours): the network learns the soft labels of scikit-learn models that were fitted on the labelled rows."""

from typing import TYPE_CHECKING

from trainables.backbones.interface import Backbone

if TYPE_CHECKING:
    from torch import Tensor


class Blend(Backbone):
    student_view = "weak"
    teacher = "fitted"

    def targets(self, logits: "Tensor") -> "Tensor":
        return logits.sigmoid()

    def gate(self, logits: "Tensor", threshold: float) -> "Tensor":
        """A soft label carries its own doubt, so none is held back."""
        return logits.new_ones(logits.shape)
