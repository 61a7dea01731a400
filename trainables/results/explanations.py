"""What the card says of a model's reasons: the commonest ones in each group, and each column's influence."""

import numpy as np

from trainables.data.compared import members_of_sure_groups
from trainables.data.split import sample_of_each_group
from trainables.data.table import Array, Table
from trainables.model.reasons import contributions, sensitive_columns, strongest
from trainables.model.trained import Model
from trainables.names import GROUP_AS_INPUT, GROUP_INFERRED, GROUP_UNUSED
from trainables.results.result import FrequentReasons

_ROWS = 2000
_SHOWN = 3


def group_use(model: Model) -> str:
    if sensitive_columns(model):
        return GROUP_AS_INPUT
    return GROUP_INFERRED if model.group_layers else GROUP_UNUSED


def frequent_reasons(model: Model, table: Table, rows: Array) -> tuple[FrequentReasons, ...]:
    """On the first label, for each group and decision: the share of rows whose strongest reason is each column."""
    if not model.gives_reasons:
        return ()
    if table.groups.apart:  # a sample of each intersection would be no fair one of an attribute's group
        rows = rows[:: len(rows) // (2 * _ROWS) + 1]
    else:
        rows = sample_of_each_group(table, rows, max(_ROWS // len(table.groups.names), 50), 0)
    cells, codes = table.cells[rows], table.group_codes[rows]
    decisions = model.decide(cells, codes).decisions[:, 0]
    first_reasons = strongest(model, 0, contributions(model, cells, codes, 0)[0], decisions, 1)[:, 0]
    found = []
    for name, members in members_of_sure_groups(table, rows):
        for decision in (0, 1):
            reasons = first_reasons[members & (decisions == decision)]
            if len(reasons) == 0:
                continue
            shares = np.bincount(reasons + 1, minlength=len(model.columns) + 1)[1:] / len(reasons)
            commonest = [column for column in np.argsort(-shares)[:_SHOWN] if shares[column]]
            columns = {model.columns[column]: round(float(shares[column]), 3) for column in commonest}
            found.append(FrequentReasons(group=name, decision=decision, rows=len(reasons), columns=columns))
    return tuple(found)


def influence(model: Model, table: Table, rows: Array) -> dict[str, float]:
    """On the first label: each column's share of all contributions, whatever their sign."""
    if not model.gives_reasons:
        return {}
    rows = rows[:: len(rows) // _ROWS + 1]
    sizes = np.abs(contributions(model, table.cells[rows], table.group_codes[rows], 0)[0]).sum(0)
    return dict(zip(model.columns, (sizes / max(sizes.sum(), 1e-12)).tolist(), strict=True))
