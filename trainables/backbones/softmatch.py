"""SoftMatch (Chen et al., 2023): below the mean confidence, a pseudo-label's weight falls off as a Gaussian.

Each label has its own mean and variance. The Gaussian has half the confidences' deviation, as in the original.
Its uniform alignment is left out, since yes and no are seldom equally common.
"""

from typing import TYPE_CHECKING

from trainables.backbones.interface import Backbone

if TYPE_CHECKING:
    from torch import Tensor


class SoftMatch(Backbone):
    def initial_state(self) -> dict[str, float]:
        return {"mean": 0.5, "variance": 1 / 48}  # that of confidences spread evenly from ½ to 1

    def observe(self, logits: "Tensor") -> None:
        confidence = logits.abs().sigmoid()
        mean = confidence.mean(2, keepdim=True)
        self.follow("mean", mean)
        self.follow("variance", (confidence - mean).square().sum(2, keepdim=True) / (logits.shape[2] - 1))

    def gate(self, logits: "Tensor", threshold: float) -> "Tensor":
        shortfall = (self.state["mean"] - logits.abs().sigmoid()).relu()
        return (-2 * shortfall.square() / self.state["variance"].clamp_min(1e-12)).exp()
