"""The reports that repeat runs with one shared setting changed: estimates and labels."""

from collections.abc import Iterator

import pandas as pd

from analysis.failures import COUNT_COLUMNS, RATE_COLUMNS, counts, rates
from analysis.report import Report, ResultTable, Row
from analysis.reports.rows import LEADING, MEANS_NOTE, behind, metric_columns, summary_row
from analysis.request import Request
from analysis.runs import CELL, Study, metric
from analysis.selection import methods, panels
from analysis.statistics import paired
from trainables.names import TEST

_KEYS = ("macro_f1", "macro_auc", "dp_gap", "decision_dp_gap")


def estimates(study: Study, request: Request) -> Report:
    rows = []
    for context, backbone, runs in _twins(study, request, "penalty.estimate"):
        controllers = (runs["controller"] + " " + runs["family"]).str.strip()
        for controller, of_controller in [*runs.groupby(controllers, sort=False), ("(all)", runs)]:
            for estimate, group in of_controller.sort_values("estimate").groupby("estimate"):
                heading = {"dataset": context, "backbone": backbone, "method": controller, "estimate": estimate}
                rows.append(heading | rates(group) | counts(group) | behind(group))
    columns = {"dataset": "Dataset", "backbone": "Backbone", "method": "Controller", "estimate": "Estimate of V"}
    columns |= RATE_COLUMNS
    note = (
        "Only settings and seeds that were run under both estimates count. Runs of one seed share their split, "
        "so these Wilson intervals are too narrow: read the counts."
    )
    return Report([ResultTable("estimates", "Failure modes under each estimate of V", columns, rows)], [note])


def labels(study: Study, request: Request) -> Report:
    rows: list[Row] = []
    for _, _, runs in _twins(study, request, "data.validation_labels"):
        for method in methods(runs):
            usual, budget = (method[method["validation_labels"] == value] for value in ("all", "budget"))
            change = paired(*(metric(each, TEST + request.utility_key) for each in (budget, usual)))
            rows.append(summary_row(usual, _KEYS) | {"validation": "extra labels"})
            rows.append(summary_row(budget, _KEYS) | {"validation": "from the budget", "change": change})
    columns = {**LEADING, "validation": "Validation", **metric_columns(_KEYS), **COUNT_COLUMNS}
    columns["change"] = f"Change in {request.utility_title} (95%)"
    table = ResultTable("labels", "With validation out of the label budget", columns, rows, MEANS_NOTE)
    return Report([table], [MEANS_NOTE])


def _twins(study: Study, request: Request, key: str) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """The runs that exist under both values of the setting, in contexts that leave it out."""
    runs = study.across(key)
    both = runs.groupby([*CELL, "seed"])["value"].transform("nunique") > 1
    return panels(runs[both], request)
