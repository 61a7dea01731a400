"""`opda report decomposition`."""

import json
from dataclasses import replace

from analysis.failures import COUNT_COLUMNS, counts
from analysis.report import Report, ResultTable
from analysis.reports.rows import LEADING, MEANS_NOTE, leading, metric_columns, static_note
from analysis.request import Request
from analysis.runs import Study, metric
from analysis.selection import distinct, panels, standing_for
from analysis.statistics import mean_of
from trainables.limits.kinds import KINDS
from trainables.names import CONSTANT, TEST, block_metric

_PAPER_LAMBDA = 10
_BINARY = ("binary_dp", "binary_eod")


def decomposition(study: Study, request: Request) -> Report:
    rows = []
    for _, _, runs in panels(study.finished, request):
        controllers = ("base", "static", "opda", *KINDS)
        chosen = standing_for(runs, controllers, request)
        chosen += standing_for(runs, ["static"], replace(request, static_lambda=_PAPER_LAMBDA))
        chosen = sorted(distinct(chosen), key=lambda group: group.index[0])
        for index, block in enumerate(json.loads(runs["blocks"].iloc[0])):
            keys = {name: TEST + block_metric(index, name) for name in ("f1", "dp_gap")}
            if index == 0:
                keys |= {**{name: TEST + name for name in _BINARY}, "constant_f1": CONSTANT + "primary_f1"}
            for group in chosen:
                figures = {name: mean_of(metric(group, key)) for name, key in keys.items()}
                rows.append({**leading(group), "block": block, **figures, **counts(group)})
    columns = {"dataset": "Dataset", "block": "Block", **LEADING, "f1": "F1", "constant_f1": "F1, always yes"}
    columns |= {**metric_columns(["dp_gap", *_BINARY]), **COUNT_COLUMNS}
    notes = [
        MEANS_NOTE,
        "The binary gaps and the constant's F1 are of the first label.",
        f"{static_note(request)} The paper's weight of {_PAPER_LAMBDA} is shown too, if it was run.",
    ]
    return Report([ResultTable("decomposition", "Each block of labels", columns, rows, MEANS_NOTE)], notes)
