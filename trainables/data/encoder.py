"""From a table's cells to the network's inputs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trainables.config import DataSettings
from trainables.data.table import Array, Column, Table

# Standardised values are cut here, so that a wild cell cannot overflow single precision.
_FARTHEST = 1e4


@dataclass(frozen=True)
class Feature:
    """A number takes one input, and a second that marks missing values if training had any.

    A category takes one input per kept value, one shared by rare and unseen values, and that same marker.
    """

    column: Column
    marks_missing: bool
    mean: float = 0.0
    scale: float = 1.0
    log_unit: float | None = None  # a long-tailed number is first turned into log(1 + x / log_unit)
    kept: tuple[int, ...] = ()  # positions in `column.categories`

    @property
    def width(self) -> int:
        return len(self.kept) + 1 + self.marks_missing

    @cached_property
    def slots(self) -> Array:
        """The input of each category code. The last two entries are for unseen and for missing values."""
        slots = np.full(len(self.column.categories) + 2, len(self.kept))
        slots[list(self.kept)] = np.arange(len(self.kept))
        slots[-1] += self.marks_missing
        return slots


@dataclass(frozen=True)
class Encoder:
    features: tuple[Feature, ...]

    @property
    def width(self) -> int:
        return sum(feature.width for feature in self.features)

    def encode(self, cells: Array) -> Array:
        """Rows × inputs, in single precision."""
        inputs = np.zeros((len(cells), self.width), dtype=np.float32)
        flat, starts = inputs.reshape(-1), np.arange(len(cells)) * self.width
        offset = 0
        for feature, values in zip(self.features, np.ascontiguousarray(cells.T), strict=True):
            missing = np.isnan(values)
            if feature.column.kind == "category":
                flat[starts + offset + feature.slots[np.where(missing, -1, values).astype(np.intp)]] = 1
            else:
                standard = (_compressed(values.astype(np.float64), feature.log_unit) - feature.mean) / feature.scale
                inputs[:, offset] = np.where(missing, 0, standard.clip(-_FARTHEST, _FARTHEST))
                if feature.marks_missing:
                    inputs[:, offset + 1] = missing
            offset += feature.width
        return inputs

    def without_rare_categories(self) -> "Encoder":
        """The form that is stored with a model: a rare value may identify a person."""
        features = []
        for feature in self.features:
            categories = tuple(feature.column.categories[code] for code in feature.kept)
            column = replace(feature.column, categories=categories)
            features.append(replace(feature, column=column, kept=tuple(range(len(categories)))))
        return Encoder(tuple(features))


def fit_encoder(table: Table, rows: Array, settings: DataSettings) -> Encoder:
    return Encoder(
        tuple(_fit(column, table.cells[rows, index], settings) for index, column in enumerate(table.columns))
    )


def _fit(column: Column, values: Array, settings: DataSettings) -> Feature:
    present = values[~np.isnan(values)].astype(np.float64)
    marks_missing = len(present) < len(values)
    if column.kind == "category":
        counts = np.bincount(present.astype(np.intp), minlength=len(column.categories))
        commonest = np.argsort(-counts, kind="stable")[: settings.max_categories]
        kept = sorted(int(code) for code in commonest if counts[code] >= settings.min_category_rows)
        return Feature(column, marks_missing, kept=tuple(kept))
    if len(present) == 0:
        return Feature(column, marks_missing)
    centred = present - present.mean()
    long_tailed = present.min() >= 0 and (centred**3).mean() > settings.log_skewness * present.std() ** 3
    log_unit = float(np.quantile(present[present > 0], 0.25)) if long_tailed else None
    present = _compressed(present, log_unit)
    scale = float(present.std()) if np.ptp(present) else 1.0
    return Feature(column, marks_missing, float(present.mean()), scale, log_unit)


def _compressed(values: Array, log_unit: float | None) -> Array:
    return values if log_unit is None else np.sign(values) * np.log1p(np.abs(values) / log_unit)
