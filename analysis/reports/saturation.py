"""`opda report saturation`."""

import pandas as pd

from analysis.failures import FAILURE_MODES, RATE_COLUMNS, counts, rates
from analysis.figures.saturation import Rates, draw_saturation
from analysis.report import Picture, Report, ResultTable, numbered
from analysis.reports.rows import behind
from analysis.request import Request
from analysis.runs import CELL, Study
from analysis.selection import is_on, panels
from analysis.titles import method_title
from trainables.errors import listing

_COLUMNS = {
    "dataset": "Dataset",
    "backbone": "Backbone",
    "method": "Method",
    **RATE_COLUMNS,
    "flattened_groups": "Flattened groups",
    "failed": "Failed",
}
_READ = [*CELL, "controller", "family", "tuned", "run_id", "failed", "degenerate", "gate_closed", "flattened_groups"]
_PANELS_PER_FIGURE = 3
_CAPTION = (
    "The runs that show each failure, of those that could have; the darker, the larger their share. An empty cell has "
    "none, a dash means that no gate was open, and a setting that was not run has no cells."
)


def saturation(study: Study, request: Request) -> Report:
    runs = study.runs[[*_READ, *(mode.column for mode in FAILURE_MODES.values())]]
    runs = runs[[is_on(backbone, request) for backbone in runs["backbone"].tolist()]]
    rows = []
    for (context, backbone, method), cell in runs.groupby(CELL, sort=False):
        flattened = {name for names in cell["flattened_groups"] for name in names}
        row = {
            "dataset": context,
            "backbone": backbone,
            "method": method,
            **rates(cell),
            **counts(cell),
            **behind(cell),
            "flattened_groups": listing(sorted(flattened)),
            "failed": int(cell["failed"].sum()),
        }
        rows.append(row)
    drawn = list(panels(runs[~runs["failed"]], request))
    pictures: list[Picture] = []
    for start in range(0, len(drawn), _PANELS_PER_FIGURE):
        shown = {f"{context} · {backbone}": group for context, backbone, group in drawn[start:][:_PANELS_PER_FIGURE]}
        figure = draw_saturation({title: _by_setting(group) for title, group in shown.items()})
        run_ids = {run_id for group in shown.values() for run_id in group["run_id"].tolist()}
        pictures.append(Picture(numbered("saturation", len(pictures)), _CAPTION, figure, run_ids))
    notes = ["Brackets hold 95% Wilson intervals. A run can show several modes. Failed runs are in no rate."]
    return Report([ResultTable("saturation", "Degenerate runs", _COLUMNS, rows)], notes, pictures)


def _by_setting(runs: pd.DataFrame) -> dict[tuple[str, str], Rates]:
    """By controller and title. A controller's variants with changed constants share a row."""
    pooled = (runs["controller"] + " constants=other " + runs["family"]).str.strip()
    is_pooled = runs["tuned"] & (runs["method"].where(runs["tuned"]).groupby(pooled).transform("nunique") > 1)
    groups = runs.groupby([runs["controller"], pooled.where(is_pooled, runs["method"])], sort=False)
    return {
        (controller, method_title(method).replace("constants = other", "other constants")): rates(group)
        for (controller, method), group in groups
    }
