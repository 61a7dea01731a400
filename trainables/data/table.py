"""A dataset in the compact form that travels to workers."""

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from trainables.data.group_options import NO_GROUP_OPTIONS, GroupOptions
from trainables.data.missing import NO_MISSING_VALUES, MissingValues
from trainables.files.text import Array as Array
from trainables.files.text import without_zeros

Kind = Literal["number", "date", "time", "category", "status"]

UNLABELLED = -1
NO_GROUP = -1
PARTS = ("train", "validation", "test")


@dataclass(frozen=True)
class Column:
    """A status column holds the words, such as "Exempt", of the column of quantities of the same name."""

    name: str
    kind: Kind
    categories: tuple[str, ...] = ()  # normalised spellings; a cell holds its position here
    notation: str | None = None  # the training file's decimal mark, date order, or pair of words for yes and no
    zeros_matter: bool = False  # training held codes that differ only in their leading zeros
    written_as: tuple[str, ...] = field(default=(), compare=False)  # the `WRITTEN_FORMS` of training's numbers

    @property
    def is_coded(self) -> bool:
        return self.kind in ("category", "status")

    def keeping(self, codes: tuple[int, ...]) -> "Column":
        kept = [self.categories[code] for code in codes]
        confusable = set(map(without_zeros, kept)) & set(map(without_zeros, set(self.categories) - set(kept)))
        return replace(self, categories=tuple(kept), zeros_matter=self.zeros_matter or bool(confusable))


@dataclass(frozen=True)
class Label:
    name: str
    block: str  # labels made from one column form a block
    positive: str = "1"


@dataclass(frozen=True)
class Groups:
    columns: tuple[str, ...]
    keys: tuple[tuple[str, ...], ...]  # each group's normalised value in each column
    names: tuple[str, ...]
    apart: tuple["Groups", ...] = ()  # with --separately: each column's own. A key may then have blanks.


@dataclass(frozen=True, eq=False)
class RowChances:
    """One attribute of `--group-chances`."""

    chances: Array  # float32, rows × groups; a row without any is all zero
    known: Array  # int16: the true group's position, or NO_GROUP


@dataclass(frozen=True, eq=False)
class Current:
    """What the model in use says of each row."""

    column: Column
    values: Array  # its scores as they were written, or 1 for a yes and 0 for a no; NaN where it says nothing
    is_score: bool
    threshold: float | None = None  # scores of this and better are a yes; without it, a quota cuts them
    lower_is_better: bool = False
    codes: tuple[float, ...] = ()  # scores such as -999, which were taken for none

    @property
    def direction(self) -> int:
        """Its values times this rise from worst to best."""
        return -1 if self.lower_is_better else 1


@dataclass(frozen=True, eq=False)
class Table:
    """Categories stay codes until a batch is drawn, so memory does not grow with the one-hot width."""

    name: str
    columns: tuple[Column, ...]
    cells: Array  # float32, rows × columns; NaN is missing
    labels: tuple[Label, ...]
    targets: Array  # int8, rows × labels: 0, 1 or UNLABELLED
    groups: Groups
    group_codes: Array  # int16, a position in `groups` or NO_GROUP
    source: str = ""
    hides_labels: bool = False  # built-in datasets keep only a few training labels by default
    units: Array | None = None  # rows with the same number stay on one side of a split
    persons: Array | None = None  # and count as one in an interval; rows that merely look alike do not
    parts: Array | None = None  # the user's own split: each row's position in PARTS
    teacher_scores: Array | None = None  # rows × labels, from a model that the user already has
    current: Current | None = None  # no feature, but what our model is compared with
    weights: Array | None = None  # how much each row counts, as in a survey; their mean is 1
    missing: MissingValues = NO_MISSING_VALUES  # already applied here; a model applies them to new rows
    group_options: GroupOptions = NO_GROUP_OPTIONS  # `compared.py` makes a limit's groups of these and of `groups`
    group_chances: tuple[RowChances, ...] = ()  # for each of the options' chances
    weight_column: str | None = None  # the columns that `weights` and `units` were read from
    unit_column: str | None = None
    notices: tuple[str, ...] = ()  # what the user should know of how it was read
    warnings: tuple[str, ...] = ()  # and what they should check

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def has_label(self) -> Array:
        return np.asarray((self.targets != UNLABELLED).any(1))

    def without_labels(self, rows: Array) -> "Table":
        """It keeps its fingerprint, which names the data as it was given."""
        table = replace(self, targets=self.targets.copy())
        table.targets[rows] = UNLABELLED
        vars(table)["fingerprint"] = self.fingerprint
        return table

    def with_columns(self, columns: tuple[Column, ...], cells: Array, notices: tuple[str, ...]) -> "Table":
        """With other features. It too keeps its fingerprint."""
        table = replace(self, columns=columns, cells=np.ascontiguousarray(cells), notices=notices)
        vars(table)["fingerprint"] = self.fingerprint
        return table

    def with_feature(self, column: Column, values: Array) -> "Table":
        """With one more, as its last."""
        cells = np.column_stack([self.cells, values.astype(np.float32)])
        return self.with_columns((*self.columns, column), cells, self.notices)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the parsed content, so the way in which a file was saved does not change it."""
        schema = [
            [[column.name.casefold(), column.kind, column.categories] for column in self.columns],
            [label.name.casefold() for label in self.labels],
            self.groups.keys,
            self.hides_labels,
        ]
        if self.missing:  # its models remember them
            schema.append(sorted((name.casefold(), value.casefold()) for name, value in self.missing.markers))
        digest = hashlib.sha256(json.dumps(schema).encode())
        for array in (self.cells, self.targets, self.group_codes):
            digest.update(np.ascontiguousarray(array).data)
        for name in ("units", "parts", "teacher_scores", "weights"):
            if (array := getattr(self, name)) is not None:
                digest.update(name.encode() + array.tobytes())
        if self.group_options:
            digest.update(json.dumps(asdict(self.group_options), ensure_ascii=False).casefold().encode())
        for each in self.group_chances:
            digest.update(each.chances.round(5).tobytes() + each.known.tobytes())
        if current := self.current:
            reading = [current.column.name.casefold(), current.threshold, current.lower_is_better]
            digest.update(json.dumps(reading).encode() + current.values.tobytes())
        return digest.hexdigest()[:24]


def label_blocks(labels: tuple[Label, ...]) -> dict[str, list[int]]:
    blocks: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        blocks.setdefault(label.block, []).append(index)
    return blocks
