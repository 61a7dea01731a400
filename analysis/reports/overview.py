"""`opda report overview`."""

import pandas as pd

from analysis.failures import COUNT_COLUMNS
from analysis.figures.overview import Landing, Path, draw_overview
from analysis.frontier import STATIC_FAMILY, noise_floor
from analysis.pareto import Point
from analysis.report import Picture, Report, ResultTable
from analysis.reports.rows import LEADING, MEANS_NOTE, metric_columns, summary_row
from analysis.request import Request
from analysis.runs import Study, metric
from analysis.selection import methods, mostly_healthy, panels, representative
from trainables.names import TEST

_CAPTION = (
    "Means over all seeds; up and left is better. The line follows the static weight from zero up, and a cross marks "
    "one that degenerated on most seeds. The noise floor is the gap that a perfectly fair model would show on these "
    "test rows."
)


def overview(study: Study, request: Request) -> Report:
    keys = (request.gap_key, request.utility_key)
    axes = [TEST + key for key in keys]
    measured = study.finished.dropna(subset=axes) if set(axes) <= set(study.finished) else study.finished.head(0)
    rows = []
    paths = []
    for context, backbone, runs in panels(measured, request):
        static = methods(runs[runs["controller"].isin(STATIC_FAMILY) & ~runs["tuned"]])
        if not static or not (runs["controller"] == "static").any():
            continue
        rows += [summary_row(each, keys) for each in static]
        opda = representative(runs, "opda", request)
        if opda is not None:
            rows.append(summary_row(opda, keys))
        path = Path(
            title=f"{context} · {backbone}",
            static=[_landing(each, request) for each in static],
            opda=None if opda is None else _landing(opda, request),
            noise=noise_floor(runs, request),
        )
        paths.append(path)
    columns = {**LEADING, **metric_columns(keys), **COUNT_COLUMNS}
    table = ResultTable("overview", "Static weights and OPDA", columns, rows)
    if not paths:
        return Report([table], [MEANS_NOTE])
    figure = draw_overview(paths, request.gap_title, request.utility_title)
    return Report([table], [MEANS_NOTE], [Picture("overview", _CAPTION, figure)])


def _landing(runs: pd.DataFrame, request: Request) -> Landing:
    gap = float(metric(runs, TEST + request.gap_key).mean())
    utility = float(metric(runs, TEST + request.utility_key).mean())
    weight = float(runs["headline_value"].fillna(0).iloc[0])
    return Landing(Point(gap, utility), broke_down=not mostly_healthy(runs), weight=weight)
