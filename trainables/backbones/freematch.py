"""FreeMatch (Wang et al., 2023): the gate follows the mean confidence, and is lower for the class that is rarer.

Each label has the classes yes and no, so a threshold moves up from ½. The original's term for diverse predictions is
left out, since the anchor does that job.
"""

from typing import TYPE_CHECKING

from trainables.backbones.interface import Backbone

if TYPE_CHECKING:
    from torch import Tensor


class FreeMatch(Backbone):
    def initial_state(self) -> dict[str, float]:
        return {"confidence": 0.5, "score": 0.5}

    def observe(self, logits: "Tensor") -> None:
        self.follow("confidence", logits.abs().sigmoid().mean(2, keepdim=True))
        self.follow("score", logits.sigmoid().mean(2, keepdim=True))

    def gate(self, logits: "Tensor", threshold: float) -> "Tensor":
        yes, no = self.state["score"], 1 - self.state["score"]
        bar = 0.5 + yes.where(logits > 0, no) / yes.maximum(no) * (self.state["confidence"] - 0.5)
        return logits.abs().sigmoid().ge_(bar)
