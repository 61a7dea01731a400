"""A user's own file as a table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trainables.data.columns import read_features
from trainables.data.groups import read_groups
from trainables.data.labels import candidate_columns, parse_label, read_labels
from trainables.data.table import UNLABELLED, Table, label_blocks
from trainables.errors import InputError, listing
from trainables.files.options import FileOptions
from trainables.files.reader import open_table, read_all, refuse_huge_file
from trainables.files.text import find_column

FEWEST_LABELLED_ROWS = 50
FEWEST_OF_A_CLASS = 10


@dataclass(frozen=True)
class OwnData:
    path: Path
    options: FileOptions
    labels: tuple[str, ...]
    sensitive: tuple[str, ...]
    drop: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reading:
    table: Table
    layout: str
    dropped: dict[str, str]  # column, and why


def read_own_data(data: OwnData) -> Reading:
    if not data.labels or not data.sensitive:
        raise InputError("--data needs at least one --label COL and one --sensitive COL.")
    refuse_huge_file(data.path)
    wanted = [*(name for label in data.labels for name in candidate_columns(label)), *data.sensitive]
    file = open_table(data.path, wanted, data.options)
    label_specs = [parse_label(label, file.columns) for label in data.labels]
    sensitive, drop, categorical = (
        list(dict.fromkeys(find_column(name, file.columns) for name in names))
        for names in (data.sensitive, data.drop, data.categorical)
    )
    label_columns = {column for column, _ in label_specs}
    if both := label_columns.intersection(sensitive):
        raise InputError(f"'{both.pop()}' cannot be both a label and a sensitive column.")

    frame = read_all(file)
    labels, targets = read_labels(frame, label_specs)
    groups, group_codes = read_groups(frame[sensitive], categorical)
    if len(groups.names) < 2:
        found = f"only the group '{groups.names[0]}'" if groups.names else "no values"
        raise InputError(f"'{listing(sensitive)}' has {found}. Fairness needs two groups or more to compare.")
    features = frame.drop(columns=[*label_columns, *drop])
    columns, cells, dropped = read_features(features, file.parser, [*categorical, *sensitive], prune=True)
    if not columns:
        raise InputError("No feature column is left besides labels, identifiers and dropped columns.")
    table = Table(data.path.stem, columns, cells, labels, targets, groups, group_codes, data.path.name)
    _refuse_too_few_labels(table)
    return Reading(table, file.layout, {**dropped, **dict.fromkeys(drop, "--drop")})


def _refuse_too_few_labels(table: Table) -> None:
    for block, members in label_blocks(table.labels).items():
        targets = table.targets[:, members]
        labelled = int((targets[:, 0] != UNLABELLED).sum())
        if labelled < FEWEST_LABELLED_ROWS:
            raise InputError(
                f"'{block}' has {labelled} labelled rows. Training, validation and test all come out of them, "
                f"which takes {FEWEST_LABELLED_ROWS} at least. Label more rows; 200 is a good start."
            )
        rarer = int(np.minimum((targets == 1).sum(0), (targets == 0).sum(0)).max())
        if rarer < FEWEST_OF_A_CLASS:
            raise InputError(
                f"The rarer class of '{block}' has {rarer} labelled rows, and {FEWEST_OF_A_CLASS} are needed "
                "to learn and to test it. Label more rows of that class."
            )
