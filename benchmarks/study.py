"""The tables and the figure of docs/results.md, from the runs that scripts/study tracked in the current folder."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from analysis.failures import FAILURE_MODES
from analysis.figures.style import paper_style
from analysis.frontier import frontier_panels, noise_floor
from analysis.reports import build_report
from analysis.request import Request
from analysis.runs import Study, load_study, metric
from analysis.selection import methods, representative
from analysis.statistics import Span, mean_of, paired
from benchmarks.results_page import Rows, add_update_option, publish
from sweeps.tracking import Experiment
from trainables.names import CONSTANT, GROUP_FLATTENING, MASKING_COLLAPSE, TEST, TRIVIAL_SATURATION

_TITLES = {"adult": "Adult", "compas": "COMPAS", "ACSPublicCoverage": "Census"}
_DEFAULT = Request()
# Macro-F1 and DP gap, as the paper's main table gives them.
_PAPER = {
    "Adult": {"base": (0.184, 0.383), "static": (0.171, 0.123), "opda": (0.165, 0.113)},
    "COMPAS": {"base": (0.330, 0.069), "static": (0.319, 0.004), "opda": (0.323, 0.007)},
}


def _usual(
    study: Study, backbone: str | None = "fixmatch", estimate: str = "running"
) -> Iterator[tuple[str, pd.DataFrame]]:
    runs = study.finished.query("validation_labels == 'all' and estimate == @estimate and family == ''")
    for dataset, title in _TITLES.items():
        if len(found := runs[(runs["dataset"] == dataset) & (runs["backbone"] == (backbone or runs["backbone"]))]):
            yield title, found


def _of(runs: pd.DataFrame, controller: str) -> pd.DataFrame:
    found = representative(runs, controller, _DEFAULT)
    return runs.head(0) if found is None else found


def _count(flags: pd.Series) -> str:
    return f"{flags.sum()} of {len(flags)}"


def _minus(first: pd.DataFrame, second: pd.DataFrame, key: str) -> object:
    return paired(metric(first, TEST + key), metric(second, TEST + key)) or ""


def main_results(study: Study) -> Rows:
    yield [
        "Dataset",
        "Method",
        "Macro-F1",
        "Worst seed",
        "DP gap",
        "Worst seed",
        "Decision gap",
        "AUC",
        "Paper's F1, gap",
    ]
    for title, runs in _usual(study):
        floors = [f"{noise_floor(runs, Request(gap=gap)):.3f}" for gap in ("score", "decision")]
        constant = metric(_of(runs, "base"), CONSTANT + "macro_f1").mean()
        yield [title, "Always yes; noise floors", f"{constant:.3f}", "", floors[0], "", floors[1], "0.5", ""]
        for controller in ("base", "static", "opda"):
            chosen = _of(runs, controller)
            f1, gap, decided, area = (
                metric(chosen, TEST + key) for key in ("macro_f1", "dp_gap", "decision_dp_gap", "macro_auc")
            )
            paper = ", ".join(f"{value:.3f}" for value in _PAPER.get(title, {}).get(controller, ()))
            figures = [
                mean_of(f1),
                f"{f1.min():.3f}",
                mean_of(gap),
                f"{gap.max():.3f}",
                mean_of(decided),
                f"{area.mean():.3f}",
            ]
            yield ["", chosen["method"].iloc[0].replace("lambda_v=", "λ = "), *figures, paper]


def failure_modes(study: Study) -> Rows:
    modes = [FAILURE_MODES[name] for name in (TRIVIAL_SATURATION, MASKING_COLLAPSE, GROUP_FLATTENING)]
    yield ["Dataset", "Runs", "Estimate", *(mode.title for mode in modes)]
    families = {"Static weights": ["static"], "Targets": ["ema-p", "pi", "dual-asc"], "OPDA": ["opda"]}
    by_estimate = {estimate: dict(_usual(study, estimate=estimate)) for estimate in ("batch", "running")}
    for title in by_estimate["batch"]:
        for family, controllers in families.items():
            for estimate, datasets in by_estimate.items():
                runs = datasets[title][datasets[title]["controller"].isin(controllers) & ~datasets[title]["tuned"]]
                if runs["degenerate"].any():
                    yield [title, family, estimate, *(_count(mode.flags(runs)) for mode in modes)]


def against_opda(study: Study) -> Rows:
    yield ["Dataset", "Difference", "Macro-F1", "DP gap", "Decision gap"]
    for title, runs in _usual(study):
        opda, (panel,) = _of(runs, "opda"), frontier_panels(runs, _DEFAULT)
        above = panel.above_frontier(next(each for each in panel.settings if each.method == "opda"))[1]
        yield [title, "OPDA − static frontier", above or "unreliable", "", ""]
        for controller in ("pcgrad", "cagrad", "opda-lite"):
            other = _of(runs, controller)
            differences = (_minus(other, opda, key) for key in ("macro_f1", "dp_gap", "decision_dp_gap"))
            yield ["", f"{controller} − OPDA", *differences]


def pi_targets(study: Study) -> Rows:
    yield ["Dataset", "Estimate", "Targets that saturate on most seeds", "Saturated", "Degenerate in any way"]
    for estimate in ("batch", "running"):
        for title, runs in _usual(study, None, estimate):
            runs = runs[runs["controller"] == "pi"]
            mostly = runs.groupby(["backbone", "headline_value"])["saturated"].mean() > 0.5
            if runs["degenerate"].any():
                yield [title, estimate, *map(_count, (mostly, runs["saturated"], runs["degenerate"]))]


def stability(study: Study) -> Rows:
    yield ["Dataset", "OPDA across", "Macro-F1", "DP gap"]
    for title, runs in _usual(study, None):
        opda = runs[runs["controller"] == "opda"]
        varied = {
            "backbones": [group for _, group in opda[~opda["tuned"]].groupby("backbone")],
            "changed constants": methods(opda[opda["tuned"]]),
        }
        for across, groups in varied.items():
            if len(groups) > 1:
                means = ([metric(group, TEST + key).mean() for group in groups] for key in ("macro_f1", "dp_gap"))
                spans = (Span(min(each), max(each)) for each in means)
                yield [title, f"{len(groups)} {across}", *spans]


def label_budget(study: Study) -> Rows:
    yield ["Dataset", "Change in Base's F1", "In OPDA's F1", "In OPDA's DP gap"]
    budget = study.finished.query("validation_labels == 'budget' and family == ''")
    for title, runs in _usual(study):
        fewer = budget[budget["dataset"] == runs["dataset"].iloc[0]]
        shown = [("base", "macro_f1"), ("opda", "macro_f1"), ("opda", "dp_gap")]
        yield [title, *(_minus(_of(fewer, controller), _of(runs, controller), key) for controller, key in shown)]


def draw(study: Study, path: Path) -> None:
    runs = dict(_usual(study))["Census"].assign(context="Census table, nine race groups")
    (picture,) = build_report("overview", replace(study, runs=runs), Request("auc", "decision")).pictures
    with paper_style():
        picture.figure.savefig(path, dpi=180)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_update_option(parser)
    page = parser.parse_args().update
    study = load_study(Experiment.at())
    if study is None:
        raise SystemExit("There are no finished runs here. Run scripts/study first.")
    tables: list[Callable[[Study], Rows]] = [
        main_results,
        failure_modes,
        against_opda,
        pi_targets,
        stability,
        label_budget,
    ]
    for table in tables:
        publish(table.__name__, table(study), page)
    if "Census" in dict(_usual(study)):
        draw(study, (page.parent if page else Path()) / "frontier.png")


if __name__ == "__main__":
    main()
