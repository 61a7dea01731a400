"""`opda report saturation`."""

from analysis.failures import RATE_COLUMNS, counts, rates
from analysis.figures.saturation import draw_saturation
from analysis.report import Picture, Report, ResultTable
from analysis.request import Request
from analysis.runs import CELL, Study
from analysis.selection import is_on, panels
from trainables.config import controllers_with
from trainables.errors import listing

_COLUMNS = {
    "dataset": "Dataset",
    "backbone": "Backbone",
    "method": "Method",
    **RATE_COLUMNS,
    "flattened_groups": "Flattened groups",
    "failed": "Failed",
}
_CAPTION = (
    "The share of seeds on which each single-signal controller degenerated, by its target, with 95% Wilson intervals."
)


def saturation(study: Study, request: Request) -> Report:
    runs = study.runs[[is_on(backbone, request) for backbone in study.runs["backbone"]]]
    rows = []
    for (context, backbone, method), cell in runs.groupby(CELL, sort=False):
        finished = cell[~cell["failed"]]
        rows.append(
            {
                "dataset": context,
                "backbone": backbone,
                "method": method,
                **rates(cell),
                **counts(cell),
                "flattened_groups": listing(sorted({name for names in finished["flattened_groups"] for name in names})),
                "failed": len(cell) - len(finished),
            }
        )
    finished = study.finished
    targeted = finished[finished["controller"].isin(controllers_with("controller.target")) & ~finished["tuned"]]
    drawn = {f"{context} · {backbone}": group for context, backbone, group in panels(targeted, request)}
    notes = ["Brackets hold 95% Wilson intervals. A run can show several modes. Failed runs are in no rate."]
    pictures = [Picture("saturation", _CAPTION, draw_saturation(drawn))] if drawn else []
    return Report([ResultTable("saturation", "Degenerate runs", _COLUMNS, rows)], notes, pictures)
