"""Backbones: where pseudo-labels come from, and the loss on them. One file for each."""

from typing import Any

from trainables import plugins
from trainables.backbones.blend import Blend
from trainables.backbones.fixmatch import FixMatch
from trainables.backbones.flexmatch import FlexMatch
from trainables.backbones.freematch import FreeMatch
from trainables.backbones.interface import Backbone, BackboneSettings
from trainables.backbones.mean_teacher import MeanTeacher
from trainables.backbones.noisy_student import NoisyStudent
from trainables.backbones.pseudo_label import PseudoLabel
from trainables.backbones.softmatch import SoftMatch
from trainables.backbones.supervised import Supervised
from trainables.backbones.uda import Uda
from trainables.settings import bound

BACKBONES: dict[str, type[Backbone]] = {
    "fixmatch": FixMatch,
    "mean-teacher": MeanTeacher,
    "noisy-student": NoisyStudent,
    "pseudo-label": PseudoLabel,
    "uda": Uda,
    "flexmatch": FlexMatch,
    "freematch": FreeMatch,
    "softmatch": SoftMatch,
    "supervised": Supervised,
    "blend": Blend,
}
STUDY_BACKBONES = tuple(BACKBONES)[:5]  # the paper's five


def backbone_settings(given: Any) -> tuple[str, type[BackboneSettings]]:
    """The name and the settings of a built-in backbone or a plug-in."""
    if isinstance(given, str) and given in BACKBONES:
        return given, BackboneSettings
    origin = plugins.resolve(given, "backbone", Backbone, BACKBONES)
    return origin.name, bound(origin, BackboneSettings)


def build_backbone(settings: BackboneSettings, steps: int) -> Backbone:
    backbone: Backbone = (settings.origin.implementation if settings.origin else BACKBONES[settings.name])(
        settings, steps
    )
    return backbone
