"""Controllers: small state machines from an epoch's signals to the next epoch's penalty weights."""

from typing import Any

from trainables import plugins
from trainables.controllers.dual_ascent import DualAscent
from trainables.controllers.ema_p import EmaProportional
from trainables.controllers.fixed import Base, Static
from trainables.controllers.gradient_surgery import CaGrad, PcGrad
from trainables.controllers.interface import Controller, ControllerSettings, default_warmup
from trainables.controllers.opda import Opda
from trainables.controllers.opda_lite import OpdaLite
from trainables.controllers.pi import ProportionalIntegral
from trainables.controllers.proxy_lagrangian import ProxyLagrangian
from trainables.controllers.spellings import LIMIT_SPELLINGS, LimitSpelling
from trainables.settings import bound

_ALL: tuple[type[Controller[Any]], ...] = (
    Base,
    Static,
    EmaProportional,
    ProportionalIntegral,
    DualAscent,
    Opda,
    OpdaLite,
    PcGrad,
    CaGrad,
    ProxyLagrangian,
)
CONTROLLERS = {kind.settings_type.name: kind for kind in _ALL}
# The settings of every name that `controller.name` takes, plug-ins aside.
BUILT_IN: dict[str, type[ControllerSettings]] = {
    **{name: kind.settings_type for name, kind in CONTROLLERS.items()},
    **LIMIT_SPELLINGS,
}


def controller_settings(given: Any) -> type[ControllerSettings]:
    """Of a built-in controller's name, or of a plug-in."""
    if isinstance(given, str) and given in BUILT_IN:
        return BUILT_IN[given]
    origin = plugins.resolve(given, "controller", Controller, BUILT_IN)
    settings: type[ControllerSettings] = bound(origin, ControllerSettings)
    return settings


def build_controller(settings: ControllerSettings, epochs: int, warmup_epochs: int) -> Controller[Any]:
    kind = settings.origin.implementation if settings.origin else CONTROLLERS[settings.name]
    controller: Controller[Any] = kind(settings, epochs, warmup_epochs)
    return controller


def make_controller(
    name: str | type = "opda", *, epochs: int = 100, warmup_epochs: int | None = None, **settings: Any
) -> Controller[Any]:
    """A controller for your own training loop.

    Parameters
    ----------
    name : str or Controller subclass
        A built-in controller's name, "FILE.py:Name", "module:Name", or the class.
    epochs : int
        How many epochs you will train, the warm-up included.
    warmup_epochs : int, optional
        Those with no penalty. By default 20, or a fifth of a run of 20 or fewer.
    **settings
        Its constants, such as `rho=0.8`. `opda settings --controller NAME` lists them.

    Examples
    --------
    >>> from opda_cli import Signals, make_controller
    >>> controller = make_controller("static", epochs=10, warmup_epochs=2, lambda_v=3)
    >>> [controller.step(Signals(violation=0.2)).lambda_v for _ in range(3)]
    [0.0, 3.0, 3.0]
    """
    warmup = default_warmup(epochs) if warmup_epochs is None else warmup_epochs
    given = controller_settings(name)(**settings)
    return build_controller(given.translated()[0] if isinstance(given, LimitSpelling) else given, epochs, warmup)
