"""The features that are a sensitive column, under its own name or another."""

import numpy as np

from trainables.data.table import Array, Table
from trainables.errors import InputError, listing
from trainables.files.text import name_key

_ROWS = 100_000  # are enough to compare two columns


def blinding_flag(scorecard: bool) -> str:
    return "--scorecard" if scorecard else "--blind"


def without_group_columns(table: Table, flag: str) -> Table:
    """It keeps its fingerprint, which names the data as it was given."""
    removed = set(_by_name(table)) | set(_copies(table))
    kept = [index for index in range(len(table.columns)) if index not in removed]
    if not kept:
        score = f", nor is '{table.current.column.name}', the model in use" if table.current else ""
        raise InputError(f"With {flag} the sensitive columns are no features{score}, and no other is left. Add some.")
    notices = table.notices
    if copies := sorted(removed - set(_by_name(table))):
        names = listing(repr(table.columns[index].name) for index in copies)
        notices += (f"{names} only restates the group, so the blind model does without it.",)
    columns = tuple(table.columns[index] for index in kept)
    return table.with_columns(columns, table.cells[:, kept], notices)


def spells_out_groups(table: Table) -> bool:
    """Whether the features hold every sensitive column."""
    found = sorted({*_by_name(table), *_copies(table)})
    if not found or table.group_chances:
        return False
    rows = _sample(table)
    cells = table.cells[rows][:, found]
    bands = {name_key(each.column): each for each in table.group_options.bands}
    for place, column in enumerate(table.columns[index] for index in found):
        if column.kind == "number" and name_key(column.name) in bands:  # a number that no two share determines anything
            cells[:, place] = bands[name_key(column.name)].positions(cells[:, place])
    values = np.unique(np.nan_to_num(cells, nan=np.inf), axis=0, return_inverse=True)[1]
    return _determines(values.ravel(), table.group_codes[rows])


def _by_name(table: Table) -> list[int]:
    sensitive = {name_key(name) for name in table.groups.columns}
    return [index for index, column in enumerate(table.columns) if name_key(column.name) in sensitive]


def _copies(table: Table) -> list[int]:
    """Those whose value follows from the group alone, such as a recoded column or one of its dummies."""
    rows = _sample(table)
    if len(rows) < 2 * len(table.groups.names):
        return []
    copies = []
    for index in range(len(table.columns)):
        values = table.cells[rows, index]
        present = ~np.isnan(values)
        varies = present.mean() > 0.5 and np.ptp(values[present]) > 0
        if varies and _determines(table.group_codes[rows][present], values[present]):
            copies.append(index)
    return copies


def _sample(table: Table) -> Array:
    rows = np.flatnonzero(table.group_codes >= 0)
    return rows[:: len(rows) // _ROWS + 1]


def _determines(codes: Array, values: Array) -> bool:
    """Whether rows with the same code always have the same value."""
    value_of_code = np.zeros(codes.max(initial=0) + 1, values.dtype)
    value_of_code[codes] = values
    return bool((value_of_code[codes] == values).all())
