"""Rows and columns that several tables share."""

from collections.abc import Iterable

import pandas as pd

from analysis.failures import RELIABLE_RULE, counts, is_reliable
from analysis.report import Row
from analysis.request import Request
from analysis.runs import CELL, metric
from analysis.selection import STATIC_RULE
from analysis.statistics import mean_of
from trainables.names import LARGE_GROUPS, TEST

LEADING = {"dataset": "Dataset", "backbone": "Backbone", "method": "Method", "seeds": "Seeds"}
MEANS_NOTE = "Test figures: mean ± standard deviation over seeds, degenerate runs included."

METRIC_TITLES = {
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
    return {key: METRIC_TITLES[key] for key in keys}


def leading(runs: pd.DataFrame) -> Row:
    context, backbone, method = (runs[column].iloc[0] for column in CELL)
    cells = {"dataset": context, "backbone": backbone, "method": method, "seeds": len(runs)}
    return cells | behind(runs) | {"reliable": is_reliable(runs)}


def behind(runs: pd.DataFrame) -> Row:
    return {"run_ids": runs["run_id"].tolist()}


def summary_row(runs: pd.DataFrame, keys: Iterable[str]) -> Row:
    return {**leading(runs), **{key: mean_of(metric(runs, TEST + key)) for key in keys}, **counts(runs)}


def static_note(request: Request) -> str:
    if request.static_lambda is None:
        return f"{STATIC_RULE} {RELIABLE_RULE} If no weight is reliable, the least degenerate one is shown."
    return f"The static weight is {request.static_lambda:g}, as asked."
