"""Why a row got its decision: DeepLIFT with the rescale rule (Shrikumar et al., 2017).

The margin is score − Σ price·P(g | x) − threshold. One backward pass shares out a row's distance from the
reference's margin among the inputs, exactly. The reference is the training rows' average input, and so nobody's row.
"""

from typing import TYPE_CHECKING

import numpy as np

from trainables.data.encoder import Encoder
from trainables.data.profile import mean_inputs
from trainables.data.table import Array
from trainables.model.layers import before_activation, chunks, first_matrix, sigmoid

if TYPE_CHECKING:
    from trainables.model.trained import Model

_SAME = 1e-10  # a unit that moved less than this takes its derivative


def contributions(model: "Model", cells: Array, group_codes: Array | None, label: int) -> tuple[Array, float]:
    """Rows × `model.columns`, and the reference's margin."""
    reference = mean_inputs(model.encoder, model.profile)[None]
    parts = [(model.layers, np.eye(len(model.labels))[label])]
    parts += [(model.prices.layers, -model.prices.per_group[:, label])] if model.prices else []
    margin = sum(
        sigmoid(before_activation(layers, reference @ first_matrix(layers))[-1])[0] @ weights
        for layers, weights in parts
    )

    found = np.zeros((len(cells), len(model.columns)))
    for layers, weights in parts:
        matrix = first_matrix(layers)
        for rows in chunks(len(cells)):
            slope = _multipliers(layers, weights, model.encoder.times(cells[rows], matrix), reference @ matrix)
            start = 0
            for index, feature in enumerate(model.encoder.features):
                own = slice(start, start := start + feature.width)
                moved = Encoder((feature,)).times(cells[rows, index : index + 1], matrix[own])
                moved -= reference[:, own] @ matrix[own]
                found[rows, model.columns.index(feature.column.name)] += np.einsum("ij,ij->i", slope, moved)
    if model.group_thresholds is not None and group_codes is not None:
        # The reference has no group. Several sensitive columns set the threshold together, and share it equally.
        price = np.append(model.group_thresholds[:, label] - model.thresholds[label], 0)[group_codes]
        sensitive = [model.columns.index(name) for name in model.groups.columns]
        found[:, sensitive] -= price[:, None] / len(sensitive)
    return np.round(found, 10), float(margin - model.thresholds[label])


def strongest(found: Array, decisions: Array, count: int) -> Array:
    """Rows × count: the columns that moved each decision furthest the way it went, or -1 where no further one did."""
    toward = np.where(decisions[:, None] == 1, found, -found)
    order = np.argsort(-toward, axis=1, kind="stable")[:, :count]
    chosen = np.where(np.take_along_axis(toward, order, axis=1) > 0, order, -1)
    return np.pad(chosen, ((0, 0), (0, count - chosen.shape[1])), constant_values=-1)


def _multipliers(layers: list[Array], weights: Array, product: Array, usual_product: Array) -> Array:
    """Of the weighted sum of the network's chances, by each unit of its first layer."""
    *hidden, logits = before_activation(layers, product)
    *usual, usual_logits = before_activation(layers, usual_product)
    chances = sigmoid(logits)
    slope = weights * _rescale(chances - sigmoid(usual_logits), logits - usual_logits, chances * (1 - chances))
    for depth in (2, 1):
        row, base = hidden[depth - 1], usual[depth - 1]
        slope = (slope @ layers[2 * depth]) * _rescale(np.maximum(row, 0) - np.maximum(base, 0), row - base, row > 0)
    return np.asarray(slope)


def _rescale(rise: Array, run: Array, derivative: Array) -> Array:
    return np.asarray(np.divide(rise, run, out=derivative.astype(np.float64), where=np.abs(run) > _SAME))
