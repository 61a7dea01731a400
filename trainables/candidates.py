"""The runs that a blind search trains side by side. Light: importing it loads no numerical library."""

from dataclasses import replace

from trainables.config import RunConfig
from trainables.controllers.opda import OpdaSettings
from trainables.controllers.proxy_lagrangian import ProxyLagrangianSettings

AIMS = (1.0, 0.6, 0.0)  # from all the room that the limit leaves, to parity
MOST_CANDIDATES = 2 + len(AIMS)


def candidates(config: RunConfig) -> list[RunConfig]:
    """The unconstrained run first. Only a blind run with a limit between groups and no controller has others."""
    searching = config.decision.blind and config.spelling is not None and config.penalises_under_a_limit
    if not searching:
        return [config]
    controllers = [OpdaSettings(), *(ProxyLagrangianSettings(aim=aim) for aim in AIMS)]
    return [config, *(replace(config, controller=controller, spelling=None) for controller in controllers)]


def candidate_name(config: RunConfig) -> str:
    if not config.penalises:
        return "no penalty"
    if isinstance(config.controller, ProxyLagrangianSettings):
        return f"{config.controller.name}, aim {config.controller.aim:g}"
    return config.controller.name
