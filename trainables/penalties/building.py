"""From a penalty's settings to a module that maps scores and groups to V."""

from collections.abc import Callable
from functools import partial

from torch import Tensor, nn

from trainables.penalties import PenaltySettings
from trainables.penalties.adversarial import Adversarial
from trainables.penalties.hsic import Hsic
from trainables.penalties.mmd import Mmd
from trainables.settings import own_constants

_BUILT_IN = {"hsic": Hsic, "mmd": Mmd, "adversarial": Adversarial}


class _Function(nn.Module):
    def __init__(self, function: Callable[[Tensor, Tensor], Tensor]) -> None:
        super().__init__()
        self.function = function

    def forward(self, scores: Tensor, groups: Tensor) -> Tensor:
        return self.function(scores, groups)


def build_penalty(settings: PenaltySettings, labels: int, groups: int) -> nn.Module:
    """A class is built as `Name(labels, groups)`, unless it has no constructor. A function is used as it is."""
    given = settings.origin.implementation if settings.origin else _BUILT_IN[settings.name]
    constants = own_constants(settings, PenaltySettings)
    if not isinstance(given, type):
        return _Function(partial(given, **constants))
    has_constructor = given.__init__ not in (nn.Module.__init__, object.__init__)  # type: ignore[misc]
    penalty = given(labels, groups, **constants) if has_constructor else given()
    return penalty.float() if isinstance(penalty, nn.Module) else _Function(penalty)
