"""Decisions and outcomes as 0, 1 or UNLABELLED. Unlike a training label, a batch may hold one value alone."""

import re

import numpy as np
import pandas as pd

from analysis.audit.question import YesNoColumn
from trainables.data.table import UNLABELLED, Array
from trainables.data.unlabelled import LabelValues, label_values
from trainables.errors import InputError, listing, unknown_name
from trainables.files.text import TRUTH, first_row, value_key

_STILL_OPEN = re.compile(
    r"\b(withdr[ae]wn?|withdrawal|pending|incomplete\w*|cancell?ed|in (progress|process|review)|under review|on hold|"
    r"undecided|no decision|no show|unknown|unk|not known|not available|missing|tbd|todo|undefined|blank)\b"
    r"|^(open|current|none|nil|x|u|\?+|-?9+|255)$"
)


def read_decisions(series: pd.Series, positive: str | None) -> tuple[Array, list[str]]:
    """With warnings. Any value may be a real "no", so a doubtful one is not refused."""
    values = label_values(series, (), positive, refuse_doubtful=False)
    return _yes_no(series, values, YesNoColumn(str(series.name), positive), "decision")


def read_outcomes(series: pd.Series, column: YesNoColumn) -> tuple[Array, list[str]]:
    values = label_values(series, column.unlabelled, column.positive)
    return _yes_no(series, values, column, "outcome")


def _yes_no(series: pd.Series, values: LabelValues, column: YesNoColumn, noun: str) -> tuple[Array, list[str]]:
    is_yes = _positives(series, values, column, noun)
    warnings = list(values.warnings)
    others = [place for place, yes in enumerate(is_yes) if not yes]
    if len(others) > 1 and "" not in column.unlabelled:
        warnings += [
            f"'{column.name}' holds '{values.shown[place]}', which counts as a no. If it means that there is no "
            f"{noun}, add --missing '{column.name}={values.shown[place]}'."
            for place in others
            if _STILL_OPEN.search(values.keys[place].replace("_", " "))
        ]
    return np.array([*is_yes, UNLABELLED], np.int8)[values.codes], warnings


def _positives(series: pd.Series, values: LabelValues, column: YesNoColumn, noun: str) -> list[bool]:
    """Whether each value means yes."""
    truth = [TRUTH.get(key) for key in values.keys]
    positive = "yes" if column.positive is None else value_key(column.positive)
    if None not in truth and positive in TRUTH:
        return [each == TRUTH[positive] for each in truth]
    if column.positive is not None:
        if values.keys and positive not in values.keys and not column.from_model:
            raise unknown_name(f"value of '{column.name}':", column.positive, values.shown)
        return [key == positive for key in values.keys]
    if 0 in truth and 1 in truth and truth.count(None) == 1:
        stray = truth.index(None)
        raise InputError(
            f"{first_row(series, values.codes == stray)}, among yes/no values. Correct it if it is a mistake. If it "
            f"means that there is no {noun}, add --missing '{column.name}={values.shown[stray]}'. "
            f"If it is real, say which is positive, as in '{column.name}={values.shown[truth.index(1)]}'."
        )
    or_score = ", or cut a score with --score and --threshold" if noun == "decision" else ""
    raise InputError(
        f"'{column.name}' has the values {listing(values.shown)}. Say which is positive, as in "
        f"'{column.name}={values.shown[-1]}'{or_score}."
    )
