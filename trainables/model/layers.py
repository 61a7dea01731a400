"""What scores a model's rows, and the forward pass of plain matrices in NumPy."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Protocol

import numpy as np

from trainables.data.encoder import Encoder, Entries
from trainables.data.table import Array

_ENCODED_ROWS = 8192
BLOCK_ROWS = 1024  # the layers of so many rows stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows. Several networks share the work of encoding them."""

    encoder: Encoder
    cells: Array

    def encoded(self) -> Iterator[Entries]:
        """A few rows at a time, so that memory does not grow with the network's width."""
        return (self._entries[start : start + BLOCK_ROWS] for start in range(0, len(self.cells), BLOCK_ROWS))

    @cached_property
    def _entries(self) -> Entries:
        return self.encoder.entries(self.cells)


class Network(Protocol):
    """Something that scores cells."""

    @property
    def layers(self) -> list[Array] | None:
        """Matrix, bias, matrix, bias and so on, with ReLUs between. Exports and reasons need these."""

    @property
    def weights(self) -> Mapping[str, Array]:
        """What a run keeps of it."""

    def reading(self, encoder: Encoder) -> Callable[[Block], Array]:
        """A function from rows to their logits, rows × outputs."""


@dataclass(frozen=True, eq=False)
class Layered:
    """A network that needs no code."""

    layers: list[Array]

    @property
    def weights(self) -> dict[str, Array]:
        return {layer_name(place): values for place, values in enumerate(self.layers)}

    def reading(self, encoder: Encoder) -> Callable[[Block], Array]:
        ready = ReadyLayers(self.layers, encoder)
        return lambda block: np.vstack([ready.forward(inputs)[-1] for inputs in block.encoded()])


def layer_name(place: int) -> str:
    return f"layer{place // 2}.{('weight', 'bias')[place % 2]}"


class ReadyLayers:
    """Stored layers, made ready for many rows. Double precision keeps a row's score apart from the rows around it."""

    def __init__(self, layers: list[Array], encoder: Encoder) -> None:
        self.matrices = [np.ascontiguousarray(matrix.T, np.float64) for matrix in layers[::2]]  # inputs × outputs
        self._biases = [bias.T.astype(np.float64) for bias in layers[1::2]]
        self._encoder = encoder
        self._dense_matrix = self.matrices[0][encoder.dense_inputs]

    def forward(self, inputs: Entries) -> list[Array]:
        """Each layer's sums, before its activation. The last holds the logits."""
        product = self._encoder.narrow(inputs).dense() @ self._dense_matrix
        for places in self._encoder.wide_places(inputs):
            product += self.matrices[0].take(places, axis=0)
        return self.forward_from(product)

    def forward_from(self, product: Array) -> list[Array]:
        """From the inputs times the first matrix."""
        product += self._biases[0]
        sums = [product]
        for matrix, bias in zip(self.matrices[1:], self._biases[1:], strict=True):
            sums.append(relu(sums[-1]) @ matrix)
            sums[-1] += bias
        return sums


def blocks(encoder: Encoder, cells: Array) -> Iterator[tuple[slice, Entries]]:
    """All rows, encoded a few at a time."""
    for start, block in _blocks(encoder, cells):
        for first, inputs in zip(count(start, BLOCK_ROWS), block.encoded()):
            yield slice(first, first + BLOCK_ROWS), inputs


def _blocks(encoder: Encoder, cells: Array) -> Iterator[tuple[int, Block]]:
    for start in range(0, len(cells), _ENCODED_ROWS):
        yield start, Block(encoder, cells[start : start + _ENCODED_ROWS])


def chances(network: Network, encoder: Encoder, cells: Array) -> Array:
    return chances_of_each([network], encoder, cells)[0]


def chances_of_each(networks: list[Network], encoder: Encoder, cells: Array) -> list[Array]:
    """Rows × outputs for each of several networks, which share the work of encoding."""
    if len(cells) == 0:  # one empty row tells how many outputs each has
        return [each[:0] for each in chances_of_each(networks, encoder, np.full((1, cells.shape[1]), np.nan))]
    readers = [network.reading(encoder) for network in networks]
    found: list[Array] = []
    for start, block in _blocks(encoder, cells):
        outputs = [settled(sigmoid(read(block))) for read in readers]
        found = found or [np.empty((len(cells), each.shape[1])) for each in outputs]
        for whole, part in zip(found, outputs, strict=True):
            whole[start : start + len(part)] = part
    return found


def settled(chances: Array) -> Array:
    """Rounded, since the last digits of a matrix product depend on the matrix's shape."""
    return np.round(chances, 10)


def relu(sums: Array) -> Array:
    zeros = np.zeros_like(sums)  # NumPy compares two arrays twice as fast as an array and a number
    return np.asarray(np.maximum(sums, zeros, out=zeros))


def sigmoid(logits: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-logits.clip(-100, 100))))


def logit(scores: Array, edge: float = 1e-11) -> Array:
    inside = np.clip(scores, edge, 1 - edge)
    return np.asarray(np.log(inside / (1 - inside)))
