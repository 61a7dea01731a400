"""Backbones: where pseudo-labels come from, and the loss on them. Imported by name, as they need torch."""

from dataclasses import dataclass

from trainables.settings import Settings, setting

BACKBONES = {
    "fixmatch": "trainables.backbones.fixmatch",
    "mean-teacher": "trainables.backbones.mean_teacher",
    "noisy-student": "trainables.backbones.noisy_student",
    "pseudo-label": "trainables.backbones.pseudo_label",
    "uda": "trainables.backbones.uda",
}


@dataclass(frozen=True)
class BackboneSettings(Settings):
    section = "backbone"
    name: str = setting("fixmatch", "The pseudo-labeler.", choices=tuple(BACKBONES))
    confidence: float = setting(0.95, "The gate (τ).", above=0.5, below=1)
    unsupervised_weight: float = setting(1.0, "Weight of the pseudo-label loss (λ_u).", at_least=0)
    swap_probability: float = setting(0.3, "Strong view: chance that a cell is swapped.", at_least=0, at_most=1)
    noise: float = setting(0.1, "mean-teacher: deviation of the student's input noise.", at_least=0)
    teacher_decay: float = setting(0.99, "mean-teacher: the teacher's momentum per step.", at_least=0, below=1)
    round_epochs: int = setting(10, "noisy-student: epochs until the teacher is replaced.", at_least=1)
    dropout: float = setting(0.1, "noisy-student: dropout on hidden units.", at_least=0, below=1)
    ramp_epochs: int = setting(20, "pseudo-label: epochs until its loss has full weight.", at_least=1)
    temperature: float = setting(0.4, "uda: sharpening temperature.", above=0, at_most=1)
