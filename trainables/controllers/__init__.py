"""Controllers: small state machines from an epoch's signals to the next epoch's penalty weights."""

from typing import Any

from trainables.controllers.dual_ascent import DualAscent
from trainables.controllers.ema_p import EmaProportional
from trainables.controllers.fixed import Base, Static
from trainables.controllers.gradient_surgery import CaGrad, PcGrad
from trainables.controllers.interface import Controller, ControllerSettings
from trainables.controllers.max_dp import MaxDp
from trainables.controllers.opda import Opda
from trainables.controllers.opda_lite import OpdaLite
from trainables.controllers.pi import ProportionalIntegral
from trainables.errors import unknown_name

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
    MaxDp,
)
CONTROLLERS = {kind.settings_type.name: kind for kind in _ALL}


def controller_settings(name: str) -> type[ControllerSettings]:
    if name not in CONTROLLERS:
        raise unknown_name("controller", name, CONTROLLERS)
    return CONTROLLERS[name].settings_type


def make_controller(
    name: str = "opda", *, epochs: int = 100, warmup_epochs: int = 20, **settings: Any
) -> Controller[Any]:
    """A controller for your own training loop. `settings` are its constants, such as `rho=0.8`."""
    constants = controller_settings(name)(**settings)
    return CONTROLLERS[name](constants, epochs, warmup_epochs)
