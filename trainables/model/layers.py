"""The network's forward pass in NumPy."""

from collections.abc import Iterator

import numpy as np

from trainables.data.encoder import Encoder
from trainables.data.table import Array

_CHUNK_ROWS = 2048


def chunks(rows: int) -> Iterator[slice]:
    """A few rows at a time, so that memory does not grow with the network's width."""
    return (slice(start, start + _CHUNK_ROWS) for start in range(0, rows, _CHUNK_ROWS))


def before_activation(layers: list[Array], first_product: Array) -> list[Array]:
    """Each layer's output, from the inputs times the first matrix. The last one holds the logits."""
    outputs = [first_product + layers[1].T]
    for matrix, bias in zip(layers[2::2], layers[3::2], strict=True):
        outputs.append(np.maximum(outputs[-1], 0) @ matrix.T.astype(np.float64))
        outputs[-1] += bias.T
    return outputs


def first_matrix(layers: list[Array]) -> Array:
    return np.ascontiguousarray(layers[0].T, np.float64)


def chances(layers: list[Array], encoder: Encoder, cells: Array) -> Array:
    """In double precision and rounded, so that a row's score does not depend on the rows around it."""
    logits, matrix = np.empty((len(cells), len(layers[-1]))), first_matrix(layers)
    for rows in chunks(len(cells)):
        logits[rows] = before_activation(layers, encoder.times(cells[rows], matrix))[-1]
    return np.round(sigmoid(logits), 10)


def sigmoid(logits: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-logits.clip(-100, 100))))


def logit(scores: Array, edge: float = 1e-11) -> Array:
    inside = np.clip(scores, edge, 1 - edge)
    return np.asarray(np.log(inside / (1 - inside)))
