"""Label columns: yes/no, some values against the rest, or a one-hot block."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from trainables.data.rarity import people_in
from trainables.data.table import UNLABELLED, Array, Label, label_blocks
from trainables.data.unlabelled import label_values, named_values
from trainables.errors import InputError, listing, unknown_name
from trainables.files.text import PAIRS, find_column, first_row, name_key, value_key

MAX_CLASSES = 50
MAX_LABELS = 200
_FEWEST_OF_A_NAMED_CLASS = 5


def parse_label(text: str, columns: Sequence[str]) -> tuple[str, str | None]:
    """`COL` or `COL=POSITIVE`. Either part may itself hold an equals sign."""
    keys = set(map(name_key, columns))
    name = next((name for name in candidate_columns(text) if name_key(name) in keys), text.partition("=")[0] or text)
    return find_column(name, columns), None if name == text else text[len(name) + 1 :]


def candidate_columns(text: str) -> list[str]:
    return [text, *(text[:at] for at in range(len(text) - 1, 0, -1) if text[at] == "=")]


def read_labels(
    frame: pd.DataFrame, wanted: Sequence[tuple[str, str | None]], unlabelled: Sequence[str] = ()
) -> tuple[tuple[Label, ...], Array, list[str]]:
    """The labels, their targets, and warnings."""
    warnings: dict[str, None] = {}
    labels: list[Label] = []
    targets = []
    for column, positive in wanted:
        values = label_values(frame[column], unlabelled, positive)
        codes, keys, shown = values.codes, values.keys, values.shown
        warnings |= dict.fromkeys(values.warnings)
        classes = _positive_classes(frame[column], codes, keys, shown, positive)
        in_block = len(classes) > 1 or sum(name == column for name, _ in wanted) > 1
        for members in classes:
            words = "|".join(shown[code] for code in members)
            labels.append(Label(f"{column}={words}" if in_block else column, column, words))
            targets.append(np.where(codes < 0, UNLABELLED, np.isin(codes, members)).astype(np.int8))
    names = [label.name for label in labels]
    if len(set(names)) < len(names):
        raise InputError(f"The label '{max(names, key=names.count)}' is given twice. Give each --label once.")
    if len(labels) > MAX_LABELS:
        raise InputError(f"That makes {len(labels)} labels, and the limit is {MAX_LABELS}. Choose fewer.")
    return tuple(labels), np.stack(targets, axis=1), list(warnings)


def without_rare_classes(
    labels: tuple[Label, ...], targets: Array, units: Array | None, wanted: Sequence[tuple[str, str | None]]
) -> tuple[tuple[Label, ...], Array, list[str]]:
    """A class that hardly anyone has cannot be learnt, and its name in the model could identify them."""
    split_into_classes = {column for column, positive in wanted if positive is None}
    rare = np.zeros(len(labels), bool)
    warnings = []
    for block, members in label_blocks(labels).items():
        few = [member for member in members if people_in(targets[:, member] == 1, units) < _FEWEST_OF_A_NAMED_CLASS]
        if block in split_into_classes and 0 < len(few) < len(members):
            rare[few] = True
            first = np.argmax((targets[:, few] == 1).any(axis=1)) + 1
            warnings.append(
                f"{len(few)} of the values of '{block}' belong to fewer than {_FEWEST_OF_A_NAMED_CLASS} people, the "
                f"first in record {first:,}. They get no label of their own, and count as none of the others."
            )
    return tuple(compress(labels, ~rare)), np.ascontiguousarray(targets[:, ~rare]), warnings


def _positive_classes(
    series: pd.Series, codes: Array, keys: list[str], shown: list[str], positive: str | None
) -> list[list[int]]:
    """For each label that the column makes, the codes of the values that are a yes."""
    name = series.name
    if len(keys) < 2:
        found = f"only the value '{shown[0]}'" if keys else "no values"
        raise InputError(
            f"The label '{name}' has {found}, and a blank means unlabelled. Label some rows of each class."
        )
    if named := named_values(positive, keys):
        for value in named:
            if value_key(value) not in keys:
                raise unknown_name(f"value of the label '{name}':", value, shown)
        return [sorted({keys.index(value_key(value)) for value in named})]
    whole_pairs = [pair for pair in PAIRS.values() if {pair.get(key) for key in keys} >= {0, 1}]
    truth = np.array([whole_pairs[0].get(key, -1) if whole_pairs else -1 for key in keys])
    if whole_pairs and len(keys) == 2:
        return [[int(np.argmax(truth))]]
    stray = np.append(truth < 0, False)[codes]
    counted = all(key.isdigit() for key in keys) and stray.sum() >= 0.02 * (codes >= 0).sum()
    if whole_pairs and not counted:
        if not stray.any() or len(whole_pairs) > 1:
            raise InputError(f"The label '{name}' mixes the spellings {listing(shown)}. Use one pair of them.")
        raise InputError(
            f"{first_row(series, stray)}, among yes/no values. Correct it if it is a mistake. If it means "
            f"unlabelled, add --unlabelled='{shown[codes[stray][0]]}'. If it is a real outcome, name the positive one."
        )
    if len(keys) == 2:
        raise InputError(
            f"The label '{name}' has the values '{shown[0]}' and '{shown[1]}'. "
            f"Say which is positive, as in --label '{name}={shown[1]}'."
        )
    if len(keys) > MAX_CLASSES:
        raise InputError(
            f"The label '{name}' has {len(keys):,} values, and the limit is {MAX_CLASSES}. "
            "If it is a quantity, turn it into classes first."
        )
    return [[code] for code in range(len(keys))]
