"""Which rows train, validate and test, and which keep their labels."""

from dataclasses import dataclass, field

import numpy as np

from trainables.data.settings import DataSettings
from trainables.data.table import PARTS, Array, Table
from trainables.errors import InputError

DEFAULT_LABEL_FRACTION = 0.05
DEFAULT_LABELLED_ROWS = 200
FEWEST_TRAINING_LABELS = 20
ROW_NUMBER = np.int32  # a split lists every row, for as long as a run lasts


def _no_rows() -> Array:
    return np.zeros(0, ROW_NUMBER)


@dataclass(frozen=True, eq=False)
class Split:
    train: Array  # all of them also serve as unlabelled rows
    labelled: Array
    validation: Array
    test: Array
    hidden: Array = field(default_factory=_no_rows)  # validation rows whose labels go unused


def split_rows(table: Table, settings: DataSettings, seed: int) -> Split:
    """Stratified by first label and group. Unlabelled rows are split alike: a gap needs no labels."""
    random = np.random.default_rng([seed, 0])
    has_label = table.has_label
    rows = stratified_order(table, random)
    if table.parts is None:
        test, rest = take_units(table, rows, settings.test_fraction, random)
        validation = _no_rows()
    else:
        rest, validation, test = (rows[table.parts[rows] == part] for part in range(len(PARTS)))
    if len(validation) == 0:
        validation, rest = take_units(table, rest, settings.validation_fraction / (1 - settings.test_fraction), random)
    train = np.sort(rest)
    # A plain draw: stratifying it would leak the hidden labels' prevalence.
    candidates = random.permutation(train[has_label[train]])
    labelled, hidden = candidates[: _labels_to_keep(table, settings, len(candidates))], _no_rows()
    if settings.validation_labels == "budget" and len(labelled) < len(candidates):
        spared = round(len(labelled) * len(validation) / (len(validation) + len(train)))
        labelled, hidden = labelled[spared:], random.permutation(validation[has_label[validation]])[max(spared, 1) :]
    if len(labelled) < FEWEST_TRAINING_LABELS:
        raise InputError(
            f"Only {len(labelled)} labelled rows are left for training, and {FEWEST_TRAINING_LABELS} are "
            "needed. Raise --label-fraction, or label more rows."
        )
    for part, name in ((validation, "validation"), (test, "test")):
        if not has_label[part].any():
            fix = f"Raise data.{name}_fraction." if table.parts is None else "Give it some in the --split column."
            raise InputError(f"No labelled row falls in the {name} split. {fix}")
    return Split(train, np.sort(labelled), np.sort(validation), np.sort(test), hidden)


def split_without_test(table: Table, settings: DataSettings, seed: int) -> Split:
    """For the estimator, whose caller keeps the test rows. All rows form the pool."""
    random = np.random.default_rng([seed, 0])
    rows = stratified_order(table, random)
    labelled = rows[table.has_label[rows]]
    validation, rest = take_units(table, labelled, settings.validation_fraction, random)
    if len(rest) < FEWEST_TRAINING_LABELS or len(validation) == 0:
        validation = rest = labelled  # too few to spare any
    kept = random.permutation(rest)[: max(_labels_to_keep(table, settings, len(rest)), 1)]
    return Split(np.arange(len(table)), np.sort(kept), np.sort(validation), _no_rows())


def stratified_order(table: Table, random: np.random.Generator) -> Array:
    """All rows, shuffled within strata."""
    return _shuffled_within([table.has_label, table.targets[:, 0], table.group_codes], random)


def sample_of_each_group(table: Table, rows: Array, most: int, seed: int, fewest: int = 1) -> Array:
    """Up to `most` of the rows from each group that has `fewest`, in the order of the groups."""
    rows = np.random.default_rng([seed, 4]).permutation(rows[table.group_codes[rows] >= 0])
    rows = rows[np.argsort(table.group_codes[rows], kind="stable")]
    of_groups = np.split(rows, np.flatnonzero(np.diff(table.group_codes[rows])) + 1)
    return np.concatenate([rows[:0], *(each[:most] for each in of_groups if len(each) >= fewest)])


def two_parts(table: Table, rows: Array, seed: int, share: float = 0.5) -> tuple[Array, Array]:
    """The first has this share of every group. A unit's rows stay on one side."""
    random = np.random.default_rng([seed, 7])
    by_group = rows[_shuffled_within([table.group_codes[rows]], random)]
    return take_units(table, by_group, share, random)


def take_units(table: Table, rows: Array, fraction: float, random: np.random.Generator) -> tuple[Array, Array]:
    """`take_evenly`, with a unit's rows all on one side. A random row, labelled if any is, stands for each."""
    if table.units is None:
        return take_evenly(rows, fraction, random)
    units = table.units[rows]
    ranked = _shuffled_within([~table.has_label[rows]], random)
    standing = np.sort(ranked[np.unique(units[ranked], return_index=True)[1]])
    taken = np.isin(units, take_evenly(units[standing], fraction, random)[0])
    return rows[taken], rows[~taken]


def take_evenly(rows: Array, fraction: float, random: np.random.Generator) -> tuple[Array, Array]:
    """Every n-th row, and the rest. Unlike scikit-learn's splitter, this copes with strata of one row."""
    taken = np.diff(np.floor(np.arange(len(rows) + 1) * fraction + random.random())) > 0
    return rows[taken], rows[~taken]


def _shuffled_within(keys: list[Array], random: np.random.Generator) -> Array:
    """The order that sorts by these small keys, with ties in random order. `np.lexsort` takes thrice as long."""
    order = np.argsort(random.random(len(keys[0]))).astype(ROW_NUMBER)
    for key in reversed(keys):
        order = order[np.argsort(key[order], kind="stable")]
    return order


def _labels_to_keep(table: Table, settings: DataSettings, available: int) -> int:
    if settings.label_fraction is not None:
        return round(settings.label_fraction * available)
    if table.hides_labels:
        return max(round(DEFAULT_LABEL_FRACTION * available), DEFAULT_LABELLED_ROWS)
    return available
