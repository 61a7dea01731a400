"""The reports. Each takes a study and a request, and returns tables, notes and pictures."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from analysis.report import NothingToShowError, Report
from analysis.request import Request

if TYPE_CHECKING:
    from analysis.runs import Study


@dataclass(frozen=True)
class ReportKind:
    heading: str
    module: str  # it has a function of the report's name, and is imported on use, since it brings Matplotlib
    sweep: str  # whose runs it shows
    unused_flags: tuple[str, ...] = ()  # besides `CURVE_FLAGS`, which one report alone uses


CURVE_FLAGS = ("--x", "--y")
_GAP = ("--gap", "--large-groups")
_AXES = ("--utility", *_GAP)
_WEIGHT = ("--lambda",)

REPORTS = {
    "overview": ReportKind("Static weights and OPDA", "overview", "lambda", _WEIGHT),
    "frontier": ReportKind("Utility against fairness", "frontier", "lambda", _WEIGHT),
    "main": ReportKind("Main results", "comparisons", "seeds"),
    "ranks": ReportKind("Ranks across datasets", "ranks", "seeds"),
    "curve": ReportKind("Along one setting", "curve", "lambda"),
    "saturation": ReportKind("Failure rates", "saturation", "target", _AXES + _WEIGHT),
    "trajectories": ReportKind("Training trajectories", "trajectories", "lambda", _AXES + _WEIGHT),
    "moo": ReportKind("Gradient surgery", "comparisons", "seeds"),
    "backbones": ReportKind("Backbones", "backbones", "backbones", (*_AXES, "--backbone")),
    "decomposition": ReportKind("Label blocks", "decomposition", "lambda", _AXES),
    "ablation": ReportKind("OPDA-lite", "comparisons", "seeds", _WEIGHT),
    "sensitivity": ReportKind("Sensitivity", "comparisons", "sensitivity", _WEIGHT),
    "estimates": ReportKind("The estimate of V", "variants", "estimates", _AXES + _WEIGHT),
    "labels": ReportKind("The label budget", "variants", "labels", _GAP + _WEIGHT),
}


def build_report(name: str, study: "Study | None", request: Request) -> Report:
    kind = REPORTS[name]
    if study is None:
        raise NothingToShowError(name, kind.sweep)
    build: Callable[[Study, Request], Report] = getattr(import_module(f"{__name__}.{kind.module}"), name)
    report = build(study, request)
    if not report.tables[0].rows:
        raise NothingToShowError(name, kind.sweep)
    return report
