"""Which rows train, validate and test, and which keep their labels."""

from dataclasses import dataclass

import numpy as np

from trainables.config import DataSettings
from trainables.data.table import UNLABELLED, Array, Table
from trainables.errors import InputError

DEFAULT_LABEL_FRACTION = 0.05
DEFAULT_LABELLED_ROWS = 200
FEWEST_TRAINING_LABELS = 20


@dataclass(frozen=True, eq=False)
class Split:
    train: Array  # the unlabelled pool, which includes the labelled rows
    labelled: Array
    validation: Array
    test: Array


def split_rows(table: Table, settings: DataSettings, seed: int) -> Split:
    """Stratified by first label and group. Unlabelled rows are split alike: a gap needs no labels."""
    random = np.random.default_rng([seed, 0])
    has_label = (table.targets != UNLABELLED).any(axis=1)
    rows = stratified_order(table, random)
    test, rest = take_evenly(rows, settings.test_fraction, random)
    validation, train = take_evenly(rest, settings.validation_fraction / (1 - settings.test_fraction), random)
    train = np.sort(train)
    # A plain draw: stratifying it would leak the hidden labels' prevalence.
    candidates = random.permutation(train[has_label[train]])
    labelled = candidates[: _labels_to_keep(table, settings, len(candidates))]
    if len(labelled) < FEWEST_TRAINING_LABELS:
        raise InputError(
            f"Only {len(labelled)} labelled rows are left for training, and {FEWEST_TRAINING_LABELS} are "
            "needed. Raise --label-fraction, or label more rows."
        )
    for part, name in ((validation, "validation"), (test, "test")):
        if not has_label[part].any():
            raise InputError(f"No labelled row falls in the {name} split. Raise data.{name}_fraction.")
    return Split(train, np.sort(labelled), np.sort(validation), np.sort(test))


def split_without_test(table: Table, settings: DataSettings, seed: int) -> Split:
    """For the estimator, whose caller keeps the test rows. All rows form the pool."""
    random = np.random.default_rng([seed, 0])
    rows = stratified_order(table, random)
    labelled = rows[(table.targets[rows] != UNLABELLED).any(axis=1)]
    validation, rest = take_evenly(labelled, settings.validation_fraction, random)
    if len(rest) < FEWEST_TRAINING_LABELS or len(validation) == 0:
        validation = rest = labelled  # too few to spare any
    kept = random.permutation(rest)[: max(_labels_to_keep(table, settings, len(rest)), 1)]
    return Split(np.arange(len(table)), np.sort(kept), np.sort(validation), rows[:0])


def stratified_order(table: Table, random: np.random.Generator) -> Array:
    """All rows, shuffled within strata."""
    has_label = (table.targets != UNLABELLED).any(axis=1)
    return np.lexsort((random.random(len(table)), table.group_codes, table.targets[:, 0], has_label))


def take_evenly(rows: Array, fraction: float, random: np.random.Generator) -> tuple[Array, Array]:
    """Every n-th row, and the rest. Unlike scikit-learn's splitter, this copes with strata of one row."""
    taken = np.diff(np.floor(np.arange(len(rows) + 1) * fraction + random.random())) > 0
    return rows[taken], rows[~taken]


def _labels_to_keep(table: Table, settings: DataSettings, available: int) -> int:
    if settings.label_fraction is not None:
        return round(settings.label_fraction * available)
    if table.hides_labels:
        return max(round(DEFAULT_LABEL_FRACTION * available), DEFAULT_LABELLED_ROWS)
    return available
