"""From a table's cells to the network's inputs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from trainables.data.rarity import people_by_code
from trainables.data.scaling import Scale, fit_scale
from trainables.data.settings import DataSettings
from trainables.data.table import Array, Column, Table
from trainables.data.weighting import of_rows
from trainables.errors import InputError

MAX_INPUTS = 20_000
_WIDE = 16  # inputs of a category, beyond which looking one up is quicker than multiplying them all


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
    def entry_count(self) -> int:
        """How many of its inputs can differ from 0 in one row."""
        return 1 if self.column.is_coded else self.width

    @property
    def is_wide(self) -> bool:
        return self.column.is_coded and self.width > _WIDE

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

    def slots_of(self, codes: Array) -> Array:
        return np.asarray(self.slots[np.where(np.isnan(codes), -1, codes).astype(np.intp)])

    def entries(self, values: Array) -> Iterator[tuple[Array | int, Array | int]]:
        """Each entry's place among this feature's inputs, and its value. A number stands for all rows."""
        if self.column.is_coded:
            yield self.slots_of(values), 1
            return
        yield 0, self.scaling.standardise(values)
        if self.marks_missing:
            yield 1, np.isnan(values)
        for place, sentinel in enumerate(self.sentinels, 1 + self.marks_missing):
            yield place, values == sentinel


@dataclass(frozen=True, eq=False)
class Entries:
    """Encoded rows without the zeros of their categories. Both arrays are … × rows × entries."""

    places: Array  # among the inputs; 16 bits hold `MAX_INPUTS`, and sort the quickest
    values: Array
    width: int

    def __getitem__(self, index: Any) -> "Entries":
        return Entries(self.places[index], self.values[index], self.width)

    def dense(self) -> Array:
        """… × rows × inputs."""
        inputs = np.zeros((*self.places.shape[:-1], self.width), np.float32)
        row_starts = np.arange(0, inputs.size, self.width).reshape(*inputs.shape[:-1], 1)
        inputs.reshape(-1)[row_starts + self.places] = self.values
        return inputs

    def with_constant(self) -> "Entries":
        """One more input, which is always 1."""
        one_more = [(0, 0)] * (self.places.ndim - 1) + [(0, 1)]
        places = np.pad(self.places, one_more, constant_values=self.width)
        return Entries(places, np.pad(self.values, one_more, constant_values=1), self.width + 1)


@dataclass(frozen=True)
class Encoder:
    features: tuple[Feature, ...]

    @property
    def width(self) -> int:
        return sum(feature.width for feature in self.features)

    @property
    def spans(self) -> list[slice]:
        """Each feature's inputs."""
        ends = accumulate(feature.width for feature in self.features)
        return [slice(end - feature.width, end) for feature, end in zip(self.features, ends, strict=True)]

    @cached_property
    def dense_inputs(self) -> Array:
        """The positions of all inputs but those of wide categories."""
        wide = np.repeat([feature.is_wide for feature in self.features], [feature.width for feature in self.features])
        return np.flatnonzero(~wide)

    def encode(self, cells: Array) -> Array:
        """Rows × inputs, in single precision."""
        return self.entries(cells).dense()

    def entries(self, cells: Array) -> Entries:
        """Of cells that are … × rows × columns."""
        shape = (sum(feature.entry_count for feature in self.features), *cells.shape[:-1])
        places, values = np.empty(shape, np.int16), np.empty(shape, np.float32)
        columns = np.ascontiguousarray(np.moveaxis(cells, -1, 0))
        entry = 0
        for feature, span, column in zip(self.features, self.spans, columns, strict=True):
            for place, value in feature.entries(column):
                places[entry], values[entry] = span.start + place, value
                entry += 1
        return Entries(np.moveaxis(places, 0, -1), np.moveaxis(values, 0, -1), self.width)

    def narrow(self, entries: Entries) -> Entries:
        """Those of all but the wide categories, placed among `dense_inputs`."""
        wide, wide_before = self._wide_entries
        if not wide.any():
            return entries
        places = entries.places[:, ~wide] - wide_before[~wide]
        return Entries(places, entries.values[:, ~wide], len(self.dense_inputs))

    def wide_places(self, entries: Entries) -> Array:
        """Wide categories × rows: the one input of each that is 1."""
        return np.asarray(entries.places.T[self._wide_entries[0]])

    @cached_property
    def _wide_entries(self) -> tuple[Array, Array]:
        """For each entry: whether it is a wide category's, and how many inputs such categories have up to it."""
        counts = [feature.entry_count for feature in self.features]
        wide = np.repeat([feature.is_wide for feature in self.features], counts)
        return wide, np.repeat(np.cumsum([feature.width * feature.is_wide for feature in self.features]), counts)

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
    units = of_rows(table.units, rows)
    features = [_fit(column, table.cells[rows, index], units, settings) for index, column in enumerate(table.columns)]
    encoder = Encoder(tuple(features))
    if encoder.width <= MAX_INPUTS:
        return encoder
    if settings.max_categories > 100:
        return fit_encoder(table, rows, replace(settings, max_categories=max(settings.max_categories // 2, 100)))
    raise InputError(
        f"The encoded table has {encoder.width:,} inputs, and the limit is {MAX_INPUTS:,}. "
        "Drop columns, or lower data.max_categories."
    )


def _fit(column: Column, values: Array, units: Array | None, settings: DataSettings) -> Feature:
    is_present = ~np.isnan(values)
    present = values[is_present].astype(np.float64)
    units = of_rows(units, is_present)
    marks_missing = len(present) < len(values)
    if not column.is_coded:
        return Feature(column, marks_missing, **vars(fit_scale(present, settings, units)))
    people = people_by_code(present, units, len(column.categories))
    commonest = np.argsort(-people, kind="stable")[: settings.max_categories]
    kept = sorted(int(code) for code in commonest if people[code] >= settings.min_category_rows)
    return Feature(column, marks_missing, kept=tuple(kept))
