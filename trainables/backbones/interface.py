"""What a backbone supplies to the training loop."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Literal

from torch import Tensor

from trainables.backbones import BACKBONES
from trainables.backbones.losses import CROSS_ENTROPY, Loss
from trainables.config import RunConfig


def hard_labels(logits: Tensor) -> Tensor:
    return (logits > 0).to(logits.dtype)


@dataclass(frozen=True)
class Backbone:
    student_view: Literal["weak", "strong", "noised"]
    targets: Callable[[Tensor], Tensor] = hard_labels  # from the teacher's logits
    loss: Loss = CROSS_ENTROPY
    dropout: float = 0.0
    ramp: Callable[[int], float] = lambda epoch: 1.0
    # How much of the student is blended into the teacher after a step. None: the student teaches itself.
    teacher_blend: Callable[[int], float] | None = None


def build_backbone(config: RunConfig) -> Backbone:
    backbone: Backbone = import_module(BACKBONES[config.backbone.name]).build(config)
    return backbone
