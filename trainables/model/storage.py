"""A model's stored form: JSON and safetensors, with no pickle."""

import json
from dataclasses import asdict, dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from trainables.data.encoder import Encoder, Feature
from trainables.data.group_options import GroupOptions
from trainables.data.missing import MissingValues
from trainables.data.table import Array, Column, Groups, Label
from trainables.errors import InputError
from trainables.model import checksums
from trainables.model.baseline import Baseline
from trainables.model.checksums import MODEL_FILE as MODEL_FILE
from trainables.model.checksums import WEIGHTS_FILE as WEIGHTS_FILE
from trainables.model.checksums import damaged
from trainables.model.decider import stored_rule
from trainables.model.layers import Layered, layer_name
from trainables.model.points import Scorecard
from trainables.model.trained import Model
from trainables.names import RESULT_FILE

# Earlier formats lack the keys that are optional here. Format 3 added the checksums, and 4 scorecards
# and cut-offs beyond 0 and 1.
MODEL_FORMAT = 4

_FIRST_WITH_CHECKSUMS = 3
_NEEDS_CHECKSUM = "opda_needs_checksum"  # in the weights' header, so that an older model.json cannot adopt them
_OF_GROUPS = "groups."  # before the names of the second network's weights
_NEEDS_CODE = "needs_code"


@dataclass(frozen=True)
class Export:
    """A folder's files, read once and checked against each other."""

    folder: Path
    description: dict[str, Any]  # model.json
    others: dict[str, bytes]  # the weights, and the result if there is one

    @classmethod
    def read(cls, folder: Path) -> "Export":
        description = _description_in(folder)
        names = [name for name in (WEIGHTS_FILE, RESULT_FILE) if (folder / name).is_file()]
        others = {name: (folder / name).read_bytes() for name in names}
        if WEIGHTS_FILE not in others:
            raise damaged(folder, WEIGHTS_FILE, "it is missing")
        if description["format"] >= _FIRST_WITH_CHECKSUMS or checksums.KEY in description:
            checksums.verify(folder, description, others)
        elif _NEEDS_CHECKSUM.encode() in others[WEIGHTS_FILE][:1024]:
            raise damaged(folder, WEIGHTS_FILE, f"it belongs to a newer model than {MODEL_FILE} does")
        return cls(folder, description, others)

    def model(self) -> Model:
        if needs_code(self.description):
            raise InputError(f"{self.folder} holds the weights of a network that cannot predict without its code.")
        try:
            weights = load(self.others[WEIGHTS_FILE])
        except SafetensorError as error:
            raise damaged(self.folder, WEIGHTS_FILE, str(error)) from None
        try:
            model = _from_json(self.description, weights)
            _check_shapes(model)
        except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
            raise damaged(self.folder, MODEL_FILE, f"it does not describe {WEIGHTS_FILE} ({error!r})") from None
        return model


def needs_code(description: dict[str, Any]) -> bool:
    """Then the weights are a module's `state_dict`, which a tracked run keeps and no export holds."""
    return _NEEDS_CODE in description


def model_files(model: Model) -> dict[str, bytes]:
    """The result joins them later, through `add_checksums`."""
    description = {
        "format": MODEL_FORMAT,
        "features": [asdict(feature) for feature in model.encoder.without_rare_categories().features],
        "labels": [asdict(label) for label in model.labels],
        "groups": asdict(model.groups),
        "thresholds": _as_list(model.thresholds),
        "cutoffs": _as_list(model.rule.cutoffs),
        "group_thresholds": _as_list(model.group_thresholds),
        "calibration": _as_list(model.calibration),
        "prices": _as_list(model.rule.prices),
        "barely_selected": _as_list(model.barely_selected),
        "profile": model.profile,
        "baseline": model.baseline,
        "missing": model.missing.markers,
        "weight_column": model.weight_column,
        "unit_column": model.unit_column,
    }
    if model.group_options:
        description["group_options"] = asdict(model.group_options)
    if model.scorecard:
        description["scorecard"] = model.scorecard.to_json()
    if not model.gives_reasons:
        description[_NEEDS_CODE] = True
    arrays = dict(model.network.weights)
    if model.group_layers:
        arrays |= {_OF_GROUPS + name: values for name, values in Layered(model.group_layers).weights.items()}
    others = {WEIGHTS_FILE: save(arrays, metadata={_NEEDS_CHECKSUM: "yes"})}
    return {MODEL_FILE: checksums.described_with_checksums(description, others), **others}


def add_checksums(folder: Path) -> None:
    """Once the folder holds the result too. The checksums that it has already must hold."""
    export = Export.read(folder)
    description = export.description | {"format": MODEL_FORMAT}
    (folder / MODEL_FILE).write_bytes(checksums.described_with_checksums(description, export.others))


def _description_in(folder: Path) -> dict[str, Any]:
    if not (folder / MODEL_FILE).is_file():
        raise InputError(f"{folder} holds no {MODEL_FILE}. Name a folder written by --export or `opda export`.")
    try:
        description = json.loads((folder / MODEL_FILE).read_bytes())
    except ValueError as error:
        raise damaged(folder, MODEL_FILE, f"it is not JSON ({error})") from None
    if not isinstance(description, dict) or not isinstance(description.get("format"), int):
        raise damaged(folder, MODEL_FILE, "it names no format")
    if description["format"] > MODEL_FORMAT:
        raise InputError(f"{folder / MODEL_FILE} has format {description['format']}. Upgrade opda to open it.")
    return description


def _from_json(description: dict[str, Any], weights: dict[str, Array]) -> Model:
    groups, scorecard = description["groups"], description.get("scorecard")
    cutoffs = np.array(description.get("cutoffs", description["thresholds"]), np.float64)
    prices, group_thresholds = _as_array(description.get("prices")), _as_array(description.get("group_thresholds"))
    infers_groups = prices is not None and group_thresholds is None
    return Model(
        encoder=Encoder(tuple(map(_feature, description["features"]))),
        network=Scorecard.from_json(scorecard) if scorecard else Layered(_layers_in(weights)),
        labels=tuple(Label(**label) for label in description["labels"]),
        groups=_groups(groups),
        rule=stored_rule(cutoffs, prices, group_thresholds),
        group_layers=_layers_in(weights, _OF_GROUPS) if infers_groups else None,
        reads_groups=group_thresholds is not None,
        decides_by_written_scores="cutoffs" not in description,
        barely_selected=_as_array(description.get("barely_selected")),
        calibration=_as_array(description.get("calibration")),
        profile=description.get("profile"),
        baseline=Baseline.from_json(description["baseline"]) if description.get("baseline") else None,
        missing=MissingValues(tuple((column, value) for column, value in description.get("missing", ()))),
        weight_column=description.get("weight_column"),
        unit_column=description.get("unit_column"),
        group_options=GroupOptions.from_json(description.get("group_options", {})),
    )


def _layers_in(weights: dict[str, Array], prefix: str = "") -> list[Array]:
    names = (prefix + layer_name(place) for place in count())
    layers = [weights[name] for name in takewhile(weights.__contains__, names)]
    if not layers or len(layers) % 2:
        raise KeyError(prefix + layer_name(len(layers)))
    return layers


def _check_shapes(model: Model) -> None:
    """An older export has no checksums, so this is all that tells its files from those of another."""
    if any(each.weights[layer_name(0)].shape[1] != model.encoder.width for each in model.networks if each.layers):
        raise ValueError("its columns do not fit its weights")
    model.outputs_for_an_empty_row()


def _groups(entry: dict[str, Any]) -> Groups:
    apart = tuple(map(_groups, entry.get("apart", ())))
    return Groups(tuple(entry["columns"]), tuple(map(tuple, entry["keys"])), tuple(entry["names"]), apart)


def _feature(entry: dict[str, Any]) -> Feature:
    fields = _with_tuples(entry)
    fields["column"] = Column(**_with_tuples(entry["column"]))
    return Feature(**fields)


def _with_tuples(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in entry.items()}


def _as_list(array: Array | None) -> Any:
    return None if array is None else array.tolist()


def _as_array(numbers: Any) -> Array | None:
    return None if numbers is None else np.array(numbers, np.float64)
