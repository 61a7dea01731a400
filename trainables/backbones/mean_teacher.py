"""Mean Teacher (Tarvainen and Valpola, 2017): match a moving average of the weights, on a noised view.

The original has no gate. Here it is gated like the others, since the gate is what the study examines.
"""

from trainables.backbones.interface import Backbone
from trainables.backbones.losses import SQUARED_ERROR
from trainables.config import RunConfig


def build(config: RunConfig) -> Backbone:
    return Backbone(
        student_view="noised",
        targets=lambda logits: logits.sigmoid(),
        loss=SQUARED_ERROR,
        # A plain mean at first, so that the random start fades quickly.
        teacher_blend=lambda step: max(1 - config.backbone.teacher_decay, 1 / step),
    )
