"""The one definition of an unlabelled cell, for files and for Python alike."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trainables.data.table import Array
from trainables.errors import InputError
from trainables.files.text import distinct, first_row, pair_of, value_key

_ALWAYS = {"unlabelled", "unlabeled", "not labelled", "not labeled", "no label"}
# These may be classes, or may stand for "no label", so the user must say. The second set counts only beside yes and no.
_IN_DOUBT = {"unknown", "unk", "not known", "missing", "pending", "tbd", "todo", "not available", "undefined", "blank"}
_IN_DOUBT_BESIDE_YES_NO = {"none", "nil", "x", "u", "??", "???", "9", "99", "999", "9999", "255"}


@dataclass(frozen=True, eq=False)
class LabelValues:
    codes: Array  # each row's position in `keys`, or -1 if it is unlabelled
    keys: list[str]
    shown: list[str]
    warnings: list[str]


def named_values(positive: str | None, keys: Collection[str]) -> list[str]:
    """`A|B` names two values, unless the column's `keys` hold it as one."""
    if positive is None:
        return []
    return [positive] if value_key(positive) in keys else positive.split("|")


def label_values(
    series: pd.Series, markers: Sequence[object] = (), positive: str | None = None, refuse_doubtful: bool = True
) -> LabelValues:
    """Unlabelled are missing values, the `markers`, the word itself, and -1 beside classes that are not negative.

    An empty marker says that nothing else is: every other value is then a class.
    """
    codes, keys, shown = distinct(series)
    if keys == ["+"]:  # its opposite is a class, not a dash for a missing value
        codes, keys, shown = distinct(series.str.strip().replace("-", "−"))
    marked, warnings = {value_key(marker) for marker in markers}, []
    if "" not in markers:
        marked |= _ALWAYS
        named = set(map(value_key, named_values(positive, keys)))
        classes = set(keys) - marked - {"-1"} - named
        others = set(keys) - marked - {"-1"}
        if "-1" in keys and "-1" not in marked:
            if others == {"1"} or "-1" in named or any(key.startswith("-") for key in others):
                warnings.append(f"'{series.name}' holds -1, which is read as a class here, not as unlabelled.")
            else:
                marked.add("-1")
        if refuse_doubtful:
            _refuse_doubtful(series, codes, keys, classes, others)
    kept = [code for code, key in enumerate(keys) if key not in marked]
    recode = np.full(len(keys) + 1, -1)
    recode[kept] = np.arange(len(kept))
    return LabelValues(recode[codes], [keys[code] for code in kept], [shown[code] for code in kept], warnings)


def _refuse_doubtful(series: pd.Series, codes: Array, keys: list[str], candidates: set[str], classes: set[str]) -> None:
    for key in sorted(candidates):
        rest = classes - {key}
        yes_no = len(rest) == 2 and pair_of(rest) is not None
        is_code = key in _IN_DOUBT_BESIDE_YES_NO or key.startswith("-")
        if len(rest) >= 2 and (key in _IN_DOUBT or (yes_no and is_code) or key in ("-9", "-99", "-999", "-9999")):
            raise InputError(
                f"{first_row(series, codes == keys.index(key))}. If that means unlabelled, add --unlabelled='{key}' "
                f"(in Python, unlabelled=['{key}']). If it is a class, add --unlabelled='' (unlabelled=[''])."
            )
