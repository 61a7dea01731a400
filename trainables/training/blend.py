"""The scikit-learn models behind the blend backbone, fitted on one fold for one label."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from trainables.data.encoder import Encoder
from trainables.data.table import Array
from trainables.errors import InputError
from trainables.model.layers import logit

Voices = Callable[[Array], Array]  # from inputs to each model's logit: rows × models

# How much each model counts until the labels show otherwise: two logistic regressions, boosting and a forest.
FIRST_WEIGHTS = (0.25, 0.15, 0.2, 0.45)
_SURE = 0.01  # no single model is believed beyond this


def fit_blend(inputs: Array, labels: Array, encoder: Encoder, seed: int) -> Voices:
    """The trees grow with the number of labels. They see each category as its logistic coefficient, in one column."""
    rows = len(labels)
    linear = [LogisticRegression(C=strength, max_iter=200, tol=1e-3).fit(inputs, labels) for strength in (0.1, 1)]
    squeeze = _squeezer(encoder, linear[0].coef_[0])
    boosting = HistGradientBoostingClassifier(
        learning_rate=0.1,
        max_iter=int(np.clip(2 * rows**0.5, 30, 300)),
        max_leaf_nodes=int(np.clip(rows**0.5 / 7, 4, 48)),
        min_samples_leaf=int(np.clip(rows // 20, 1, 20)),
        l2_regularization=3,
        max_features=0.5,
        early_stopping=rows > 10_000,
        random_state=seed,
    )
    forest = RandomForestClassifier(
        int(np.clip(rows // 4, 5, 40)),
        min_samples_leaf=int(np.clip(rows**0.5 / 5, 1, 10)),
        max_samples=min(rows, 20_000),
        random_state=seed,
    )
    trees = [model.fit(inputs @ squeeze, labels) for model in (boosting, forest)]

    def voices(new: Array) -> Array:
        squeezed = new @ squeeze
        chances = [model.predict_proba(new) for model in linear] + [model.predict_proba(squeezed) for model in trees]
        return logit(np.stack([each[:, 1] for each in chances], axis=1), _SURE / (1 + rows / 2000))

    return voices


def fit_given(teacher: Any, inputs: Array, labels: Array) -> Voices:
    """A user's own classifier, on the encoded inputs."""
    if not hasattr(teacher, "predict_proba"):
        raise InputError(f"The teacher must be a scikit-learn classifier with predict_proba, which {teacher!r} lacks.")
    fitted = clone(teacher).fit(inputs, labels)
    return lambda new: logit(fitted.predict_proba(new)[:, 1:], _SURE / 10)


def _squeezer(encoder: Encoder, coefficients: Array) -> Array:
    """Inputs × columns. A number's inputs pass as they are."""
    places: list[int] = []
    column = 0
    for feature in encoder.features:
        places += [column] * feature.width if feature.column.is_coded else range(column, column + feature.width)
        column = places[-1] + 1
    coded = np.repeat([each.column.is_coded for each in encoder.features], [each.width for each in encoder.features])
    matrix = np.zeros((encoder.width, column), np.float32)
    matrix[np.arange(encoder.width), places] = np.where(coded, coefficients, 1)
    return matrix
