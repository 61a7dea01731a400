"""A dataset in the compact form that travels to workers."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Kind = Literal["number", "date", "category"]

UNLABELLED = -1
NO_GROUP = -1


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    categories: tuple[str, ...] = ()  # normalised spellings; a cell holds its position here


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

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the parsed content, so the way in which a file was saved does not change it."""
        schema = [
            [[column.name.casefold(), column.kind, column.categories] for column in self.columns],
            [label.name.casefold() for label in self.labels],
            self.groups.keys,
            self.hides_labels,
        ]
        digest = hashlib.sha256(json.dumps(schema).encode())
        for array in (self.cells, self.targets, self.group_codes):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:24]


def label_blocks(labels: tuple[Label, ...]) -> dict[str, list[int]]:
    blocks: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        blocks.setdefault(label.block, []).append(index)
    return blocks
