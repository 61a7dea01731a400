"""What the estimator is given, in the forms that the table readers take."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, column_or_1d

from trainables.data.own import as_tuple
from trainables.data.table import UNLABELLED, Array
from trainables.data.unlabelled import label_values
from trainables.data.yes_no import pair_in, truths
from trainables.errors import InputError, listing
from trainables.files.frames import as_frame, to_pandas

Task = Literal["binary", "multiclass", "multilabel"]


@dataclass(frozen=True, eq=False)
class Cells:
    """`y` as an array."""

    values: Array
    known: Array  # which of them are labelled
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Targets:
    """`y` as yes/no labels."""

    codes: Array  # rows × labels: 0, 1 or UNLABELLED
    classes: Array
    task: Task
    positive_index: int  # for a binary task: the selected class's position in `classes`
    warnings: list[str]

    def positive_class(self, label: int) -> Any:
        if self.task == "multilabel":
            return 1
        return self.classes.tolist()[self.positive_index if self.task == "binary" else label]

    def as_given(self, rows: Array, label: int) -> Array:
        """The labelled `rows` of y, in the user's own values."""
        if self.task == "multilabel":
            return self.codes[rows, label]
        if self.task == "multiclass":
            return np.asarray(self.classes[self.codes[rows].argmax(1)])
        return np.asarray(self.classes[np.where(self.codes[rows, 0], self.positive_index, 1 - self.positive_index)])


def features_frame(X: Any) -> pd.DataFrame:
    X = to_pandas(X)
    if not isinstance(X, pd.DataFrame):
        array = check_array(X, dtype=None, ensure_all_finite="allow-nan")
        X = pd.DataFrame(array, columns=[f"x{index:04}" for index in range(array.shape[1])])
    if 0 in X.shape:
        raise InputError(f"X needs rows and columns. Its shape is {X.shape}.")
    return as_frame(X)


def column_name(given: Any, names: Sequence[str]) -> Any:
    """A column of X may also go by its position, or as in scikit-learn by "x" and that. Its own name comes first."""
    if isinstance(given, str) and (short := re.fullmatch(r"x(\d+)(=.*)?", given)):
        padded = f"x{int(short[1]):04}"
        return padded + (short[2] or "") if padded in names and given not in names else given
    if isinstance(given, bool) or not isinstance(given, int | np.integer):
        return given
    if str(given) in names:
        return str(given)
    if not -len(names) <= given < len(names):
        raise InputError(f"X has no column at position {given}. Give one from 0 to {len(names) - 1}, or a name.")
    return names[int(given)]


def column_names(given: Any, names: Sequence[str]) -> Any:
    """Likewise for None, one column or several."""
    if pd.api.types.is_list_like(given):
        return [column_name(each, names) for each in given]
    return column_name(given, names)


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


def labelled_cells(y: Any, unlabelled: Any, classes: Array | None = None) -> Cells:
    """A fitted model's `classes` always count as labels."""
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
    return Cells(values, (found.codes >= 0).reshape(values.shape), found.warnings)


def encode_targets(y: Any, unlabelled: Any, pos_label: Any) -> Targets:
    if y is None:
        raise InputError("FairSSLClassifier requires y to be passed, but the target y is None.")
    cells = labelled_cells(y, unlabelled)
    if cells.values.ndim == 2:
        if pos_label not in (None, 1):
            raise InputError("With several labels, 1 is always the selected class. Leave pos_label out.")
        return Targets(yes_no_targets(cells), np.arange(cells.values.shape[1]), "multilabel", 1, cells.warnings)
    labelled = plain_labels(cells)
    if labelled.dtype.kind == "f" and np.isinf(labelled).any():
        raise InputError("y contains infinity. Mark unlabelled rows with -1 or NaN.")
    check_classification_targets(labelled)
    classes, class_of_row = np.unique(labelled, return_inverse=True)
    if len(classes) < 2:
        raise InputError("The labelled rows of y hold one class at most. Label some rows of each class.")
    positive_index = _positive_index(classes, pos_label)
    task: Task = "multiclass" if len(classes) > 2 else "binary"
    positives = np.arange(len(classes)) if task == "multiclass" else np.array([positive_index])
    codes = np.full((len(cells.values), len(positives)), UNLABELLED, dtype=np.int8)
    codes[cells.known] = class_of_row[:, None] == positives
    return Targets(codes, classes, task, positive_index, cells.warnings)


def _positive_index(classes: Array, pos_label: Any) -> int:
    """By default the later class, as in scikit-learn."""
    if pos_label is None:
        return 1
    if len(classes) > 2:
        raise InputError(f"pos_label needs two classes, and y has {len(classes)}. Pass y == {pos_label!r} as y.")
    if pos_label not in classes.tolist():
        raise InputError(f"pos_label={pos_label!r} is not in y. Choose from: {listing(map(repr, classes.tolist()))}.")
    return int(classes.tolist().index(pos_label))


def plain_labels(cells: Cells) -> Array:
    """The labelled values, in the type that they have without the marks among them."""
    labelled = cells.values[cells.known]
    if labelled.dtype == object and not cells.known.all():
        return np.array(labelled.tolist())
    return np.asarray(labelled)


def yes_no_targets(cells: Cells) -> Array:
    refusal = InputError("With several labels, y must hold 0 or 1, and -1 or NaN where unlabelled.")
    if not cells.known.any():
        raise refusal
    targets = np.full(cells.values.shape, UNLABELLED, dtype=np.int8)
    for label in np.flatnonzero(cells.known.any(axis=0)):
        known = cells.known[:, label]
        given = pd.Series(cells.values[known, label])
        if (pair := pair_in(given)) is None:
            raise refusal
        targets[known, label] = truths(given, pair)
    return targets
