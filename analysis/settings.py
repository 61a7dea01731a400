"""A tracked run's settings, and what each one sets it apart in: its context, its family or its controller's variant."""

import json
import re
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

from analysis.report import Row
from trainables.config import METHOD_SECTIONS, RunConfig, describe
from trainables.data.builtin import DATASETS
from trainables.data.split import DEFAULT_LABEL_FRACTION, DEFAULT_LABELLED_ROWS
from trainables.errors import InputError, listing, unknown_name

WARMUP = "training.warmup_epochs"
BACKBONE = "backbone.name"
_LABEL_FRACTION = "data.label_fraction"
_LABEL_WEIGHTS = "penalty.label_weights"
FAMILY_SECTIONS = ("penalty", "network")
# These say how any penalty is estimated, and not which one it is.
_SHARED_BY_PENALTIES = ("label_weights", "estimate", "group_rows", "direction_rate", "direction_floor")
_SHORT_NAMES = {"lambda": "controller.lambda_v", "tau": "backbone.confidence"}


class Origin(NamedTuple):
    """What a run's defaults depend on."""

    version: int  # of the method
    dataset: str
    source: str
    rows: int


@cache
def _defaults(version: int) -> dict[str, Any]:
    """Of the settings that every run has, also one that was tracked before they existed."""
    flat = RunConfig.from_flat({}, version).flat()
    return {key: value for key, value in flat.items() if "." in key and not _is_the_controllers(key)}


def _is_the_controllers(key: str) -> bool:
    return key.partition(".")[0] in METHOD_SECTIONS


def _is_the_familys(key: str) -> bool:
    section, _, name = key.partition(".")
    return section in FAMILY_SECTIONS and not (section == "penalty" and name in _SHARED_BY_PENALTIES)


def _default_label_fraction(origin: Origin, settings: Mapping[str, Any]) -> float:
    # A user's file may be named like a built-in dataset. Its source is then its name.
    if origin.dataset not in DATASETS or origin.source.startswith(origin.dataset):
        return 1.0
    training_rows: float = origin.rows * (1 - settings["data.validation_fraction"] - settings["data.test_fraction"])
    return max(DEFAULT_LABEL_FRACTION, min(DEFAULT_LABELLED_ROWS / training_rows, 1.0))


def without_spelt_out_defaults(summary: Row, origin: Origin) -> Row:
    """Two settings are unset by default, and stand for a value that can also be typed."""
    changes = dict(summary["changes"])
    settings = _defaults(origin.version) | changes
    if settings[_LABEL_FRACTION] == _default_label_fraction(origin, settings):
        del changes[_LABEL_FRACTION]
    if set(settings[_LABEL_WEIGHTS]) == {1}:
        del changes[_LABEL_WEIGHTS]
    return summary | {"changes": changes, "version": origin.version}


@lru_cache(maxsize=4096)
def all_settings(config: str, origin: Origin) -> dict[str, Any]:
    """From a run's tracked configuration, with the value that an unset label fraction stands for."""
    settings: dict[str, Any] = _defaults(origin.version) | json.loads(config)
    if settings[_LABEL_FRACTION] is None:
        settings[_LABEL_FRACTION] = _default_label_fraction(origin, settings)
    return settings


@lru_cache(maxsize=4096)
def described(summary_text: str, ignored: str = "") -> Row:
    """The columns that follow from a run's summary, as if the setting `ignored` had not been changed."""
    summary = json.loads(summary_text)
    settings = _defaults(summary["version"]) | summary["changes"]
    changes = {key: value for key, value in summary["changes"].items() if key not in (ignored, BACKBONE, WARMUP)}
    own = [key for key in changes if _is_the_controllers(key)]
    family = [key for key in changes if _is_the_familys(key)]
    shared = [key for key in changes if key not in (*own, *family)]
    headline = f"controller.{summary['headline']}"
    headline_value = None if ignored == headline else summary["dial"]  # the key under which it is stored
    method = summary["method"]
    if _is_the_controllers(ignored):
        method = re.sub(rf" {re.escape(ignored.partition('.')[2])}=.*?(?= \w+=|$)", "", method)
    sources = {kind: source for kind, source in summary["sources"].items() if ignored != f"{kind}.name"}
    return {
        "controller": summary["controller"],
        "method": method,
        "backbone": "all" if ignored == BACKBONE else summary["backbone"],
        "warmup": summary["warmup"],
        "estimate": settings["penalty.estimate"],
        "validation_labels": settings["data.validation_labels"],
        **{f"{kind}_source": sources.get(kind, "") for kind in ("controller", "backbone", *FAMILY_SECTIONS)},
        **{kind: _spelt(changes, [key for key in family if key.startswith(kind)]) for kind in FAMILY_SECTIONS},
        "shared": ", ".join(describe(key, changes[key]) for key in shared),
        "changes": len(own),
        # The value that names a variant: a static weight, a target or a limit.
        "headline_value": float(headline_value) if isinstance(headline_value, int | float) else float("nan"),
        "tuned": any(key != headline for key in own),
    }


def _spelt(changes: Mapping[str, Any], keys: Iterable[str]) -> str:
    return " ".join(describe(key, changes[key]) for key in keys)


def full_key(name: str, known: Iterable[str]) -> str:
    """A setting may go without its section, as in `label_fraction`, and a section stands for its name."""
    keys = sorted(known)
    for key in (name, f"{name}.name", _SHORT_NAMES.get(name)):
        if key in keys:
            return key
    found = [key for key in keys if key.endswith("." + name.replace("-", "_"))]
    if len(found) > 1:
        raise InputError(f"'{name}' could mean {listing(found)}. Name one in full.")
    if not found:
        raise unknown_name("setting of these runs", name, keys)
    return found[0]


def spelling(value: Any) -> str:
    """One text for all ways to write a value, so that `10`, `10.0` and `1e1` compare equal."""
    parts = []
    for part in re.findall(r"[^][(), ]+", str(value)):
        try:
            parts.append(f"{float(part):.12g}")
        except ValueError:
            parts.append(part.lower() if part.lower() in ("true", "false", "none") else part)
    return ",".join(parts)
