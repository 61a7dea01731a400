"""FlexMatch (Zhang et al., 2021): the gate is lower for a class of which fewer rows have passed the fixed one.

Each label has the classes yes and no, so a threshold moves between ½ and τ. The original counts over the whole pool.
Here the counts are moving averages over batches, so that the state does not grow with the table.
"""

from typing import TYPE_CHECKING

from trainables.backbones.interface import Backbone

if TYPE_CHECKING:
    from torch import Tensor


class FlexMatch(Backbone):
    def initial_state(self) -> dict[str, float]:
        return {"sure_of_yes": 0.0, "sure_of_no": 0.0}

    def observe(self, logits: "Tensor") -> None:
        for name, chances in (("sure_of_yes", logits.sigmoid()), ("sure_of_no", logits.neg().sigmoid())):
            self.follow(name, chances.ge_(self.settings.confidence).mean(2, keepdim=True))

    def gate(self, logits: "Tensor", threshold: float) -> "Tensor":
        yes, no = self.state["sure_of_yes"], self.state["sure_of_no"]
        learnt = yes.where(logits > 0, no) / yes.maximum(no).maximum(1 - yes - no)  # β, with its warm-up
        bar = 0.5 + learnt / (2 - learnt) * (self.settings.confidence - 0.5)
        return logits.abs().sigmoid().ge_(bar)
