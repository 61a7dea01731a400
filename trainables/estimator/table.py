"""From the arguments of `fit` to a table."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trainables.data.current import read_current
from trainables.data.groups import read_groups
from trainables.data.missing import Marker, MissingValues
from trainables.data.own import as_tuple, build_table, declared_categories
from trainables.data.roles import CurrentRole
from trainables.data.table import Array, Groups, Label, Table
from trainables.data.weights import read_weights, with_mean_one
from trainables.errors import InputError, in_python_words, python_door
from trainables.estimator import inputs
from trainables.files.frames import to_pandas
from trainables.files.leftovers import leftover_rows
from trainables.files.options import FileOptions
from trainables.files.values import ValueParser

_INSTEAD_OF_FLAGS = {
    "categorical": 'astype("category") on {}',
    "weight": "sample_weight=X[{}] to fit, and drop it",
}


@python_door(_INSTEAD_OF_FLAGS)
def table_for_fit(
    X: Any,
    frame: pd.DataFrame,
    targets: inputs.Targets,
    sensitive_features: Any,
    sample_weight: Any,
    missing: Any,
    current_role: CurrentRole | None = None,
) -> Table:
    """`frame` holds X with the names that the model will know."""
    sensitive = None if sensitive_features is None else inputs.groups_frame(sensitive_features)
    names = [*frame.columns, *(() if sensitive is None else sensitive.columns)]
    missing_values = MissingValues.parse(_as_assignments(missing), list(dict.fromkeys(names)))
    blanked: Counter[Marker] = Counter()
    frame = missing_values.blank(frame, counts=blanked)

    groups = Groups((), ((),), ("all",)), np.zeros(len(frame), np.int16)
    if sensitive is not None:
        categorical = declared_categories(pd.DataFrame(to_pandas(sensitive_features)))
        groups = read_groups(missing_values.blank(sensitive, counts=blanked), categorical)
        if len(groups[0].names) < 2:
            raise InputError("sensitive_features holds fewer than two groups, so there is nothing to compare.")

    labels = tuple(Label(f"y{index}", "y") for index in range(targets.codes.shape[1]))
    warnings = [*targets.warnings, *missing_values.unmet_warnings(blanked)]
    warnings += [f"{text} It was trained on like any other." for text in leftover_rows(frame).values()]
    given: dict[str, Any] = {"weights": _weights(sample_weight), "missing": missing_values}
    if current_role:
        given["current"], of_current = read_current(frame, ValueParser(frame, FileOptions()), current_role)
        frame = frame.drop(columns=given["current"].column.name)
        warnings += of_current

    def build(prune: bool) -> Table:
        parser = ValueParser(frame, FileOptions())
        categorical = declared_categories(X)
        labelled = labels, targets.codes
        return build_table(frame, parser, categorical, labelled, groups, warnings, prune, **given)[0]

    table = build(prune=True)
    if not table.columns:
        table = build(prune=False)  # scikit-learn expects a fit even on constant columns
    return replace(table, warnings=tuple(in_python_words(text, _INSTEAD_OF_FLAGS) for text in table.warnings))


def _as_assignments(missing: Any) -> list[str]:
    if not isinstance(missing, Mapping):
        return list(as_tuple(missing))
    return [f"{column}={value}" for column, values in missing.items() for value in as_tuple(values)]


def _weights(sample_weight: Any) -> Array | None:
    if sample_weight is None:
        return None
    values = np.asarray(to_pandas(sample_weight))
    if values.ndim != 1:
        raise InputError(f"sample_weight needs one number for each row. Its shape is {values.shape}.")
    column = pd.Series(values.astype(int) if values.dtype == bool else values, name="sample_weight")
    with python_door({"weight": "sample_weight"}):
        weights = read_weights(column, ValueParser(column.to_frame(), FileOptions()))
    if not weights.any():
        raise InputError("Every sample_weight is zero, so no row counts. Give some rows a weight.")
    return with_mean_one(weights, "sample_weight") if np.ptp(weights) else None
