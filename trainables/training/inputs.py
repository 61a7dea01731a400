"""Encoded rows, as the first layer takes them. Their last input is always 1, so that its weights are the bias."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from trainables.data.encoder import Entries
from trainables.data.table import Array
from trainables.training.device import as_tensor
from trainables.training.products import product

_LOOKUP_COST = 3  # adding one row of weights takes about as long as multiplying three


@dataclass(frozen=True, eq=False)
class DenseInputs:
    values: Tensor  # rows × inputs, shared by a pack, or with an axis of members before those

    def __getitem__(self, index: Any) -> "DenseInputs":
        return DenseInputs(self.values[index])

    @property
    def matrix(self) -> Tensor:
        """Rows × inputs without the constant, as a module takes them."""
        return self.values[..., :-1]

    def times(self, matrix: Tensor) -> Tensor:
        """From members × inputs × units to members × rows × units."""
        return product(self.values.expand(len(matrix), -1, -1), matrix)

    def transposed_times(self, slope: Tensor) -> Tensor:
        """From members × rows × units to members × inputs × units."""
        return product(self.values.mT.expand(len(slope), -1, -1), slope)


@dataclass(frozen=True, eq=False)
class SparseInputs:
    """The same products without their zeros: each is a weighted sum of a few rows of the other factor."""

    entries: Entries

    def __getitem__(self, index: Any) -> "SparseInputs":
        return SparseInputs(self.entries[index])

    @cached_property
    def matrix(self) -> Tensor:
        return torch.from_numpy(self.entries.dense())[..., :-1]

    def times(self, matrix: Tensor) -> Tensor:
        return self._by_row.summed(matrix)

    def transposed_times(self, slope: Tensor) -> Tensor:
        return self._by_input.summed(slope)

    @cached_property
    def _by_row(self) -> "_Bags":
        rows, per_row = self.entries.places.shape[-2:]
        places = self.entries.places.reshape(-1, rows * per_row)
        starts = np.arange(0, rows * per_row, per_row)
        return _Bags(places, self.entries.values.reshape(places.shape), starts[None])

    @cached_property
    def _by_input(self) -> "_Bags":
        places, values = self._by_row.picks, self._by_row.weights
        order = np.argsort(places, kind="stable")
        rows = order // self.entries.places.shape[-1]
        weights = np.stack([each.take(at) for each, at in zip(values, order, strict=True)])
        counts = np.stack([np.bincount(each, minlength=self.entries.width) for each in places])
        return _Bags(rows, weights, counts.cumsum(1) - counts)


@dataclass(frozen=True, eq=False)
class _Bags:
    """Each bag picks some rows of a member's table. The arrays have one row for each member, or one for all."""

    picks: Array
    weights: Array
    starts: Array  # of each bag, among the picks

    def summed(self, tables: Tensor) -> Tensor:
        members, rows, units = tables.shape
        member = np.arange(members, dtype=np.int32)[:, None]
        picks = self.picks.astype(np.int32) + member * rows
        starts = self.starts.astype(np.int32) + member * picks.shape[1]
        weights = np.empty(picks.shape, np.float32)
        weights[:] = self.weights
        sums = embedding_bag(
            torch.from_numpy(picks.ravel()),
            tables.reshape(-1, units),
            torch.from_numpy(starts.ravel()),
            mode="sum",
            per_sample_weights=torch.from_numpy(weights.ravel()),
        )
        return sums.view(members, -1, units)


Inputs = DenseInputs | SparseInputs


def as_inputs(entries: Entries, device: torch.device) -> Inputs:
    """In the quicker form. That follows from the table's columns alone, and on a GPU it is always the dense one."""
    entries = entries.with_constant()
    if device.type == "cpu" and entries.width > _LOOKUP_COST * entries.places.shape[-1]:
        return SparseInputs(entries)
    return DenseInputs(as_tensor(entries.dense(), device))
