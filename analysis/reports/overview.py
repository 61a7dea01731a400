"""`opda report overview`."""

import pandas as pd

from analysis.failures import COUNT_COLUMNS, RELIABLE_RULE, is_reliable
from analysis.figures.overview import Landing, Path, draw_overview
from analysis.frontier import STATIC_FAMILY, noise_floor
from analysis.pareto import Point
from analysis.report import Picture, Report, ResultTable
from analysis.reports.rows import LEADING, MEANS_NOTE, metric_columns, summary_row
from analysis.request import Request
from analysis.runs import Study, metric
from analysis.selection import family_panels, methods, representative
from trainables.names import TEST

_CAPTION = (
    "Means over all seeds; up and left is better. The line follows the static weight from zero up, and a hollow mark "
    "is unreliable. The noise floor is the gap that a perfectly fair model would show on these test rows."
)


def overview(study: Study, request: Request) -> Report:
    keys = (request.gap_key, request.utility_key)
    axes = [TEST + key for key in keys]
    measured = study.finished.dropna(subset=axes) if set(axes) <= set(study.finished) else study.finished.head(0)
    rows = {}  # by their runs, since families may share Base's
    paths = []
    for title, runs in family_panels(measured, request):
        static = methods(runs[runs["controller"].isin(STATIC_FAMILY) & ~runs["tuned"]])
        if not static or not (runs["controller"] == "static").any():
            continue
        opda = representative(runs, "opda", request)
        for group in static if opda is None else [*static, opda]:
            rows[group["run_id"].iloc[0]] = summary_row(group, keys)
        path = Path(
            title=title,
            static=[_landing(each, request) for each in static],
            opda=None if opda is None else _landing(opda, request),
            noise=noise_floor(runs, request),
        )
        paths.append(path)
    columns = {**LEADING, **metric_columns(keys), **COUNT_COLUMNS, "reliable": "Reliable"}
    table = ResultTable("overview", "Static weights and OPDA", columns, list(rows.values()), MEANS_NOTE)
    pictures = []
    if paths:
        figure = draw_overview(paths, request.gap_title, request.utility_title)
        pictures.append(Picture("overview", _CAPTION, figure, table.run_ids))
    return Report([table], [MEANS_NOTE, RELIABLE_RULE], pictures)


def _landing(runs: pd.DataFrame, request: Request) -> Landing:
    gap = float(metric(runs, TEST + request.gap_key).mean())
    utility = float(metric(runs, TEST + request.utility_key).mean())
    weight = float(runs["headline_value"].fillna(0).iloc[0])
    return Landing(Point(gap, utility), is_reliable(runs), weight)
