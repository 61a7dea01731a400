"""Fair semi-supervised learning on tables. The names in `__all__` are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from analysis.audit.audit import audit
    from analysis.audit.result import Audit
    from sweeps.driver.callback import OpdaCallback
    from sweeps.privacy import private_ray_start
    from trainables.backbones.interface import Backbone, BackboneSettings
    from trainables.controllers import make_controller
    from trainables.controllers.checks import check_controller
    from trainables.controllers.interface import Controller, ControllerSettings, Signals, Weights
    from trainables.data.builtin import load_dataset
    from trainables.data.own import make_dataset
    from trainables.errors import InputError, RunError
    from trainables.estimator import FairSSLClassifier, labelled_scorer
    from trainables.model import Model
    from trainables.results.loading import load_model
    from trainables.settings import setting
    from trainables.training.backbone_checks import check_backbone
    from trainables.training.meter import FairnessMeter
    from trainables.tune_adapter import OpdaTrainable

_HOMES = {
    "Audit": "analysis.audit.result",
    "Backbone": "trainables.backbones.interface",
    "BackboneSettings": "trainables.backbones.interface",
    "Controller": "trainables.controllers.interface",
    "ControllerSettings": "trainables.controllers.interface",
    "FairSSLClassifier": "trainables.estimator",
    "FairnessMeter": "trainables.training.meter",
    "InputError": "trainables.errors",
    "Model": "trainables.model",
    "OpdaCallback": "sweeps.driver.callback",
    "OpdaTrainable": "trainables.tune_adapter",
    "RunError": "trainables.errors",
    "Signals": "trainables.controllers.interface",
    "Weights": "trainables.controllers.interface",
    "audit": "analysis.audit.audit",
    "check_backbone": "trainables.training.backbone_checks",
    "check_controller": "trainables.controllers.checks",
    "labelled_scorer": "trainables.estimator",
    "load_dataset": "trainables.data.builtin",
    "load_model": "trainables.results.loading",
    "make_controller": "trainables.controllers",
    "make_dataset": "trainables.data.own",
    "private_ray_start": "sweeps.privacy",
    "setting": "trainables.settings",
}

__all__ = [
    "Audit",
    "Backbone",
    "BackboneSettings",
    "Controller",
    "ControllerSettings",
    "FairSSLClassifier",
    "FairnessMeter",
    "InputError",
    "Model",
    "OpdaCallback",
    "OpdaTrainable",
    "RunError",
    "Signals",
    "Weights",
    "audit",
    "check_backbone",
    "check_controller",
    "labelled_scorer",
    "load_dataset",
    "load_model",
    "make_controller",
    "make_dataset",
    "private_ray_start",
    "setting",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
