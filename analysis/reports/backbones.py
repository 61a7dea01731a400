"""`opda report backbones`."""

from dataclasses import replace

from analysis.failures import COUNT_COLUMNS
from analysis.report import Report, ResultTable, Row
from analysis.reports.rows import LEADING, MEANS_NOTE, metric_columns, static_note, summary_row
from analysis.request import Request
from analysis.runs import Study
from analysis.selection import panels, standing_for
from analysis.statistics import Span
from trainables.controllers import BUILT_IN
from trainables.limits.kinds import KINDS

_CONTROLLERS = ("base", "static", "opda", *KINDS)
_KEYS = ("macro_f1", "dp_gap", "decision_dp_gap")


def backbones(study: Study, request: Request) -> Report:
    runs = study.finished[~study.finished["controller"].isin(BUILT_IN.keys() - _CONTROLLERS)]
    compared = runs[runs.groupby("context")["backbone"].transform("nunique") > 1]
    rows = []
    families: dict[tuple[str, str], list[Row]] = {}
    for context, _, group in panels(compared, replace(request, backbone="all")):
        for chosen in standing_for(group, _CONTROLLERS, request):
            rows.append(summary_row(chosen, _KEYS))
            controller = f"{chosen['controller'].iloc[0]} {chosen['family'].iloc[0]}".strip()
            families.setdefault((context, controller), []).append(rows[-1])
    ranges = [
        {
            "dataset": context,
            "controller": controller,
            "backbones": len(family),
            **{key: _span([row[key].mean for row in family if row[key]]) for key in _KEYS},
            **{key: sum(row[key] for row in family) for key in COUNT_COLUMNS},
            "runs": sum(row["seeds"] for row in family),
            "run_ids": [run_id for row in family for run_id in row["run_ids"]],
        }
        for (context, controller), family in families.items()
    ]
    shared = {**metric_columns(_KEYS), **COUNT_COLUMNS}
    range_columns = {
        "dataset": "Dataset",
        "controller": "Controller",
        "backbones": "Backbones",
        **shared,
        "runs": "Runs",
    }
    tables = [
        ResultTable("backbones", "Each backbone", {**LEADING, **shared}, rows, MEANS_NOTE),
        ResultTable("backbones-ranges", "Ranges of the backbones' means", range_columns, ranges),
    ]
    return Report(tables, [MEANS_NOTE, static_note(request)])


def _span(values: list[float]) -> Span | None:
    return Span(min(values), max(values)) if values else None
