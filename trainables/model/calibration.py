"""Platt scaling with a prior, which keeps it sensible on a few dozen rows."""

import numpy as np

from trainables.data.table import Array
from trainables.model.layers import sigmoid

UNCHANGED = np.array([1.0, 0.0])  # the slope and the intercept of logits that are calibrated already
_NEWTON_STEPS = 50


def fit_logistic(
    features: Array, targets: Array, prior_mean: Array, prior_precision: Array, weights: Array | None = None
) -> Array:
    """The coefficients, and last the intercept, under a Gaussian prior. Targets may be soft."""
    design = np.column_stack([features, np.ones(len(features))])
    amounts = np.ones(len(features)) if weights is None else weights

    def loss(coefficients: Array) -> float:
        logits = design @ coefficients
        cross_entropy = amounts @ (np.logaddexp(0, logits) - targets * logits)
        return float(cross_entropy + prior_precision @ (coefficients - prior_mean) ** 2 / 2)

    coefficients = prior_mean.astype(np.float64)
    before = loss(coefficients)
    for _ in range(_NEWTON_STEPS):
        chances = sigmoid(design @ coefficients)
        gradient = design.T @ (amounts * (chances - targets)) + prior_precision * (coefficients - prior_mean)
        curvature = (design.T * (amounts * chances * (1 - chances))) @ design + np.diag(prior_precision)
        step = np.linalg.solve(curvature, gradient)
        if np.abs(step).max() < 1e-5:
            break
        while (after := loss(coefficients - step)) > before and np.abs(step).max() > 1e-8:
            step /= 2
        coefficients, before = coefficients - step, after
    return coefficients
