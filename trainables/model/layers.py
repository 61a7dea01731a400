"""The network's forward pass in NumPy."""

from collections.abc import Iterator

import numpy as np

from trainables.data.encoder import Encoder
from trainables.data.table import Array

_CHUNK_ROWS = 2048


def encoded_chunks(encoder: Encoder, cells: Array) -> Iterator[tuple[slice, Array]]:
    """A few rows at a time, so that memory does not grow with the one-hot width."""
    for start in range(0, len(cells), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        yield rows, encoder.encode(cells[rows])


def before_activation(layers: list[Array], inputs: Array) -> list[Array]:
    """Each layer's output. The last one holds the logits."""
    outputs: list[Array] = []
    for matrix, bias in zip(layers[::2], layers[1::2], strict=True):
        below = np.maximum(outputs[-1], 0) if outputs else inputs.astype(np.float64)
        outputs.append(below @ matrix.T.astype(np.float64))
        outputs[-1] += bias.T
    return outputs


def chances(layers: list[Array], inputs: Array) -> Array:
    """In double precision and rounded, so that a row's score does not depend on the rows around it."""
    return np.round(sigmoid(before_activation(layers, inputs)[-1]), 10)


def sigmoid(logits: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-logits.clip(-100, 100))))


def logit(scores: Array, edge: float = 1e-11) -> Array:
    inside = np.clip(scores, edge, 1 - edge)
    return np.asarray(np.log(inside / (1 - inside)))
