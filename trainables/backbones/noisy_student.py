"""Noisy Student (Xie et al., 2020): a frozen teacher, replaced by the student after each round.

The original trains a new, larger student in each round. Here the one student carries on.
"""

from trainables.backbones.interface import Backbone
from trainables.config import RunConfig


def build(config: RunConfig) -> Backbone:
    round_steps = config.backbone.round_epochs * config.training.steps
    return Backbone(
        student_view="strong",
        dropout=config.backbone.dropout,
        teacher_blend=lambda step: float(step % round_steps == 0),
    )
