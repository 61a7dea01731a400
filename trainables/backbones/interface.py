"""What a backbone supplies to the training loop. Tensors are runs × labels × rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from trainables.backbones.losses import CROSS_ENTROPY, SQUARED_ERROR
from trainables.settings import Settings, setting

if TYPE_CHECKING:
    from torch import Tensor

LOSSES = {"cross-entropy": CROSS_ENTROPY, "squared-error": SQUARED_ERROR}


@dataclass(frozen=True)
class BackboneSettings(Settings):
    """Subclass this to give a backbone constants of its own.

    Parameters
    ----------
    **constants
        Any that `opda settings` lists under `backbone.`, such as the gate's `confidence`, and the subclass's own.

    Examples
    --------
    >>> from opda_cli import BackboneSettings, setting
    >>> class Softness(BackboneSettings):
    ...     power: float = setting(2.0, "How steeply doubt lowers a pseudo-label's weight.", above=0)
    >>> BackboneSettings(confidence=0.9).confidence
    0.9
    """

    section = "backbone"
    name: str = setting("fixmatch", "The pseudo-labeler. With --data the default is blend.")
    confidence: float = setting(0.95, "The gate (τ).", above=0.5, below=1)
    unsupervised_weight: float = setting(1.0, "Weight of the pseudo-label loss (λ_u).", at_least=0)
    swap_probability: float = setting(0.3, "Strong view: chance that a cell is swapped.", at_least=0, at_most=1)
    noise: float = setting(0.1, "mean-teacher: deviation of the student's input noise.", at_least=0)
    teacher_decay: float = setting(0.99, "mean-teacher: the teacher's momentum per step.", at_least=0, below=1)
    round_epochs: int = setting(10, "noisy-student: epochs until the teacher is replaced.", at_least=1)
    dropout: float = setting(0.1, "noisy-student: dropout on hidden units.", at_least=0, below=1)
    ramp_epochs: int = setting(20, "pseudo-label: epochs until its loss has full weight.", at_least=1)
    temperature: float = setting(0.4, "uda: sharpening temperature.", above=0, at_most=1)
    state_decay: float = setting(
        0.99, "flexmatch, freematch, softmatch: momentum per step of what the gate remembers.", at_least=0, below=1
    )
    taught_pace: float = setting(3.0, "blend: multiplies the learning rate, as soft labels hold little noise.", above=0)
    taught_prior: float = setting(0.3, "blend: multiplies the prior, which is then per taught row.", at_least=0)


class Backbone:
    """A source of pseudo-labels. As it stands it is FixMatch: override what your method does differently.

    One backbone serves all runs of a pack, so it must treat each run's slice alone, and keep all that it remembers in
    `state`. Tensors are runs × labels × rows. `check_backbone` tests both.

    Parameters
    ----------
    settings : BackboneSettings
        Of the class's `settings_type`.
    steps : int
        Training steps in each epoch.

    Attributes
    ----------
    settings_type : type
        A subclass of `BackboneSettings`. Set this and the others on the class.
    student_view : str
        What the network learns from: the "weak", "strong" or "noised" view.
    loss : str
        "cross-entropy" or "squared-error".
    uses_dropout : bool
        Whether the student's hidden units get dropout.
    teacher : str
        Whose logits teach: "self", a "copy" that follows the network by `teacher_share`, or the "fitted" blend.
    state : dict
        What `initial_state` names, each as runs × labels × 1. Checkpoints keep it, and only `observe` can change it.

    Examples
    --------
    >>> import torch
    >>> from opda_cli import Backbone, BackboneSettings
    >>> class Soft(Backbone):
    ...     def targets(self, logits):
    ...         return logits.sigmoid()
    >>> Soft(BackboneSettings(), steps=20).targets(torch.zeros(1, 1, 2))
    tensor([[[0.5000, 0.5000]]])
    """

    settings_type: ClassVar[type[BackboneSettings]] = BackboneSettings
    student_view: ClassVar[Literal["weak", "strong", "noised"]] = "strong"
    loss: ClassVar[Literal["cross-entropy", "squared-error"]] = "cross-entropy"
    uses_dropout: ClassVar[bool] = False
    teacher: ClassVar[Literal["self", "copy", "fitted"]] = "self"

    state: dict[str, Tensor]

    def __init__(self, settings: Any, steps: int) -> None:
        self.settings = settings
        self.steps = steps

    def initial_state(self) -> Mapping[str, Any]:
        """What a run remembers of each label, with its first value: a number, or a list for a longer last axis."""
        return {}

    def observe(self, logits: Tensor) -> None:
        """Update `state` from the teacher's logits on the weak view. Called once in each step, before `gate`."""

    def follow(self, name: str, value: Tensor) -> None:
        """For `observe`: keep a moving average of `value` in the state, with the momentum `state_decay`."""
        self.state[name] = self.state[name] + (value - self.state[name]) * (1 - self.settings.state_decay)

    def targets(self, logits: Tensor) -> Tensor:
        """The pseudo-labels, from the teacher's logits on the weak view."""
        return logits.clone().gt_(0)  # several times as quick as a detour through booleans

    def gate(self, logits: Tensor, threshold: float) -> Tensor:
        """Each pseudo-label's weight, from 0 to 1. `threshold` is the logit of `confidence`."""
        return logits.abs().ge_(threshold)

    def ramp(self, epoch: int) -> float:
        """Multiplies the pseudo-label loss."""
        return 1.0

    def teacher_share(self, step: int) -> float:
        """How much of the student is blended into its copy after a step."""
        return 0.0
