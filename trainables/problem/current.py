"""What is refused of the model in use, before any training."""

import numpy as np

from trainables.config import RunConfig
from trainables.counts.aucs import ScorePairs, compare_aucs
from trainables.data.split import Split
from trainables.data.table import Array, Current, Table
from trainables.data.weighting import of_rows, squared_by_unit
from trainables.errors import InputError


def refuse_unusable_current(table: Table, config: RunConfig, split: Split) -> None:
    if (current := table.current) is None:
        return
    if len(table.labels) > 1:
        raise InputError("--current is one model's answer to one question. Give one yes/no --label with it.")
    if current.is_score and current.threshold is None and not (config.limit and config.limit.quota):
        raise InputError(
            f"'{current.column.name}' is a score, so it needs a cut-off. Add --current-threshold SCORE, or a quota "
            "with --select. If a lower score is better, add --current-lower-is-better too."
        )
    if table.parts is not None and np.isnan(current.values[split.test]).all():
        raise InputError(f"--split compares on your test rows, and none has a '{current.column.name}'. Score them too.")
    _refuse_reversed(table, current, split.labelled)


def _refuse_reversed(table: Table, current: Current, rows: Array) -> None:
    """If the labels of these rows clearly show it. Read the wrong way round, it would lose any comparison."""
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
