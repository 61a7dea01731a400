"""Sensitive columns. Several of them make one group for each combination."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from trainables.data.bands import Bands
from trainables.data.table import NO_GROUP, Array, Groups
from trainables.errors import InputError
from trainables.files.text import distinct, match_keys

MAX_GROUPS = 250
_MOST_INTERSECTIONS_SHOWN = 1000
_MOST_NUMERIC_CODES = 20


def read_groups(
    frame: pd.DataFrame, categorical: Collection[str] = (), separately: bool = False
) -> tuple[Groups, Array]:
    """A row that lacks any sensitive value has no group. Columns that are compared `separately` may make more."""
    parts = [distinct(series) for _, series in frame.items()]
    for name, (_, keys, _) in zip(frame.columns, parts, strict=True):
        numeric = sum(bool(re.fullmatch(r"[-+\d.,e]+", key)) for key in keys)
        if numeric > _MOST_NUMERIC_CODES and name not in categorical:
            raise InputError(
                f"The sensitive column '{name}' looks continuous: it holds {numeric:,} different numbers. "
                f"Cut it with --bands '{name}=EDGE,EDGE'. If the numbers are codes, use --categorical '{name}'."
            )
    combinations, group_codes = _combine([codes for codes, _, _ in parts])
    _refuse_too_many(frame.columns, len(combinations), separately)
    groups = Groups(
        columns=tuple(frame.columns),
        keys=tuple(tuple(part[1][code] for part, code in zip(parts, row, strict=True)) for row in combinations),
        names=tuple(" & ".join(part[2][code] for part, code in zip(parts, row, strict=True)) for row in combinations),
    )
    return groups, group_codes.astype(np.int16)


def read_groups_apart(frame: pd.DataFrame, categorical: Collection[str]) -> tuple[Groups, Array]:
    """For `--separately`: a row that lacks some values is in an intersection of the others, and so counts for them."""
    apart, of_columns = zip(*(read_groups(frame[[name]], categorical) for name in frame.columns), strict=True)
    combinations, codes = _combine(list(of_columns), with_blanks=True)
    _refuse_too_many(frame.columns, len(combinations), separately=True)
    keys, names = [], []
    for row in combinations:
        values = list(zip(apart, row, strict=True))
        keys.append(tuple(own.keys[code][0] if code >= 0 else "" for own, code in values))
        names.append(" & ".join(own.names[code] if code >= 0 else f"(no {own.columns[0]})" for own, code in values))
    return Groups(tuple(frame.columns), tuple(keys), tuple(names), apart), codes.astype(np.int16)


def _refuse_too_many(columns: Sequence[str], groups: int, separately: bool) -> None:
    several = len(columns) > 1
    most = _MOST_INTERSECTIONS_SHOWN if separately and several else MAX_GROUPS
    if groups > most:
        or_apart = ", or add --separately" if several and not separately else ""
        raise InputError(
            f"{' × '.join(columns)} makes {groups:,} groups, and the limit is {most:,}. "
            f"Merge values, or use fewer sensitive columns{or_apart}."
        )


def with_bands_rising(groups: Groups, codes: Array, bands: Sequence[Bands]) -> tuple[Groups, Array]:
    """Groups are sorted by their names, and 'under 25' would come last."""
    names = {each.column: (*each.names, "") for each in bands}

    def rank(key: tuple[str, ...]) -> list[object]:
        values = zip(groups.columns, key, strict=True)
        return [names[column].index(value) if column in names else (not value, value) for column, value in values]

    order = sorted(range(len(groups.keys)), key=lambda code: rank(groups.keys[code]))
    rising = Groups(
        columns=groups.columns,
        keys=tuple(groups.keys[code] for code in order),
        names=tuple(groups.names[code] for code in order),
        apart=tuple(with_bands_rising(own, codes[:0], bands)[0] for own in groups.apart),
    )
    return rising, np.append(np.argsort(order), NO_GROUP)[codes].astype(codes.dtype)


def name_apart(attribute: str, group: str) -> str:
    """Two attributes may each have a group called 'other'."""
    return f"{attribute}: {group}"


def codes_for(groups: Groups, data: Sequence[pd.Series]) -> Array:
    """New rows in known groups. An unseen combination has no group."""
    parts = [distinct(series) for series in data]
    combinations, codes = _combine([part[0] for part in parts], with_blanks=bool(groups.apart))
    spellings = []
    for at, (_, values, _) in enumerate(parts):
        trained = sorted({key[at] for key in groups.keys})
        positions = [*match_keys(values, trained), -1]  # the last is for a blank
        spellings.append([trained[position] if position >= 0 else "" for position in positions])
    known = {key: code for code, key in enumerate(groups.keys)}
    keys = [tuple(values[code] for values, code in zip(spellings, row, strict=True)) for row in combinations]
    recoded: Array = np.array([*(known.get(key, NO_GROUP) for key in keys), NO_GROUP])[codes]
    return recoded


def _combine(columns: list[Array], with_blanks: bool = False) -> tuple[Array, Array]:
    """The distinct combinations in sorted order, and each row's position among them."""
    stacked = np.stack(columns, axis=1)
    complete = (stacked >= 0).any(axis=1) if with_blanks else (stacked >= 0).all(axis=1)
    joint = np.zeros(complete.sum(), dtype=np.int64)
    for codes in stacked[complete].T:
        codes = codes % (codes.max(initial=0) + 2)  # blanks come last
        _, first, joint = np.unique(joint * (codes.max(initial=0) + 1) + codes, return_index=True, return_inverse=True)
    group_codes = np.full(len(stacked), NO_GROUP)
    group_codes[complete] = joint
    return stacked[complete][first], group_codes
