"""A run's configuration and identity. Light: importing it loads no numerical library."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from trainables.backbones import backbone_settings
from trainables.backbones.interface import BackboneSettings
from trainables.controllers import BUILT_IN, controller_settings
from trainables.controllers.fixed import BaseSettings
from trainables.controllers.interface import WARMUP_EPOCHS, ControllerSettings, default_warmup
from trainables.controllers.proxy_lagrangian import ProxyLagrangianSettings
from trainables.controllers.spellings import LIMIT_SPELLINGS, LimitSpelling
from trainables.data.settings import DataSettings
from trainables.errors import InputError, unknown_name
from trainables.limits.kinds import LIMIT_FLAGS, Limit
from trainables.networks import NETWORKS, SCORECARD, MlpSettings, NetworkSettings, ScorecardSettings, network_settings
from trainables.penalties import PENALTIES, PenaltySettings, penalty_settings
from trainables.plugins import Origin, Plugin
from trainables.settings import RETIRED, Settings, default_in, number, setting

# Raise this when a default or the mathematics changes, so that old runs are not reused as new ones. Keep the old
# behaviour as a setting's `earlier` value, and what that version stored can still be described and resumed.
METHOD_VERSION = 2
# The same for how a limit is kept and judged. Raising it leaves the identity of runs without a limit alone.
LIMIT_REVISION = "rev3"


@dataclass(frozen=True)
class TrainingSettings(Settings):
    section = "training"
    epochs: int = setting(100, "Epochs, warm-up included (T).", at_least=2, at_most=10_000)
    warmup_epochs: int = setting(
        WARMUP_EPOCHS, "Epochs with no penalty (T_warm); a fifth of a run of 20 or fewer.", at_least=1
    )
    steps: int = setting(20, "Steps per epoch.", at_least=1, at_most=10_000)
    labelled_batch: int = setting(64, "Labelled rows per step.", at_least=2, at_most=16_384)
    unlabelled_batch: int = setting(256, "Unlabelled rows per step.", at_least=2, at_most=16_384)
    hidden_units: int = setting(64, "Width of a built-in network's hidden layers.", at_least=1, at_most=2048)
    learning_rate: float = setting(1e-3, "AdamW's rate.", above=0)
    weight_decay: float = setting(0.01, "AdamW's decay.", at_least=0)
    prior: float = setting(3.0, "Strength of the Gaussian prior on the weights.", at_least=0)
    prior_labels: int = setting(
        150, "With fewer labels than this, the prior grows no stronger.", earlier={1: 1}, at_least=1
    )
    anchor: float = setting(1.5, "Strength of the pull of the mean score toward the prevalence.", at_least=0)
    average_decay: float = setting(
        0.98, "Momentum, per step, of the weight average that is the model.", at_least=0, below=1
    )
    monitor_rows: int = setting(2048, "Most validation rows read each epoch.", at_least=10)
    ess_span: str = setting("batch", "The rows over which ESS is taken.", ("batch", "epoch"), earlier={1: "epoch"})
    engine: str = setting("auto", "auto takes the fast engine where it can; plain is autograd.", ("auto", "plain"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.epochs <= self.warmup_epochs:
            raise InputError(
                f"{self.epochs} epochs end within the warm-up of {self.warmup_epochs}, so no penalty would "
                f"ever apply. Use --epochs {self.warmup_epochs + 1} or more, or lower training.warmup_epochs."
            )


@dataclass(frozen=True)
class DecisionSettings(Settings):
    section = "decision"
    threshold: float | None = setting(None, "Select from this calibrated probability up.", above=0, below=1)
    blind: bool = setting(False, "No sensitive input and no prices: one score and one cut-off for everyone.")


@dataclass(frozen=True)
class DiagnosisSettings(Settings):
    section = "diagnosis"
    collapse_share: float = setting(0.1, "Collapse: coverage under this share of warm-up's.", above=0, below=1)
    saturation_share: float = setting(0.05, "Saturation: spread under this share of warm-up's.", above=0, below=1)
    flattening_share: float = setting(
        0.25, "Flattening: a group's spread under this share of warm-up's.", above=0, below=1
    )


SECTIONS: dict[str, type[Settings]] = {
    kind.section: kind
    for kind in (
        DataSettings,
        TrainingSettings,
        BackboneSettings,
        NetworkSettings,
        PenaltySettings,
        DecisionSettings,
        DiagnosisSettings,
    )
}
# The parts that a pack's runs share, and that may be plug-ins. Each function gives a name's own settings.
SHARED_PARTS: dict[str, Callable[[Any], tuple[str, type[Settings]]]] = {
    "backbone": backbone_settings,
    "network": network_settings,
    "penalty": penalty_settings,
}
METHOD_SECTIONS = ("controller", "limit")  # those in which the runs of a pack, and the methods of a report, differ


@dataclass(frozen=True)
class RunConfig:
    dataset: str = "compas"
    seed: int = 0
    controller: ControllerSettings = field(default_factory=lambda: controller_settings("opda")())
    backbone: BackboneSettings = field(default_factory=BackboneSettings)
    data: DataSettings = field(default_factory=DataSettings)
    training: TrainingSettings = field(default_factory=TrainingSettings)
    network: NetworkSettings = field(default_factory=MlpSettings)
    penalty: PenaltySettings = field(default_factory=PenaltySettings)
    diagnosis: DiagnosisSettings = field(default_factory=DiagnosisSettings)
    decision: DecisionSettings = field(default_factory=DecisionSettings)
    limit: Limit | None = None  # what the decisions must keep, whatever the controller
    spelling: LimitSpelling | None = None  # of `controller` and `limit`, if the limit was given as a controller's name
    version: int = METHOD_VERSION  # whose defaults the settings are measured against

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", number("seed", self.seed, int, at_least=0, below=2**32))
        if isinstance(self.controller, LimitSpelling):
            controller, limit = self.controller.translated()
            vars(self).update(spelling=self.controller, controller=controller, limit=limit)
        self._refuse_conflicts()

    def _refuse_conflicts(self) -> None:
        other_penalty = self.penalty.name != "dp" or self.penalty.label_weights
        if other_penalty and (self.spelling or isinstance(self.controller, ProxyLagrangianSettings)):
            raise InputError(
                f"'{self.named.name}' acts on decisions, so it takes no --penalty or --label-weight. "
                "Leave those out, or choose another controller, as in --controller opda."
            )
        if self.penalty.is_gated and self.backbone.name == "supervised":
            raise InputError("No row passes the gate of 'supervised', so V would be 0. Leave out penalty.rows=gated.")
        if self.limit and self.limit.quota and self.decision.threshold:
            raise InputError("--threshold and --select each set the cut-off. Leave one out.")
        if self.scorecard and (self.penalises or self.backbone.name != "blend" or other_penalty):
            raise InputError(
                "A scorecard learns from the blend, and only a limit steers it. "
                "Leave out --controller, --backbone, --penalty and --label-weight."
            )
        if self.limit and self.limit.group_thresholds and self.decision.blind:
            flag = "--scorecard" if self.scorecard else "--blind"
            raise InputError(f"{flag} means one cut-off for everyone, so it takes no --group-thresholds.")

    @property
    def named(self) -> ControllerSettings:
        """What stands under `controller` in names, identities and JSON."""
        return self.spelling or self.controller

    @property
    def scorecard(self) -> ScorecardSettings | None:
        return self.network if isinstance(self.network, ScorecardSettings) else None

    @property
    def epochs(self) -> int:
        """Those that it reports. A scorecard is made in one."""
        return 1 if self.scorecard else self.training.epochs

    @property
    def penalises(self) -> bool:
        return not isinstance(self.controller, BaseSettings)

    @property
    def penalises_under_a_limit(self) -> bool:
        """Then some of the pool must stay unseen by the network. Blind runs all do that, and so share one pack."""
        return bool(self.limit and self.limit.bounds) and (self.penalises or self.decision.blind) and not self.scorecard

    @property
    def origins(self) -> dict[str, Origin]:
        """The plug-ins, by section."""
        return {part.section: part.origin for part in self._parts() if part.origin}

    @property
    def shares_a_plugin(self) -> bool:
        """Whether someone else's code runs in the steps of the whole pack."""
        return any(getattr(self, section).origin for section in SHARED_PARTS)

    @property
    def fits_the_fast_engine(self) -> bool:
        return self.training.engine == "auto" and self.network == MlpSettings() and self.penalty.compares_means

    @classmethod
    def from_flat(cls, values: Mapping[str, Any], version: int = METHOD_VERSION) -> "RunConfig":
        """Build from dotted keys such as `controller.rho`. Values may be text."""
        flat = flatten(values)
        if flat.get("network.name") == SCORECARD:
            flat = {"controller.name": "base", "backbone.name": "blend"} | flat | {"decision.blind": True}
        controller = controller_settings(flat.pop("controller.name", "opda"))
        kinds = {**SECTIONS, "controller": controller}
        for section, settings_of in SHARED_PARTS.items():
            given = flat.get(f"{section}.name", vars(SECTIONS[section])["name"])
            flat[f"{section}.name"], kinds[section] = settings_of(given)
        if "training.epochs" in flat:
            epochs = number("training.epochs", flat["training.epochs"], int)
            blind = DecisionSettings(blind=flat.get("decision.blind", False)).blind
            flat.setdefault("training.warmup_epochs", default_warmup(epochs, short=blind))
        if any(key.startswith("limit.") for key in flat):
            if issubclass(controller, LimitSpelling):
                raise InputError(f"'{controller.name}' names a limit itself. Set controller.limit instead.")
            kinds["limit"] = Limit
        sections = {
            section: {spec.name: default_in(spec, version) for spec in fields(kind)} for section, kind in kinds.items()
        }
        top = {key: flat.pop(key) for key in ("dataset", "seed") if key in flat}
        for key, value in flat.items():
            section, _, name = key.partition(".")
            if name not in sections.get(section, ()):
                valid = [f"{part}.{each}" for part, names in sections.items() for each in names]
                raise _unknown_setting(key, flat.get(f"{section}.name", controller.name), valid)
            sections[section][name] = value
        parts: dict[str, Any] = {section: kinds[section](**given) for section, given in sections.items()}
        return cls(**top, **parts, version=version)

    def to_message(self) -> dict[str, Any]:
        """For a worker, as JSON: every value, so that it fills in none, and the source of any plug-in."""
        carried = {section: asdict(origin.plugin) for section, origin in self.origins.items() if origin.plugin}
        return {"version": self.version, "values": self.flat(), "plugins": carried}

    @classmethod
    def from_message(cls, message: Mapping[str, Any]) -> "RunConfig":
        values = dict(message["values"])
        for section, plugin in message["plugins"].items():
            values[f"{section}.name"] = Plugin.from_json(plugin)
        return cls.from_flat(values, message["version"])

    def in_version(self, version: int) -> "RunConfig":
        """What the same request meant to an earlier version of the method."""
        chosen = {f"{section}.name": origin for section, origin in self.origins.items()}
        warmup = {"training.warmup_epochs": self.training.warmup_epochs}
        return self.from_flat({**self._named(), **warmup, **self.changes(), **chosen}, version)

    def nested(self) -> dict[str, Any]:
        return {
            "dataset": self.dataset,
            "seed": self.seed,
            "controller": {"name": self.named.name, **vars(self.named)},
            **{part.section: dict(vars(part)) for part in self._parts()[1:]},
        }

    def flat(self) -> dict[str, Any]:
        return flatten(self.nested())

    def changes(self) -> dict[str, Any]:
        """The constants that differ from their defaults."""
        return {
            f"{part.section}.{spec.name}": getattr(part, spec.name)
            for part in self._parts()
            for spec in fields(part)
            if getattr(part, spec.name) != default_in(spec, self.version)
        }

    def retired_settings(self) -> list[str]:
        """Those that were given, and have no effect."""
        retired = {f"controller.{spec.name}" for spec in fields(self.named) if spec.metadata.get("doc") == RETIRED}
        return sorted(retired & self.changes().keys())

    def sources(self) -> dict[str, str]:
        """The hash of each plug-in's source, and the revision of how a limit is kept."""
        sources = self._plugin_sources()
        if self.limit and self.version > 1:
            sources["controller"] = sources.get("controller", "") + LIMIT_REVISION
        return sources

    def identity(self, fingerprint: str) -> str:
        """Defaults are left out, so a setting added later keeps the hash of runs that do not use it."""
        return digest([self.version, fingerprint, *self._named().values(), self.changes() | self.sources()])

    def training_identity(self, fingerprint: str) -> str:
        """What a checkpoint must match. A limit is kept after training, so its revision plays no part."""
        return digest([self.version, fingerprint, *self._named().values(), self.changes() | self._plugin_sources()])

    def pack_key(self) -> tuple[Any, ...]:
        """Runs with equal keys differ only in their controller and limit, and can train together."""
        return (
            self.dataset,
            self.seed,
            self.penalises_under_a_limit,
            *(getattr(self, section) for section in SECTIONS),
        )

    def method_name(self) -> str:
        """The controller and any limit with their changed constants, such as `opda rho=0.8`."""
        shown = {}
        if self.named.headline in vars(self.named):
            shown[self.named.headline] = getattr(self.named, self.named.headline)
        for key, value in self.changes().items():
            section, _, name = key.partition(".")
            if section in METHOD_SECTIONS:
                shown[name] = value
        constants = [f"{name}={value}".removesuffix(".0") for name, value in shown.items()]
        return " ".join([self.named.name, *constants])

    def run_name(self) -> str:
        """What tells runs apart comes first, since lists cut names short."""
        headline = f"controller.{self.named.headline}"
        headline_value = str(self.flat().get(headline, "")).removesuffix(".0")
        unsaid = (headline, "backbone.name", "decision.blind" if self.scorecard else None)
        rest = [describe(key, value) for key, value in self.changes().items() if key not in unsaid]
        first = [f"{self.named.name} {headline_value}".strip(), f"seed {self.seed}"]
        return " · ".join([*first, self.dataset, self.backbone.name, *rest])

    def summary(self) -> dict[str, Any]:
        """All that a report needs to know, as JSON, so that it never imports a plug-in."""
        return {
            "dataset": self.dataset,
            "seed": self.seed,
            "controller": self.named.name,
            "backbone": self.backbone.name,
            "method": self.method_name(),
            "headline": self.named.headline,
            "dial": vars(self.named).get(self.named.headline),
            "warmup": self.training.warmup_epochs,
            "changes": self.changes(),
            "sources": self.sources(),
        }

    def _plugin_sources(self) -> dict[str, str]:
        return {section: origin.digest for section, origin in self.origins.items()}

    def _named(self) -> dict[str, Any]:
        return {"dataset": self.dataset, "seed": self.seed, "controller.name": self.named.name}

    def _parts(self) -> list[Settings]:
        """The controller first. A spelling already holds its limit."""
        parts = [self.named, *(getattr(self, section) for section in SECTIONS)]
        if self.limit and not self.spelling:
            parts.append(self.limit)
        return parts


def limit_settings(
    limit: Limit | None, margin: float | None, group_thresholds: bool, controller: Any
) -> dict[str, Any]:
    """The settings of a run that keeps `limit`. `controller` is any that the user chose besides."""
    options = {"margin": margin, "group_thresholds": group_thresholds or None}
    if limit is None and controller not in LIMIT_SPELLINGS:
        if group_thresholds or margin is not None:
            flag = "--group-thresholds" if group_thresholds else "--margin"
            raise InputError(f"{flag} needs a limit to meet. Add {LIMIT_FLAGS}.")
        return {}
    if limit is None:
        return _given("controller", options)
    numbers = {bound.kind.setting: bound.value for bound in limit.bounds}
    options["select"] = limit.quota
    if controller in (None, "base", limit.name) and limit.name in LIMIT_SPELLINGS:
        first = numbers.pop(limit.bounds[0].kind.setting) if limit.bounds else None
        return _given("controller", {"name": limit.name, "limit": first, **numbers, **options})
    if controller in LIMIT_SPELLINGS:
        raise InputError(f"--{limit.name} and --controller {controller} name different limits. Leave one out.")
    return _given("limit", numbers | options)


def _given(section: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{section}.{name}": value for name, value in values.items() if value is not None}


def describe(key: str, value: Any) -> str:
    section, _, name = key.partition(".")
    if isinstance(value, tuple) and all(isinstance(each, str) for each in value):
        value = ",".join(value)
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
            flat[f"{key}.name" if key in ("controller", *SHARED_PARTS) else key] = value
    return flat


def parts_with(key: str) -> list[str]:
    """The built-in controllers, networks or penalties that have a setting such as `controller.rho`."""
    kinds: dict[str, type[Settings]] = {**BUILT_IN, **NETWORKS, **PENALTIES}
    return [name for name, kind in kinds.items() if key in (f"{kind.section}.{spec.name}" for spec in fields(kind))]


def controllers_with(key: str) -> list[str]:
    return [name for name in parts_with(key) if name in BUILT_IN]


def _unknown_setting(key: str, chosen: str, valid: list[str]) -> InputError:
    if owners := parts_with(key):
        return InputError(f"{key} is a setting of {', '.join(owners)}, not of the {key.partition('.')[0]} '{chosen}'.")
    return unknown_name("setting", key, valid)
