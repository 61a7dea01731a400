"""The reports. Each takes a study and a request, and returns tables, notes and pictures."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analysis.report import Report
    from analysis.request import Request
    from analysis.runs import Study

# Each report's heading, its module, and the sweep that feeds it.
REPORTS = {
    "overview": ("Static weights and OPDA", "overview", "lambda"),
    "frontier": ("Utility against fairness", "frontier", "lambda"),
    "main": ("Main results", "comparisons", "seeds"),
    "saturation": ("Failure rates", "saturation", "target"),
    "trajectories": ("Training trajectories", "trajectories", "lambda"),
    "moo": ("Gradient surgery", "comparisons", "seeds"),
    "backbones": ("Backbones", "backbones", "backbones"),
    "decomposition": ("Label blocks", "decomposition", "lambda"),
    "ablation": ("OPDA-lite", "comparisons", "seeds"),
    "sensitivity": ("Sensitivity", "comparisons", "sensitivity"),
    "estimates": ("The estimate of V", "variants", "estimates"),
    "labels": ("The label budget", "variants", "labels"),
}


def build_report(name: str, study: "Study | None", request: "Request") -> "Report":
    from analysis.report import NothingToShowError

    _, module, sweep = REPORTS[name]
    build: Callable[[Study, Request], Report] = getattr(import_module(f"{__name__}.{module}"), name)
    report = build(study, request) if study else None
    if report is None or not report.tables[0].rows:
        raise NothingToShowError(name, sweep)
    return report
