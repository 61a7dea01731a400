"""Rows and columns that several tables share."""

from collections.abc import Iterable

import pandas as pd

from analysis.failures import counts
from analysis.report import Row
from analysis.request import Request
from analysis.runs import metric
from analysis.selection import STATIC_RULE
from analysis.statistics import mean_of
from trainables.names import LARGE_GROUPS, TEST

LEADING = {"dataset": "Dataset", "backbone": "Backbone", "method": "Method", "seeds": "Seeds"}
MEANS_NOTE = "Test figures: mean ± standard deviation over seeds, degenerate runs included."

_TITLES = {
    "macro_f1": "Macro-F1",
    "micro_f1": "Micro-F1",
    "macro_auc": "AUC",
    "balanced_accuracy": "Balanced accuracy",
    "dp_gap": "DP gap",
    "dp_gap" + LARGE_GROUPS: "DP gap, large groups",
    "decision_dp_gap": "Decision gap",
    "decision_dp_gap" + LARGE_GROUPS: "Decision gap, large groups",
    "tpr_gap": "TPR gap",
    "eop_gap": "SimFair gap",
    "binary_dp": "Binary DP",
    "binary_eod": "Binary EOd",
}


def metric_columns(keys: Iterable[str]) -> dict[str, str]:
    return {key: _TITLES[key] for key in keys}


def leading(runs: pd.DataFrame) -> Row:
    first = runs.iloc[0]
    return {"dataset": first.context, "backbone": first.backbone, "method": first.method, "seeds": len(runs)}


def summary_row(runs: pd.DataFrame, keys: Iterable[str]) -> Row:
    return {**leading(runs), **{key: mean_of(metric(runs, TEST + key)) for key in keys}, **counts(runs)}


def static_note(request: Request) -> str:
    return (
        STATIC_RULE if request.static_lambda is None else f"The static weight is {request.static_lambda:g}, as asked."
    )
