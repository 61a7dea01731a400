"""Pseudo-Label (Lee, 2013): hard labels learnt on the view that gave them, with a linear ramp."""

from trainables.backbones.interface import Backbone
from trainables.config import RunConfig


def build(config: RunConfig) -> Backbone:
    return Backbone(student_view="weak", ramp=lambda epoch: min(epoch / config.backbone.ramp_epochs, 1.0))
