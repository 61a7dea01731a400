"""UDA (Xie et al., 2020): sharpened soft labels from the weak view, learnt on the strong view."""

from typing import TYPE_CHECKING

from trainables.backbones.interface import Backbone

if TYPE_CHECKING:
    from torch import Tensor


class Uda(Backbone):
    def targets(self, logits: "Tensor") -> "Tensor":
        return logits.div(self.settings.temperature).sigmoid()
