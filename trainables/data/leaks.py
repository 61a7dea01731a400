"""Features that give a label away, such as a column that is filled in only after the decision."""

import numpy as np

from trainables.data.table import UNLABELLED, Array, Table

_GIVES_AWAY = 0.97  # balanced accuracy from one column alone
_MOST_ROWS = 5_000
_FEWEST_OF_A_CLASS = 10
_FEW_VALUES = 20


def leak_warnings(table: Table) -> list[str]:
    found = {}
    for label, targets in zip(table.labels, table.targets.T, strict=True):
        rows = np.flatnonzero(targets != UNLABELLED)
        rows = rows[:: len(rows) // _MOST_ROWS + 1]
        positive = targets[rows] == 1
        if min(positive.sum(), (~positive).sum()) < _FEWEST_OF_A_CLASS:
            continue
        for column, values in zip(table.columns, table.cells[rows].T, strict=True):
            coded = column.is_coded or len(np.unique(values)) <= _FEW_VALUES
            accuracy = max(
                _by_value(values, positive) if coded else 0, 0 if column.is_coded else _by_cut(values, positive)
            )
            if accuracy >= _GIVES_AWAY:
                found[column.name, label.block] = accuracy
    return [
        f"'{name}' alone predicts '{label}' with a balanced accuracy of {accuracy:.2f}. If it would not be known when "
        "the decision is made, the figures are too good to be true: drop that column."
        for (name, label), accuracy in found.items()
    ]


def _by_value(values: Array, positive: Array) -> float:
    """Each row is guessed from the other rows of its value, so that rare values earn nothing."""
    codes = np.unique(values, return_inverse=True)[1]
    yes, no = (np.bincount(codes, each)[codes] - each for each in (positive, ~positive))
    lean = np.sign(yes / positive.sum() - no / (~positive).sum())
    return float(0.5 + (lean[positive].mean() - lean[~positive].mean()) / 4)


def _by_cut(values: Array, positive: Array) -> float:
    """The best single cut, with the missing values on either side of it."""
    best = 0.0
    for filled in (np.nan_to_num(values, nan=end) for end in (-np.inf, np.inf)):
        codes = np.unique(filled, return_inverse=True)[1]
        steps = np.bincount(codes, np.where(positive, 1 / positive.sum(), -1 / (~positive).sum()))
        best = max(best, np.abs(steps.cumsum()).max())
    return 0.5 + float(best) / 2
