"""Fair semi-supervised learning on tables. The names in `__all__` are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweeps.privacy import private_ray_start
    from trainables.controllers import make_controller
    from trainables.controllers.interface import Signals, Weights
    from trainables.data.builtin import load_dataset
    from trainables.errors import InputError
    from trainables.estimator.classifier import FairSSLClassifier
    from trainables.model.trained import load_model
    from trainables.tune_adapter import OpdaTrainable

_HOMES = {
    "FairSSLClassifier": "trainables.estimator.classifier",
    "InputError": "trainables.errors",
    "OpdaTrainable": "trainables.tune_adapter",
    "Signals": "trainables.controllers.interface",
    "Weights": "trainables.controllers.interface",
    "load_dataset": "trainables.data.builtin",
    "load_model": "trainables.model.trained",
    "make_controller": "trainables.controllers",
    "private_ray_start": "sweeps.privacy",
}

__all__ = [
    "FairSSLClassifier",
    "InputError",
    "OpdaTrainable",
    "Signals",
    "Weights",
    "load_dataset",
    "load_model",
    "make_controller",
    "private_ray_start",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
