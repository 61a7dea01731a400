"""What the estimator is given, in the forms that the table readers take."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d

from trainables.data.table import UNLABELLED, Array
from trainables.errors import InputError
from trainables.files.reader import plain_columns

Task = Literal["binary", "multiclass", "multilabel"]


def features_frame(X: Any) -> pd.DataFrame:
    if not isinstance(X, pd.DataFrame):
        array = check_array(X, dtype=None, ensure_all_finite="allow-nan")
        X = pd.DataFrame(array, columns=[f"x{index:04}" for index in range(array.shape[1])]).infer_objects()
    if 0 in X.shape or not X.columns.is_unique:
        raise InputError(f"X needs rows, and columns with distinct names. Its shape is {X.shape}.")
    return plain_columns(X.rename(columns=str))


def groups_frame(sensitive_features: Any) -> pd.DataFrame:
    return plain_columns(pd.DataFrame(sensitive_features).rename(columns=str))


def encode_targets(y: Any) -> tuple[Array, Array, Task]:
    """Rows × labels of 0, 1 or UNLABELLED; the classes; and the kind of task."""
    if y is None:
        raise InputError("FairSSLClassifier requires y to be passed, but the target y is None.")
    values = np.asarray(y)
    if values.ndim == 2 and values.shape[1] > 1:
        known = ~_unlabelled(values)
        if not np.isin(values[known], (0, 1)).all() or not known.any():
            raise InputError("With several labels, y must hold 0 or 1, and -1 or NaN where unlabelled.")
        return np.where(known, values, UNLABELLED).astype(np.int8), np.arange(values.shape[1]), "multilabel"

    values = column_or_1d(values, warn=True)
    known = ~_unlabelled(values)
    if values.dtype.kind in "if" and set(np.unique(values)) == {-1, 1}:
        warnings.warn("y holds only -1 and 1, so -1 is read as a class, not as unlabelled.", stacklevel=3)
        known[:] = True
    labelled = values[known]
    if labelled.dtype == object and not known.all():
        labelled = np.array(labelled.tolist())
    if labelled.dtype.kind == "f" and np.isinf(labelled).any():
        raise InputError("y contains infinity. Mark unlabelled rows with -1 or NaN.")
    check_classification_targets(labelled)
    classes, codes = np.unique(labelled, return_inverse=True)
    if len(classes) < 2:
        raise InputError("The labelled rows of y hold one class at most. Label some rows of each class.")
    positives = np.arange(len(classes)) if len(classes) > 2 else np.array([1])
    targets = np.full((len(values), len(positives)), UNLABELLED, dtype=np.int8)
    targets[known] = codes[:, None] == positives
    return targets, classes, "multiclass" if len(classes) > 2 else "binary"


def _unlabelled(values: Array) -> Array:
    missing = np.asarray(pd.isna(values))
    missing[~missing] = values[~missing] == ("-1" if values.dtype.kind == "U" else -1)
    return missing
