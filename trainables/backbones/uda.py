"""UDA (Xie et al., 2020): sharpened soft labels from the weak view, learnt on the strong view."""

from trainables.backbones.interface import Backbone
from trainables.config import RunConfig


def build(config: RunConfig) -> Backbone:
    return Backbone(student_view="strong", targets=lambda logits: (logits / config.backbone.temperature).sigmoid())
