"""FixMatch (Sohn et al., 2020): hard labels from the weak view, learnt on the strong view."""

from trainables.backbones.interface import Backbone
from trainables.config import RunConfig


def build(config: RunConfig) -> Backbone:
    return Backbone(student_view="strong")
