"""The model in use: a column of its scores, or of its decisions."""

import numpy as np
import pandas as pd

from trainables.data.labels import parse_label
from trainables.data.role_columns import read_scores
from trainables.data.roles import CurrentRole
from trainables.data.table import Array, Column, Current
from trainables.data.unlabelled import named_values
from trainables.data.yes_no import pair_in, truths
from trainables.errors import InputError, listing, unknown_name
from trainables.files.text import distinct, value_key
from trainables.files.values import ValueParser

_MOSTLY_WORDS = 0.5


def read_current(
    frame: pd.DataFrame, parser: ValueParser, role: CurrentRole, units: Array | None = None
) -> tuple[Current, list[str]]:
    """And warnings. A yes/no column, or one that is named with its yes, holds decisions."""
    name, yes = parse_label(role.column, list(frame.columns))
    series = frame[name]
    if holds_decisions(series, parser, role, names_yes=yes is not None):
        current, warnings = Current(Column(name, "number"), _decisions(series, yes), is_score=False), list[str]()
    else:
        scores, codes, warnings = read_scores(series, parser, units)
        column = Column(
            name, "number", notation=parser.notation(name, "number"), written_as=parser.written_forms(series)
        )
        current = Current(column, scores, True, role.threshold, role.lower_is_better, codes)
    _refuse_one_answer(current)
    return current, warnings


def holds_decisions(series: pd.Series, parser: ValueParser, role: CurrentRole, names_yes: bool) -> bool:
    """Or else scores. A column that can be neither is refused."""
    if not (names_yes or pair_in(series)):
        _refuse_words(series, parser)
        return False
    if role.threshold is not None or role.lower_is_better:
        raise InputError(
            f"'{series.name}' holds decisions, so it takes no --current-threshold or --current-lower-is-better. "
            f"If another value is its yes, name that, as in --current '{series.name}=0'."
        )
    return True


def _decisions(series: pd.Series, yes: str | None) -> Array:
    if yes is None:
        return truths(series, str(pair_in(series)))
    codes, keys, shown = distinct(series)
    named = named_values(yes, keys)
    for value in named:
        if value_key(value) not in keys:
            raise unknown_name(f"value of '{series.name}':", value, shown)
    return np.where(codes < 0, np.nan, np.isin(codes, [keys.index(value_key(value)) for value in named]))


def _refuse_words(series: pd.Series, parser: ValueParser) -> None:
    codes, _, shown = distinct(series)
    if parser.parse(series, "number").unreadable.sum() > _MOSTLY_WORDS * np.count_nonzero(codes >= 0):
        raise InputError(
            f"--current '{series.name}' holds neither scores nor yes and no, but {listing(map(repr, shown))}. "
            f"Name the decisions that are a yes, as in --current '{series.name}={shown[0]}'."
        )


def _refuse_one_answer(current: Current) -> None:
    name, present = current.column.name, current.values[~np.isnan(current.values)]
    if len(present) == 0:
        raise InputError(f"--current '{name}' has no values. Name the column of the model in use.")
    if current.threshold is not None and not present.min() <= current.threshold <= present.max():
        raise InputError(
            f"--current-threshold {current.threshold:g} lies outside the scores in '{name}', so everyone would get "
            "the same decision. Give it on their scale."
        )
