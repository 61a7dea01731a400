"""Counting a stream of decisions. Memory holds each distinct combination of values once, never the rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trainables.data.groups import read_groups
from trainables.data.labels import read_labels
from trainables.data.table import UNLABELLED, Array
from trainables.data.unlabelled import label_values
from trainables.errors import InputError, listing
from trainables.files.text import TRUTH, value_key
from trainables.judging.tallies import Tally, count, from_counts

_MOST_COMBINATIONS = 100_000


class Combinations:
    """Each is kept as the first row that showed it, so that a message can name that row."""

    def __init__(self) -> None:
        self.rows = pd.DataFrame()
        self.counts = np.zeros(0)

    def add(self, columns: Sequence[pd.Series]) -> None:
        rows, counts = _distinct(
            pd.DataFrame({at: each.array for at, each in enumerate(columns)}, columns[0].index), None
        )
        if len(self.counts):
            rows, counts = _distinct(pd.concat([self.rows, rows]), np.concatenate([self.counts, counts]))
        if len(rows) > _MOST_COMBINATIONS:
            names = listing(repr(each.name) for each in columns)
            raise InputError(
                f"{names} hold too many different values to be groups and yes/no decisions. Check the names."
            )
        self.rows, self.counts, self.names = rows, counts, [each.name for each in columns]

    def column(self, at: int) -> pd.Series:
        return self.rows[at].rename(self.names[at])


@dataclass(frozen=True, eq=False)
class Counted:
    """One label's combinations, understood."""

    label: str
    sensitive: pd.DataFrame
    decisions: Array
    targets: Array
    counts: Array

    def tallies(self, columns: Sequence[str]) -> list[Tally]:
        made = self.decisions != UNLABELLED
        groups, codes = read_groups(self.sensitive[list(columns)][made], columns)
        counts = count(
            self.decisions[made, None], self.targets[made, None], codes, len(groups.names), self.counts[made]
        )
        return from_counts(counts, [self.label], groups.names)


def yes_no(series: pd.Series, positive: str | None, unlabelled: Sequence[str], known: bool = False) -> Array:
    """As a label is read, but a batch may also hold one value alone. A `known` positive value may be absent."""
    values = label_values(series, unlabelled, positive)
    truth = [TRUTH.get(key) for key in values.keys]
    if None not in truth and (positive is None or value_key(positive) in TRUTH):
        wanted = 1 if positive is None else TRUTH[value_key(positive)]
        return np.array([*(each == wanted for each in truth), UNLABELLED], np.int8)[values.codes]
    if positive is not None and (known or values.keys == [value_key(positive)]):
        return np.array([*(key == value_key(positive) for key in values.keys), UNLABELLED], np.int8)[values.codes]
    if positive is None and not (0 in truth and 1 in truth and len(truth) == 3):
        raise InputError(
            f"'{series.name}' has the values {listing(values.shown)}. Say which is positive, as in "
            f"'{series.name}={values.shown[-1]}', or cut a score with --score and --threshold."
        )
    targets = read_labels(series.to_frame(), [(str(series.name), positive)], unlabelled)[1]
    if targets.shape[1] > 1:
        raise InputError(
            f"'{series.name}' has the values {listing(values.shown)}. Say which is positive, as COL=VALUE."
        )
    return targets[:, 0]


def _distinct(frame: pd.DataFrame, weights: Array | None) -> tuple[pd.DataFrame, Array]:
    joint = np.zeros(len(frame), np.int64)
    for _, column in frame.items():
        codes, values = pd.factorize(column)
        joint = pd.factorize(joint * (len(values) + 1) + codes + 1)[0]
    # Codes are given in order of appearance, so a combination first shows where the running maximum rises.
    return frame.iloc[np.flatnonzero(np.diff(np.maximum.accumulate(joint), prepend=-1))], np.bincount(joint, weights)
