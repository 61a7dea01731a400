"""From a table's cells to the network's inputs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trainables.data.scaling import Scale, fit_scale
from trainables.data.settings import DataSettings
from trainables.data.table import Array, Column, Table
from trainables.errors import InputError

MAX_INPUTS = 20_000
_WIDE = 40


@dataclass(frozen=True)
class Feature:
    """A number takes one input, one for each of its sentinels, and one that marks missing values if training had any.

    A category takes one input per kept value, one shared by rare and unseen values, and that same marker.
    The fields from `mean` to `log_unit`, and those after `kept`, are a number's `Scale`.
    """

    column: Column
    marks_missing: bool
    mean: float = 0.0
    scale: float = 1.0
    log_unit: float | None = None
    kept: tuple[int, ...] = ()  # positions in `column.categories`
    sentinels: tuple[float, ...] = ()
    usual: tuple[float, ...] = ()

    @property
    def width(self) -> int:
        return len(self.kept) + len(self.sentinels) + 1 + self.marks_missing

    @property
    def scaling(self) -> Scale:
        return Scale(self.mean, self.scale, self.log_unit, self.sentinels, self.usual)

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
            if feature.column.is_coded:
                flat[starts + offset + feature.slots[np.where(missing, -1, values).astype(np.intp)]] = 1
            else:
                inputs[:, offset] = feature.scaling.standardise(values)
                if feature.marks_missing:
                    inputs[:, offset + 1] = missing
                for at, sentinel in enumerate(feature.sentinels, offset + 1 + feature.marks_missing):
                    inputs[:, at] = values == sentinel
            offset += feature.width
        return inputs

    def times(self, cells: Array, matrix: Array) -> Array:
        """`encode(cells) @ matrix` in double precision. A wide category looks its row up, and skips its zeros."""
        starts = np.cumsum([0, *(feature.width for feature in self.features)])
        wide = [at for at, feature in enumerate(self.features) if feature.column.is_coded and feature.width > _WIDE]
        rest = [at for at in range(len(self.features)) if at not in wide]
        inputs = Encoder(tuple(self.features[at] for at in rest)).encode(cells[:, rest]).astype(np.float64)
        product = inputs @ matrix[[place for at in rest for place in range(starts[at], starts[at + 1])]]
        for at in wide:
            codes = np.nan_to_num(cells[:, at], nan=-1).astype(np.intp)
            product += matrix[starts[at] + self.features[at].slots[codes]]
        return np.asarray(product)

    def without_rare_categories(self) -> "Encoder":
        """The form that is stored with a model: a rare value may identify a person."""
        return Encoder(
            tuple(
                replace(feature, column=feature.column.keeping(feature.kept), kept=tuple(range(len(feature.kept))))
                for feature in self.features
            )
        )


def fit_encoder(table: Table, rows: Array, settings: DataSettings) -> Encoder:
    """Where the categories would be too many in all, each column keeps fewer, down to a hundred."""
    encoder = Encoder(
        tuple(_fit(column, table.cells[rows, index], settings) for index, column in enumerate(table.columns))
    )
    if encoder.width <= MAX_INPUTS:
        return encoder
    if settings.max_categories > 100:
        return fit_encoder(table, rows, replace(settings, max_categories=max(settings.max_categories // 2, 100)))
    raise InputError(
        f"The encoded table has {encoder.width:,} inputs, and the limit is {MAX_INPUTS:,}. "
        "Drop columns, or lower data.max_categories."
    )


def _fit(column: Column, values: Array, settings: DataSettings) -> Feature:
    present = values[~np.isnan(values)].astype(np.float64)
    marks_missing = len(present) < len(values)
    if not column.is_coded:
        return Feature(column, marks_missing, **vars(fit_scale(present, settings)))
    counts = np.bincount(present.astype(np.intp), minlength=len(column.categories))
    commonest = np.argsort(-counts, kind="stable")[: settings.max_categories]
    kept = sorted(int(code) for code in commonest if counts[code] >= settings.min_category_rows)
    return Feature(column, marks_missing, kept=tuple(kept))
