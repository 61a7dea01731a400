"""The scikit-learn models behind the blend backbone, fitted on one fold for one label."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from threadpoolctl import ThreadpoolController

from trainables.data.encoder import Encoder
from trainables.data.table import Array
from trainables.model.layers import logit
from trainables.teachers.autolog import without_autolog

Classifier = Callable[[Array], Array]  # from inputs to each model's logit: rows × models

# How much each model counts until the labels show otherwise: two logistic regressions, boosting and a forest.
PRIOR_WEIGHTS = (0.25, 0.15, 0.2, 0.45)
_LEAST_DOUBT = 0.01  # no single model is believed beyond this

_thread_pools = ThreadpoolController()


@contextmanager
def one_quiet_thread() -> Iterator[None]:
    """A fit has one core. A regression that stops early is good enough to be blended."""
    with _thread_pools.limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


@one_quiet_thread()
def fit_blend(inputs: Array, labels: Array, weights: Array | None, encoder: Encoder, seed: int) -> Classifier:
    """The trees grow with the number of labels. They see each category as its logistic coefficient, in one column."""
    rows = len(labels)
    regressions = [LogisticRegression(C=strength, max_iter=200, tol=1e-3) for strength in (0.1, 1)]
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
        n_estimators=int(np.clip(rows // 4, 5, 40)),
        min_samples_leaf=int(np.clip(rows**0.5 / 5, 1, 10)),
        max_samples=min(rows, 20_000),
        random_state=seed,
    )
    for regression in regressions:
        regression.fit(inputs, labels, sample_weight=weights)
    to_columns = _to_columns(encoder, regressions[0].coef_[0])
    for trees in (boosting, forest):
        trees.fit(inputs @ to_columns, labels, sample_weight=weights)

    @one_quiet_thread()
    def logits(new: Array) -> Array:
        columns = new @ to_columns
        chances = [regression.predict_proba(new)[:, 1] for regression in regressions]
        chances += [trees.predict_proba(columns)[:, 1] for trees in (boosting, forest)]
        return logit(np.stack(chances, axis=1), _LEAST_DOUBT / (1 + rows / 2000))

    return logits


@one_quiet_thread()
@without_autolog()
def fit_quickly(inputs: Array, labels: Array, encoder: Encoder) -> Classifier:
    """A regression for a rule that adds columns up, and a little boosting for one that cuts them off."""
    regression = LogisticRegression(C=0.3, max_iter=100, tol=1e-3).fit(csr_array(inputs), labels)
    to_columns = _to_columns(encoder, regression.coef_[0])
    boosting = HistGradientBoostingClassifier(
        learning_rate=0.2, max_iter=25, max_leaf_nodes=5, l2_regularization=3, early_stopping=False, random_state=0
    )
    boosting.fit(inputs @ to_columns, labels)

    @one_quiet_thread()
    def logits(new: Array) -> Array:
        return np.column_stack([regression.decision_function(new), boosting.decision_function(new @ to_columns)])

    return logits


def encode_sparsely(encoder: Encoder, cells: Array) -> Any:
    """What `encoder.encode` gives, without its zeros."""
    entries = encoder.entries(cells)
    row_starts = np.arange(len(cells) + 1, dtype=np.int32) * entries.places.shape[1]
    inputs = csr_array((entries.values.ravel(), entries.places.ravel(), row_starts), shape=(len(cells), encoder.width))
    inputs.eliminate_zeros()
    return inputs


def _to_columns(encoder: Encoder, coefficients: Array) -> Array:
    """Inputs × columns. A category's inputs become one column, and a number's inputs pass as they are."""
    blocks = []
    start = 0
    for feature in encoder.features:
        own_coefficients = coefficients[start : start + feature.width, None]
        blocks.append(own_coefficients if feature.column.is_coded else np.eye(feature.width))
        start += feature.width
    return np.asarray(block_diag(*blocks), np.float32)
