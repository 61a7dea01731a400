"""The columns that are no features, labels or groups: units, a user's own split, a teacher's scores, and weights."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from trainables.data.codes import code_warnings, find_codes, held_by_many
from trainables.data.columns import read_numbers
from trainables.data.table import PARTS, Array, Label
from trainables.data.weights import read_weights, weight_code_warnings, with_mean_one
from trainables.errors import InputError, listing
from trainables.files.text import distinct, first_row
from trainables.files.values import ValueParser

_FEWEST_UNITS = 20
_PART_WORDS = {"training": 0, "valid": 1, "val": 1, "dev": 1, "testing": 2, "holdout": 2}


def read_units(series: pd.Series) -> Array:
    """A row with no value is a unit of its own."""
    codes = distinct(series)[0]
    units, different = pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))
    if len(different) < _FEWEST_UNITS:
        raise InputError(
            f"--unit '{series.name}' has only {len(different)} values. Name the column that identifies a person."
        )
    return np.asarray(units)


def read_parts(series: pd.Series) -> Array:
    codes, keys, _ = distinct(series)
    words = _PART_WORDS | {word: part for part, word in enumerate(PARTS)}
    parts = np.array([*(words.get(key, -1) for key in keys), -1], np.int8)[codes]
    if (parts < 0).any():
        raise InputError(f"{first_row(series, parts < 0)}. Each row of --split must say train, validation or test.")
    for needed in ("train", "test"):
        if PARTS.index(needed) not in parts:
            raise InputError(
                f"--split '{series.name}' has no {needed} row. Mark some. Only validation may be left out."
            )
    return np.asarray(parts)


def read_teacher_scores(
    frame: pd.DataFrame, parser: ValueParser, labels: Sequence[Label], units: Array | None
) -> tuple[Array, list[str]]:
    """Rows × labels, and warnings. A code would ruin a teacher, where some rows without a score cost little."""
    if len(frame.columns) != len(labels):
        raise InputError(
            f"Give --teacher-scores once for each label, in this order: {listing(each.name for each in labels)}."
        )
    read = [read_scores(column, parser, units) for _, column in frame.items()]
    scores = np.stack([values for values, _, _ in read], axis=1)
    warnings = [warning for _, _, of_column in read for warning in of_column]
    if np.isfinite(scores).all(1).mean() < 0.5:
        lacking = f"Most rows lack a value in {listing(map(repr, frame.columns))}. Score them, labelled or not."
        raise InputError(" ".join([*warnings, lacking]))
    return scores.astype(np.float32), warnings


def read_scores(
    series: pd.Series, parser: ValueParser, units: Array | None
) -> tuple[Array, tuple[float, ...], list[str]]:
    """Another model's scores, with NaN for a code; the codes that many people have; and warnings."""
    name, values = str(series.name), read_numbers(series, parser)
    codes = find_codes(values, fewest_rows=1)
    named = held_by_many(codes, values, units)
    warnings = code_warnings(name, named, "Those rows are taken to have no score.")
    if rare_rows := sum(code.rows for code in codes if code not in named):
        warnings.append(
            f"'{name}' lies far from its other values in {rare_rows} rows, which are taken to have no score. "
            f"If that is a code for no value, name it with --missing '{name}=VALUE'."
        )
    values[np.isin(values, [code.value for code in codes])] = np.nan
    return values, tuple(code.value for code in named), warnings


def read_training_weights(column: pd.Series, parser: ValueParser, units: Array | None) -> tuple[Array, list[str]]:
    name = str(column.name)
    weights = read_weights(column, parser)
    codes = held_by_many(find_codes(weights), weights, units)
    return with_mean_one(weights, name), weight_code_warnings(name, codes)
