"""What must hold for every backbone, whatever its logits. Built-in ones and plug-ins face the same checks."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from trainables.backbones import backbone_settings, build_backbone
from trainables.errors import InputError
from trainables.training.device import reproducible_cpu
from trainables.training.labeller import Labeller, State, of_members

_RUNS, _LABELS, _ROWS, _STEPS = 3, 2, 64, 60
_STATE_ELSEWHERE = "Name all state in initial_state(), keep it in self.state, and change it in observe() alone."


def check_backbone(backbone: str | type, **settings: Any) -> None:
    """Raises AssertionError, with the cause, unless a backbone is fit to train with.

    On made-up logits, extreme ones included, its gate and targets must lie between 0 and 1. They must be the same
    after a checkpoint, and for a run alone as in a pack. So it catches state that is kept outside `self.state`.

    Parameters
    ----------
    backbone : str or Backbone subclass
        Whatever `--backbone` takes, or the class.
    **settings
        Its constants, where they are not to be the defaults.

    Examples
    --------
    >>> from opda_cli import Backbone, check_backbone
    >>> check_backbone("freematch", state_decay=0.9)
    >>> class Forgetful(Backbone):
    ...     bar = 0.0
    ...     def gate(self, logits, threshold):
    ...         self.bar = 0.9 * self.bar + 0.1 * logits.abs().mean()
    ...         return logits.abs() >= self.bar
    >>> check_backbone(Forgetful)
    Traceback (most recent call last):
    AssertionError: After a checkpoint, it gives other pseudo-labels. ...
    """
    name, kind = backbone_settings(backbone)
    chosen = kind(name=name, **settings)

    def fresh() -> Labeller:
        return Labeller(build_backbone(chosen, steps=20), _LABELS, torch.device("cpu"))

    with reproducible_cpu():
        try:
            _check(fresh, _made_up_logits())
        except (AssertionError, InputError):
            raise
        except Exception as error:
            raise AssertionError(f"{type(error).__name__}: {error}") from error


def _check(fresh: Callable[[], Labeller], batches: list[Tensor]) -> None:
    running = fresh()
    state = {name: torch.cat([one] * _RUNS) for name, one in running.initial_state().items()}
    steps = []
    for step, logits in enumerate(batches, 1):
        saved = _copy(state)
        steps.append((step, saved, logits, _step(running, state, logits, step)))
    # The last step comes first, so that state on the class or in a module cannot be what it was.
    for step, saved, logits, expected in reversed(steps):
        if not _are_alike(_step(fresh(), _copy(saved), logits, step), expected):
            raise AssertionError(f"After a checkpoint, it gives other pseudo-labels. {_STATE_ELSEWHERE}")
    for step, saved, logits, expected in steps:
        alone = _step(fresh(), of_members(saved, slice(-1, None)), logits[-1:], step)
        if not _are_alike(alone, [each[-1:] for each in expected]):
            raise AssertionError("A run's pseudo-labels depend on other runs. Never reduce over the first axis.")


def _step(labeller: Labeller, state: State, logits: Tensor, step: int) -> list[Tensor]:
    """All that training would take from it."""
    given = logits.clone()
    labeller.observe(state, given)
    remembered, found = _copy(labeller.backbone.state), []
    for method in (labeller.gate, labeller.targets):
        found.append(values := method(state, given))
        if values.shape != logits.shape or not ((values >= 0) & (values <= 1)).all():
            raise AssertionError(f"{method.__name__}() must give a number from 0 to 1 for each logit, in their shape.")
        if not _are_alike(list(labeller.backbone.state.values()), list(remembered.values())):
            raise AssertionError(f"{method.__name__}() changed the state, or that is not finite. {_STATE_ELSEWHERE}")
    if not torch.equal(given, logits):
        raise AssertionError("It changed the logits in place, and training still needs them.")
    schedule = torch.tensor([labeller.backbone.ramp(step), labeller.backbone.teacher_share(step)])
    return [*found, schedule.expand(len(logits), -1), *_copy(state).values()]


def _made_up_logits() -> list[Tensor]:
    random = torch.Generator().manual_seed(0)
    sizes = torch.tensor([0.5, 1.0, 3.0]).view(_RUNS, 1, 1)
    usual = [sizes * (torch.randn(_RUNS, _LABELS, _ROWS, generator=random) * 2 - 1) for _ in range(_STEPS)]
    return [*usual, usual[0] * 0, usual[0] * 100, usual[0].abs() + 20]


def _copy(state: State) -> State:
    return {name: tensor.clone() for name, tensor in state.items()}


def _are_alike(found: list[Tensor], expected: list[Tensor]) -> bool:
    return len(found) == len(expected) and all(map(torch.allclose, found, expected))
