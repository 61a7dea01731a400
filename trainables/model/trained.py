"""A trained model, and its stored form: JSON and safetensors, with no pickle. It needs no torch."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from safetensors import SafetensorError
from safetensors.numpy import load, save

from trainables.data.columns import cells_for
from trainables.data.encoder import Encoder, Feature
from trainables.data.groups import codes_for
from trainables.data.table import Array, Column, Groups, Label
from trainables.errors import InputError, listing
from trainables.files.options import FileOptions
from trainables.files.reader import plain_columns
from trainables.files.text import name_key
from trainables.files.values import ValueParser

MODEL_FORMAT = 1
MODEL_FILE = "model.json"
WEIGHTS_FILE = "weights.safetensors"
_LAYERS = [f"layer{depth}.{part}" for depth in range(3) for part in ("weight", "bias")]
_CHUNK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Model:
    encoder: Encoder
    layers: list[Array]
    labels: tuple[Label, ...]
    groups: Groups
    thresholds: Array  # one for each label
    group_thresholds: Array | None = None  # groups × labels; a row with no group uses `thresholds`

    @property
    def columns(self) -> list[str]:
        """The input columns that a prediction needs."""
        features = [feature.column.name for feature in self.encoder.features]
        return list(dict.fromkeys([*features, *(() if self.group_thresholds is None else self.groups.columns)]))

    def scores(self, cells: Array) -> Array:
        """In double precision and rounded, so that a row's score does not depend on the rows around it."""
        layers = [layer.T.astype(np.float64) for layer in self.layers]
        logits = np.empty((len(cells), len(self.labels)))
        for start in range(0, len(cells), _CHUNK_ROWS):
            hidden = self.encoder.encode(cells[start : start + _CHUNK_ROWS]).astype(np.float64)
            for matrix, bias in (layers[0:2], layers[2:4]):
                hidden = hidden @ matrix
                hidden += bias
                np.maximum(hidden, 0, out=hidden)
            logits[start : start + _CHUNK_ROWS] = hidden @ layers[4] + layers[5]
        return np.round(1 / (1 + np.exp(-logits.clip(-100, 100))), 10)

    def row_thresholds(self, group_codes: Array | None) -> Array:
        if self.group_thresholds is None or group_codes is None:
            return self.thresholds
        by_row: Array = np.vstack([self.group_thresholds, self.thresholds])[group_codes]
        return by_row

    def decide(self, scores: Array, group_codes: Array | None) -> Array:
        return (scores >= self.row_thresholds(group_codes)).astype(np.int8)

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`<label>_score` and `<label>_prediction` for each row of `frame`."""
        frame = plain_columns(frame.rename(columns=str))
        return self.predict_cells(*self.read(frame, ValueParser(frame, FileOptions()))).set_axis(frame.index)

    def read(self, frame: pd.DataFrame, parser: ValueParser) -> tuple[Array, Array | None]:
        """The rows' cells, and their groups if the thresholds depend on them."""
        found = self.match_columns(frame.columns)
        columns = [feature.column for feature in self.encoder.features]
        cells = cells_for(columns, [frame[found[column.name]] for column in columns], parser)
        if self.group_thresholds is None:
            return cells, None
        return cells, codes_for(self.groups, [frame[found[name]] for name in self.groups.columns])

    def predict_cells(self, cells: Array, group_codes: Array | None) -> pd.DataFrame:
        scores = self.scores(cells)
        decisions = self.decide(scores, group_codes)
        output: dict[str, Array] = {}
        for index, label in enumerate(self.labels):
            output |= {
                f"{label.name}_score": scores[:, index],
                f"{label.name}_prediction": decisions[:, index],
            }
        return pd.DataFrame(output)

    def match_columns(self, available: Iterable[str]) -> dict[str, str]:
        by_key = {name_key(name): name for name in available}
        if missing := [name for name in self.columns if name_key(name) not in by_key]:
            raise InputError(
                f"The model needs the column {listing(map(repr, missing))}, which the table lacks. "
                f"Add or rename it. The table has: {listing(by_key.values(), 30)}."
            )
        return {name: by_key[name_key(name)] for name in self.columns}

    def files(self) -> dict[str, bytes]:
        description = {
            "format": MODEL_FORMAT,
            "features": [asdict(feature) for feature in self.encoder.without_rare_categories().features],
            "labels": [asdict(label) for label in self.labels],
            "groups": asdict(self.groups),
            "thresholds": self.thresholds.tolist(),
            "group_thresholds": None if self.group_thresholds is None else self.group_thresholds.tolist(),
        }
        weights = save(dict(zip(_LAYERS, self.layers, strict=True)))
        return {MODEL_FILE: json.dumps(description, indent=1).encode(), WEIGHTS_FILE: weights}


def load_model(folder: str | Path) -> Model:
    """Open a model that `--export` or `opda export` wrote."""
    folder = Path(folder)
    if not (folder / MODEL_FILE).is_file():
        raise InputError(f"{folder} holds no {MODEL_FILE}. Name a folder written by --export or `opda export`.")
    try:
        description = json.loads((folder / MODEL_FILE).read_bytes())
        if description["format"] <= MODEL_FORMAT:
            return _from_files(description, (folder / WEIGHTS_FILE).read_bytes())
    except (ValueError, KeyError, TypeError, IndexError, OSError, SafetensorError) as error:
        raise InputError(f"The model in {folder} is damaged ({error!r}). Export it again.") from None
    raise InputError(f"The model in {folder} has format {description['format']}. Upgrade opda to open it.")


def _from_files(description: dict[str, Any], weights: bytes) -> Model:
    features = []
    for entry in description["features"]:
        column = Column(**{**entry["column"], "categories": tuple(entry["column"]["categories"])})
        features.append(Feature(**{**entry, "column": column, "kept": tuple(entry["kept"])}))
    groups, by_group, layers = description["groups"], description["group_thresholds"], load(weights)
    model = Model(
        Encoder(tuple(features)),
        [layers[name] for name in _LAYERS],
        tuple(Label(**label) for label in description["labels"]),
        Groups(tuple(groups["columns"]), tuple(map(tuple, groups["keys"])), tuple(groups["names"])),
        np.array(description["thresholds"], dtype=np.float64),
        None if by_group is None else np.array(by_group, dtype=np.float64),
    )
    model.decide(model.scores(np.full((1, len(features)), np.nan)), np.zeros(1, int))  # do the shapes agree?
    return model
