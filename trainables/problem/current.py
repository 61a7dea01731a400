"""A current model that is read the wrong way round would lose any comparison, so it is refused before training."""

import numpy as np

from trainables.counts.aucs import ScorePairs, compare_aucs
from trainables.data.table import Array, Table
from trainables.data.weighting import of_rows, squared_by_unit
from trainables.errors import InputError


def refuse_reversed_current(table: Table, rows: Array) -> None:
    """If the labels of these rows clearly show it."""
    if (current := table.current) is None:
        return
    rows = rows[table.has_label[rows]]
    merits = current.direction * current.values[rows]
    squares = squared_by_unit(np.ones(len(rows)), of_rows(table.persons, rows))
    aucs = compare_aucs([ScorePairs(merits, merits, table.targets[rows, 0], squares=squares)])
    if aucs is None or aucs.current.interval[1] >= 0.5:
        return
    name, label = current.column.name, table.labels[0]
    if not current.is_score:
        cause, fix = "Its yeses", f"Name its other value as the yes, as in --current '{name}=VALUE'"
    elif current.lower_is_better:
        cause, fix = "Its lower scores", "Leave out --current-lower-is-better"
    else:
        cause, fix = "Its higher scores", "Add --current-lower-is-better"
    raise InputError(
        f"--current '{name}' points the wrong way. {cause} would be selected, but those rows have '{label.name}' = "
        f"{label.positive} less often than the others (AUC {aucs.current.value:.2f}). {fix}, or check the label's yes."
    )
