"""From the arguments of `fit` to a table."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trainables.data.current import read_current
from trainables.data.group_options import GroupOptions, as_flag_texts
from trainables.data.missing import Marker, MissingValues
from trainables.data.own import as_tuple, build_table, declared_categories
from trainables.data.roles import CurrentRole
from trainables.data.sensitive import Sensitive, never_features, read_sensitive
from trainables.data.table import Array, Label, Table
from trainables.data.weights import read_weights, with_mean_one
from trainables.errors import InputError, in_python_words, python_door
from trainables.estimator import inputs
from trainables.files.frames import to_pandas
from trainables.files.leftovers import leftover_rows
from trainables.files.options import FileOptions
from trainables.files.text import name_key
from trainables.files.values import ValueParser
from trainables.model.trained import Model

INSTEAD_OF_FLAGS = {
    "categorical": 'astype("category") on {}',
    "drop": "X.drop(columns=...)",
    "weight": "sample_weight=X[{}] to fit, and drop it",
}


@python_door(INSTEAD_OF_FLAGS)
def table_for_fit(
    X: Any,
    frame: pd.DataFrame,
    targets: inputs.Targets,
    sensitive_features: Any,
    sample_weight: Any,
    missing: Any,
    current_role: CurrentRole | None = None,
    group_arguments: tuple[bool, Any, Any] = (False, None, None),  # separately, bands and group_chances
) -> Table:
    """`frame` holds X with the names that the model will know."""
    sensitive = None if sensitive_features is None else inputs.groups_frame(sensitive_features)
    names = [*frame.columns, *(() if sensitive is None else sensitive.columns)]
    missing_values = MissingValues.parse(_as_assignments(missing), list(dict.fromkeys(names)))
    blanked: Counter[Marker] = Counter()
    frame = missing_values.blank(frame, counts=blanked)

    categorical = []
    if sensitive is not None:
        sensitive = missing_values.blank(sensitive, counts=blanked)
        categorical = declared_categories(pd.DataFrame(to_pandas(sensitive_features)))
    groups, frame = _read_groups(frame, sensitive, categorical, *group_arguments)

    labels = tuple(Label(f"y{index}", "y") for index in range(targets.codes.shape[1]))
    warnings = [*targets.warnings, *missing_values.unmet_warnings(blanked)]
    warnings += [f"{text} It was trained on like any other." for text in leftover_rows(frame).values()]
    given: dict[str, Any] = {"weights": _weights(sample_weight), "missing": missing_values}
    if current_role:
        given["current"], of_current = read_current(frame, ValueParser(frame, FileOptions()), current_role)
        frame = frame.drop(columns=given["current"].column.name)
        warnings += of_current
        if frame.columns.empty:
            raise InputError(
                f"X holds no feature besides '{given['current'].column.name}', which is the model in use. "
                "Add the columns that a new model may use."
            )

    def build(prune: bool) -> Table:
        parser = ValueParser(frame, FileOptions())
        categorical = declared_categories(X)
        labelled = labels, targets.codes
        return build_table(frame, parser, categorical, labelled, groups, warnings, prune, **given)[0]

    table = build(prune=True)
    if not table.columns:
        table = build(prune=False)  # scikit-learn expects a fit even on constant columns
    return replace(table, warnings=tuple(in_python_words(text, INSTEAD_OF_FLAGS) for text in table.warnings))


def groups_for_predict(model: Model, frame: pd.DataFrame, sensitive_features: Any) -> list[pd.Series]:
    """For a model with a threshold for each group. Its last sensitive columns may be bands of X."""
    given = frame[[]] if sensitive_features is None else inputs.groups_frame(sensitive_features).set_axis(frame.index)
    lacking = model.groups.columns[given.shape[1] :]
    banded = {each.column for each in model.group_options.bands}.intersection(frame.columns)
    if given.shape[1] > len(model.groups.columns) or not banded.issuperset(lacking):
        raise InputError("This model has one threshold per group. Pass sensitive_features, with the columns of fit.")
    return [*(series for _, series in given.items()), *(frame[name] for name in lacking)]


def _read_groups(
    frame: pd.DataFrame,
    sensitive: pd.DataFrame | None,
    categorical: list[str],
    separately: bool,
    bands: Any,
    chances: Any,
) -> tuple[Sensitive, pd.DataFrame]:
    """And the features that are left. Bands and chances may name columns of `sensitive_features`, or else of X."""
    sensitive = frame[[]] if sensitive is None else sensitive.set_axis(frame.index)
    given = set(map(name_key, sensitive.columns))
    both = pd.concat([sensitive, frame[[name for name in frame.columns if name_key(name) not in given]]], axis=1)
    options = GroupOptions.parse(separately, as_flag_texts(bands), as_flag_texts(chances), list(both.columns))
    names = [name for name in sensitive.columns if name not in options.chance_columns]
    groups = read_sensitive(both, ValueParser(both, FileOptions()), names, options, categorical)
    unused = set(map(name_key, never_features(options, both.columns)))
    if unused >= set(map(name_key, frame.columns)):
        raise InputError("X holds nothing but the columns of group_chances, and those are no features. Add some.")
    return groups, frame[[name for name in frame.columns if name_key(name) not in unused]]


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
