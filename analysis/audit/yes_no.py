"""Decisions and outcomes as 0, 1 or UNLABELLED. Unlike a training label, a batch may hold one value alone."""

import re

import numpy as np
import pandas as pd

from analysis.audit.question import YesNoColumn
from trainables.data.rarity import FEWEST_PEOPLE
from trainables.data.table import UNLABELLED, Array
from trainables.data.unlabelled import LabelValues, label_values, named_values
from trainables.errors import InputError, listing, unknown_name
from trainables.files.text import PAIRS, TRUTH, first_row, pair_of, value_key

_STILL_OPEN = re.compile(
    r"\b(withdr[ae]wn?|withdrawal|pending|incomplete\w*|cancell?ed|in (progress|process|review)|under review|on hold|"
    r"undecided|no decision|no show|unknown|unk|not known|not available|missing|tbd|todo|undefined|blank)\b"
    r"|^(open|current|none|nil|x|u|\?+|-?9+|255)$"
)
_NOUNS = {"--decision": "decision", "--current": "decision", "--label": "outcome"}


def read_decisions(
    series: pd.Series, positives: tuple[str, ...], people: Array, flag: str = "--decision"
) -> tuple[Array, list[str]]:
    """With warnings. Any value may be a real "no", so a doubtful one is not refused."""
    column = YesNoColumn(str(series.name), positives)
    return _yes_no(series, _values(series, column, refuse_doubtful=False), column, flag, people)


def read_outcomes(series: pd.Series, column: YesNoColumn, people: Array) -> tuple[Array, list[str]]:
    return _yes_no(series, _values(series, column, refuse_doubtful=True), column, "--label", people)


def _values(series: pd.Series, column: YesNoColumn, refuse_doubtful: bool) -> LabelValues:
    return label_values(series, column.unlabelled, "|".join(column.positives) or None, refuse_doubtful)


def _yes_no(
    series: pd.Series, values: LabelValues, column: YesNoColumn, flag: str, people: Array
) -> tuple[Array, list[str]]:
    """`people` says how many each row of the series stands for."""
    named = [value for text in column.positives for value in named_values(text, values.keys)]
    is_yes = _named(values, named, column) if named else _unnamed(series, values, _NOUNS[flag])
    warnings = list(values.warnings)
    if len(named) > 1 and not column.from_model:
        absent = [value for value in named if value_key(value) not in values.keys]
        warnings += [f"No cell of '{column.name}' holds '{value}'. Check its spelling." for value in absent]
    others = [place for place, yes in enumerate(is_yes) if not yes]
    if len(others) > 1 and "" not in column.unlabelled:
        for place in others:
            warnings += _doubts(series, values, place, flag, people)
    return np.array([*is_yes, UNLABELLED], np.int8)[values.codes], warnings


def _doubts(series: pd.Series, values: LabelValues, place: int, flag: str, people: Array) -> list[str]:
    """On one of several values that count as a no."""
    words = values.keys[place].replace("_", " ")
    value = values.shown[place]
    held = f"'{value}'"
    if TRUTH.get(words) == 1:
        fix = f"If it is a yes too, add {flag} '{series.name}={value}'."
        if flag == "--current":
            fix = f"If it is a yes too, name both, as in --current '{series.name}=YES|{value}'."
        return [f"'{series.name}' holds {held}, which counts as a no. {fix}"]
    if not _STILL_OPEN.search(words):
        return []
    rows = values.codes == place
    if not _STILL_OPEN.fullmatch(words) and people[rows].sum() < FEWEST_PEOPLE:  # it may be a note on one person
        value = "VALUE"
        held = f"a rare value in row {series.index[rows.argmax()]}"
    fix = f"If it means that there is no {_NOUNS[flag]}, add --missing '{series.name}={value}'."
    return [f"'{series.name}' holds {held}, which counts as a no. {fix}"]


def _named(values: LabelValues, positives: list[str], column: YesNoColumn) -> list[bool]:
    """Whether each value means yes. A named value means itself."""
    named = [value_key(value) for value in positives]
    if not set(named) & set(values.keys):
        if len(named) == 1 and _is_spelt_otherwise(named[0], values.keys):
            return [TRUTH[key] == TRUTH[named[0]] for key in values.keys]
        if values.keys and not column.from_model:
            raise unknown_name(f"value of '{column.name}':", positives[0], values.shown)
    return [key in named for key in values.keys]


def _is_spelt_otherwise(named: str, keys: list[str]) -> bool:
    """As `hired=yes` is in a column of 1 and 0. But a Y is never a T: single letters are often codes."""
    if named not in TRUTH or not pair_of(keys):
        return False
    return bool(pair_of([named, *keys])) or not all(len(key) == 1 and key.isalpha() for key in (named, *keys))


def _unnamed(series: pd.Series, values: LabelValues, noun: str) -> list[bool]:
    """Only the values of one pair are yes and no."""
    if not values.keys or pair_of(values.keys):
        return [TRUTH[key] == 1 for key in values.keys]
    for pair in PAIRS.values():
        truth = [pair.get(key) for key in values.keys]
        if 0 in truth and 1 in truth and truth.count(None) == 1:
            stray = truth.index(None)
            raise InputError(
                f"{first_row(series, values.codes == stray)}, among yes/no values. Correct it if it is a mistake. If "
                f"it means that there is no {noun}, add --missing '{series.name}={values.shown[stray]}'. "
                f"If it is real, say which is positive, as in '{series.name}={values.shown[truth.index(1)]}'."
            )
    or_score = ", or cut a score with --score and --threshold" if noun == "decision" else ""
    raise InputError(
        f"'{series.name}' has the values {listing(values.shown)}. Say which is positive, as in "
        f"'{series.name}={values.shown[-1]}'{or_score}. Repeat that if several are."
    )
