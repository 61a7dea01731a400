"""What the estimator is given, in the forms that the table readers take."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d

from trainables.data.own import as_tuple
from trainables.data.table import UNLABELLED, Array
from trainables.data.unlabelled import label_values
from trainables.errors import InputError
from trainables.files.frames import as_frame, to_pandas
from trainables.files.text import TRUTH

Task = Literal["binary", "multiclass", "multilabel"]


def features_frame(X: Any) -> pd.DataFrame:
    X = to_pandas(X)
    if not isinstance(X, pd.DataFrame):
        array = check_array(X, dtype=None, ensure_all_finite="allow-nan")
        X = pd.DataFrame(array, columns=[f"x{index:04}" for index in range(array.shape[1])])
    if 0 in X.shape:
        raise InputError(f"X needs rows and columns. Its shape is {X.shape}.")
    return as_frame(X)


def groups_frame(sensitive_features: Any) -> pd.DataFrame:
    return as_frame(pd.DataFrame(to_pandas(sensitive_features)))


def check_rows_agree(**inputs: Any) -> None:
    """Rows are paired by position, as everywhere in scikit-learn. Differing indexes suggest that they should not be."""
    given = {name: to_pandas(value) for name, value in inputs.items() if value is not None}
    check_consistent_length(*(pd.DataFrame(each) if isinstance(each, dict) else each for each in given.values()))
    indexed = [(name, each.index) for name, each in given.items() if isinstance(each, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            warnings.warn(
                f"The index of {name} differs from that of {indexed[0][0]}, and their rows are paired by position. "
                f"To pair them by index, pass {name}.loc[{indexed[0][0]}.index]. If the order is right, pass an array.",
                stacklevel=3,
            )


def labelled_cells(y: Any, unlabelled: Any, classes: Array | None = None) -> tuple[Array, Array, list[str]]:
    """`y` as an array, which of its cells are labelled, and warnings. A fitted model's `classes` always are."""
    y = to_pandas(y)
    values = np.asarray(np.ma.array(y, dtype=object).filled(np.nan) if np.ma.isMaskedArray(y) else y)
    if values.dtype.kind == "U" and isinstance(y, list | tuple):
        values = np.array(y, dtype=object)  # NumPy would have turned NaN, None and -1 among the words into words
    if values.ndim != 2 or values.shape[1] < 2:
        values = column_or_1d(values, warn=True)
    markers = as_tuple(unlabelled)
    if classes is not None:
        markers += ("", "unlabelled", "unlabeled", *([] if "-1" in map(str, classes) or -1 in list(classes) else [-1]))
    elif values.ndim == 2:
        markers += (-1,)
    found = label_values(pd.Series(values.ravel(), name="y").infer_objects(), markers)
    return values, (found.codes >= 0).reshape(values.shape), found.warnings


def encode_targets(y: Any, unlabelled: Any) -> tuple[Array, Array, Task, list[str]]:
    """Rows × labels of 0, 1 or UNLABELLED; the classes; the kind of task; and warnings."""
    if y is None:
        raise InputError("FairSSLClassifier requires y to be passed, but the target y is None.")
    values, known, said = labelled_cells(y, unlabelled)
    if values.ndim == 2:
        return yes_no_targets(values, known), np.arange(values.shape[1]), "multilabel", said
    labelled = plain_labels(values, known)
    if labelled.dtype.kind == "f" and np.isinf(labelled).any():
        raise InputError("y contains infinity. Mark unlabelled rows with -1 or NaN.")
    check_classification_targets(labelled)
    classes, codes = np.unique(labelled, return_inverse=True)
    if len(classes) < 2:
        raise InputError("The labelled rows of y hold one class at most. Label some rows of each class.")
    positives = np.arange(len(classes)) if len(classes) > 2 else np.array([1])
    targets = np.full((len(values), len(positives)), UNLABELLED, dtype=np.int8)
    targets[known] = codes[:, None] == positives
    return targets, classes, "multiclass" if len(classes) > 2 else "binary", said


def plain_labels(values: Array, known: Array) -> Array:
    """The labelled values, in the type that they have without the marks among them."""
    labelled = values[known]
    return np.array(labelled.tolist()) if labelled.dtype == object and not known.all() else labelled


def yes_no_targets(values: Array, known: Array) -> Array:
    truth = pd.Series(values[known]).astype("str").str.lower().str.removesuffix(".0").map(TRUTH)
    if truth.isna().any() or not known.any():
        raise InputError("With several labels, y must hold 0 or 1, and -1 or NaN where unlabelled.")
    targets = np.full(values.shape, UNLABELLED, dtype=np.int8)
    targets[known] = truth
    return targets
