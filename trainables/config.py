"""A run's configuration and identity. Light: importing it loads no numerical library."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from trainables.backbones import BackboneSettings
from trainables.controllers import CONTROLLERS, controller_settings
from trainables.controllers.interface import ControllerSettings
from trainables.errors import InputError, unknown_name
from trainables.settings import Settings, number, setting

# Raise this when a default or the mathematics changes, so that old runs are not reused as new ones.
METHOD_VERSION = 1


@dataclass(frozen=True)
class DataSettings(Settings):
    section = "data"
    label_fraction: float | None = setting(
        None,
        "Share of the training labels to keep. Unset: 5% (200 rows at least) if built in, else all.",
        above=0,
        at_most=1,
    )
    validation_fraction: float = setting(0.1, "Share of rows for validation.", above=0, at_most=0.4)
    test_fraction: float = setting(0.2, "Share of rows for the test.", above=0, at_most=0.5)
    min_category_rows: int = setting(10, "Rarer categories share one bucket.", at_least=1)
    max_categories: int = setting(100, "Categories kept per column.", at_least=1, at_most=1000)
    log_skewness: float = setting(1.0, "Non-negative numbers more skewed than this go on a log scale.", above=0)
    small_group_rows: int = setting(30, "A group with fewer rows counts as small.", at_least=1)


@dataclass(frozen=True)
class TrainingSettings(Settings):
    section = "training"
    epochs: int = setting(100, "Epochs, warm-up included (T).", at_least=2, at_most=10_000)
    warmup_epochs: int = setting(20, "Epochs without any penalty (T_warm).", at_least=1)
    steps: int = setting(20, "Steps per epoch.", at_least=1, at_most=10_000)
    labelled_batch: int = setting(64, "Labelled rows per step.", at_least=2, at_most=16_384)
    unlabelled_batch: int = setting(256, "Unlabelled rows per step.", at_least=2, at_most=16_384)
    hidden_units: int = setting(64, "Width of both hidden layers.", at_least=1, at_most=2048)
    learning_rate: float = setting(1e-3, "AdamW's rate.", above=0)
    weight_decay: float = setting(0.01, "AdamW's decay.", at_least=0)
    prior: float = setting(3.0, "Strength of the Gaussian prior on the weights.", at_least=0)
    anchor: float = setting(1.5, "Strength of the pull of the mean score toward the prevalence.", at_least=0)
    average_decay: float = setting(
        0.98, "Momentum, per step, of the weight average that is the model.", at_least=0, below=1
    )
    monitor_rows: int = setting(2048, "Most validation rows read each epoch.", at_least=10)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.epochs <= self.warmup_epochs:
            raise InputError(
                f"{self.epochs} epochs end within the warm-up of {self.warmup_epochs}, so no penalty would "
                f"ever apply. Use --epochs {self.warmup_epochs + 1} or more, or lower training.warmup_epochs."
            )


@dataclass(frozen=True)
class PenaltySettings(Settings):
    section = "penalty"
    name: str = setting("dp", "Fairness notion that V measures.", choices=("dp", "eop", "eod"))
    label_weights: tuple[float, ...] = setting((), "Each label's weight in V. Empty: all 1.", at_least=0)


@dataclass(frozen=True)
class DiagnosisSettings(Settings):
    section = "diagnosis"
    collapse_share: float = setting(0.1, "Collapse: coverage under this share of warm-up's.", above=0, below=1)
    saturation_share: float = setting(0.05, "Saturation: spread under this share of warm-up's.", above=0, below=1)


SECTIONS: dict[str, type[Settings]] = {
    kind.section: kind
    for kind in (DataSettings, TrainingSettings, BackboneSettings, PenaltySettings, DiagnosisSettings)
}


@dataclass(frozen=True)
class RunConfig:
    dataset: str = "compas"
    seed: int = 0
    controller: ControllerSettings = field(default_factory=lambda: controller_settings("opda")())
    backbone: BackboneSettings = field(default_factory=BackboneSettings)
    data: DataSettings = field(default_factory=DataSettings)
    training: TrainingSettings = field(default_factory=TrainingSettings)
    penalty: PenaltySettings = field(default_factory=PenaltySettings)
    diagnosis: DiagnosisSettings = field(default_factory=DiagnosisSettings)

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", number("seed", self.seed, int, at_least=0, below=2**32))
        if self.controller.name == "max-dp" and self.penalty != PenaltySettings():
            raise InputError(
                "--max-dp limits every label's selection rates, so it takes no --penalty or --label-weight. "
                "Leave those out, or choose another controller."
            )

    @classmethod
    def from_flat(cls, values: Mapping[str, Any]) -> "RunConfig":
        """Build from dotted keys such as `controller.rho`. Values may be text."""
        flat = flatten(values)
        controller = controller_settings(str(flat.pop("controller.name", "opda")))
        kinds = {**SECTIONS, "controller": controller}
        valid = [f"{section}.{spec.name}" for section, kind in kinds.items() for spec in fields(kind)]
        top = {key: flat.pop(key) for key in ("dataset", "seed") if key in flat}
        sections: dict[str, dict[str, Any]] = {section: {} for section in kinds}
        for key, value in flat.items():
            if key not in valid:
                raise _unknown_setting(key, controller.name, valid)
            section, name = key.split(".")
            sections[section][name] = value
        parts: dict[str, Any] = {section: kinds[section](**given) for section, given in sections.items()}
        return cls(**top, **parts)

    def nested(self) -> dict[str, Any]:
        return {
            "dataset": self.dataset,
            "seed": self.seed,
            "controller": {"name": self.controller.name, **vars(self.controller)},
            **{section: dict(vars(getattr(self, section))) for section in SECTIONS},
        }

    def flat(self) -> dict[str, Any]:
        return flatten(self.nested())

    def changes(self) -> dict[str, Any]:
        """The constants that differ from their defaults."""
        parts = [getattr(self, section) for section in ("controller", *SECTIONS)]
        return {
            f"{part.section}.{spec.name}": getattr(part, spec.name)
            for part in parts
            for spec in fields(part)
            if getattr(part, spec.name) != spec.default
        }

    def identity(self, fingerprint: str) -> str:
        """Defaults are left out, so a setting added later keeps the hash of runs that do not use it."""
        return digest([METHOD_VERSION, fingerprint, self.dataset, self.seed, self.controller.name, self.changes()])

    def pack_key(self) -> tuple[Any, ...]:
        """Runs with equal keys differ only in their controller, and can train together."""
        return (self.dataset, self.seed, *(getattr(self, section) for section in SECTIONS))

    def method_name(self) -> str:
        """The controller with its changed constants, such as `opda rho=0.8`."""
        return self.controller.describe()

    def run_name(self) -> str:
        shown_apart = ("controller.", "backbone.name")
        rest = [describe(key, value) for key, value in self.changes().items() if not key.startswith(shown_apart)]
        return " · ".join([self.dataset, self.backbone.name, self.method_name(), *rest, f"seed {self.seed}"])


def describe(key: str, value: Any) -> str:
    section, _, name = key.partition(".")
    return f"{section if name == 'name' else name}={value}"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Nested sections as dotted keys. `controller = "pi"` is short for `controller.name`."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{name}": inner for name, inner in value.items()}
        else:
            flat[f"{key}.name" if key in ("controller", "backbone", "penalty") else key] = value
    return flat


def controllers_with(key: str) -> list[str]:
    """The controllers that have the setting `controller.<something>`."""
    return [
        name
        for name, kind in CONTROLLERS.items()
        if key in (f"controller.{spec.name}" for spec in fields(kind.settings_type))
    ]


def _unknown_setting(key: str, controller: str, valid: list[str]) -> InputError:
    if owners := controllers_with(key):
        return InputError(f"{key} is a setting of {', '.join(owners)}, not of the controller '{controller}'.")
    return unknown_name("setting", key, valid)
