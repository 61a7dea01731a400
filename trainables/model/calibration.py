"""Platt scaling with a prior, which keeps it sensible on a few dozen rows."""

import numpy as np

from trainables.data.table import Array
from trainables.model.layers import sigmoid


def fit_logistic(features: Array, targets: Array, first: Array, trust: Array) -> Array:
    """The weights, and last the intercept, under a Gaussian prior around `first`. Targets may be soft."""
    design = np.column_stack([features, np.ones(len(features))])

    def loss(weights: Array) -> float:
        logits = design @ weights
        return float((np.logaddexp(0, logits) - targets * logits).sum() + trust @ (weights - first) ** 2 / 2)

    weights = first.astype(np.float64)
    for _ in range(50):
        chances = sigmoid(design @ weights)
        curvature = (design.T * (chances * (1 - chances))) @ design + np.diag(trust)
        step = np.linalg.solve(curvature, design.T @ (chances - targets) + trust * (weights - first))
        if np.abs(step).max() < 1e-5:
            break
        before = loss(weights)
        while loss(weights - step) > before and np.abs(step).max() > 1e-8:
            step /= 2
        weights = weights - step
    return weights
