"""The runs and the tables of docs/questions.md, in the current folder. Repeating it resumes it."""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from analysis.failures import FAILURE_MODES
from analysis.frontier import frontier_panels
from analysis.request import Request
from analysis.runs import load_study, metric
from analysis.selection import methods
from analysis.statistics import mean_of, paired
from benchmarks.results_page import Rows, add_update_option, publish
from sweeps.planning.grids import Grid
from sweeps.tracking import Experiment
from trainables import names

_AUC, _GAP = names.TEST + "macro_auc", names.TEST + "decision_dp_gap"
_RESIDUAL = f"{Path(__file__).with_name('networks.py')}:Residual"
_CENSUS = (
    "--label PUBCOV --label ESR=1 --label MIG=1 --sensitive RAC1P --categorical RAC1P --categorical MAR "
    "--categorical CIT --categorical ANC --categorical MIL --label-fraction 0.05"
)


@dataclass(frozen=True)
class Sweep:
    table: str
    grid: Grid
    report: Callable[[pd.DataFrame], Rows]

    def train(self, name: str, seeds: int, workers: int) -> None:
        lines = [f"{key} = {json.dumps(values)}" for key, values in self.grid.items()]
        Path(f"{name}.toml").write_text("\n".join(["[grid]", *lines]))
        words = ["--dataset", self.table]
        if self.table == "census":
            words = ["--data", _python("benchmarks.public_tables").strip(), *_CENSUS.split()]
        words += ["--seeds", str(seeds), "--max-concurrent", str(workers), "--experiment", name]
        print(_python("opda_cli", "sweep", f"{name}.toml", *words))


def _python(*words: str) -> str:
    return subprocess.run([sys.executable, "-m", *words], stdout=subprocess.PIPE, text=True, check=True).stdout


def _weights(*lambdas: float) -> Grid:
    return {"controller.name": ["base", "static", "opda"], "controller.lambda_v": lambdas}


def _over_supervised(runs: pd.DataFrame, own: pd.DataFrame) -> object:
    """At the same settings and weight."""
    first = own.iloc[0]
    twins = runs[(runs[["context", "method"]] == first[["context", "method"]]).all(axis=1)]
    twins = twins[twins["backbone"] == "supervised"]
    return "" if first.backbone == "supervised" else paired(metric(own, _AUC), metric(twins, _AUC)) or ""


def _cells(runs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Of the static weights, only the largest, which is the likeliest to collapse."""
    static = runs["controller"] == "static"
    largest = runs["headline_value"] == runs.loc[static, "headline_value"].max()
    for _, group in runs[~static | largest].groupby(["context", "backbone"]):
        yield from methods(group)


def gains(runs: pd.DataFrame) -> Rows:
    gates = sorted(set(runs["backbone"]) - {"supervised"})
    yield ["Table", "AUC, supervised", *(f"{gate} adds" for gate in gates)]
    for context, own in runs.groupby("context"):
        by_gate = dict(list(own.groupby("backbone")))
        added = [_over_supervised(runs, by_gate[gate]) for gate in gates]
        yield [context, mean_of(metric(by_gate["supervised"], _AUC)), *added]


def collapse_by_gate(runs: pd.DataFrame) -> Rows:
    yield ["Gate", "Method", "Collapsed", "Gap on decisions", "Over supervised"]
    for own in _cells(runs[runs["backbone"] != "supervised"]):
        collapsed = FAILURE_MODES[names.MASKING_COLLAPSE].flags(own)
        figures = [f"{collapsed.sum()} of {len(collapsed)}", mean_of(metric(own, _GAP)), _over_supervised(runs, own)]
        yield [own["backbone"].iloc[0], own["method"].iloc[0], *figures]


def collapse_by_estimate(runs: pd.DataFrame) -> Rows:
    yield ["Estimate", "Method", "Last coverage", "Gap on decisions", "AUC"]
    for own in _cells(runs):
        figures = [mean_of(metric(own, key)) for key in (names.SIGNAL + "coverage", _GAP, _AUC)]
        yield [own["estimate"].iloc[0], own["method"].iloc[0], *figures]


def on_the_frontier(runs: pd.DataFrame) -> Rows:
    yield ["Table", "Base's AUC", "Its gap", "OPDA's AUC", "Its gap", "Above the frontier"]
    for panel in frontier_panels(runs, Request(utility="auc", gap="decision")):
        base, opda = (next(each for each in panel.settings if each.method == name) for name in ("base", "opda"))
        figures = [mean_of(values) for each in (base, opda) for values in (each.utilities, each.gaps)]
        yield [panel.context, *figures, panel.above_frontier(opda)[1]]


_ALL_GATES: Grid = {"backbone.name": ["supervised", "fixmatch", "flexmatch", "freematch", "softmatch"]}
_UNPENALISED: Grid = {"backbone.name": ["supervised", "fixmatch", "freematch"], "controller.name": ["base"]}
_GATED: Grid = {"penalty.rows": ["gated"], "penalty.estimate": ["running", "batch"]}
SWEEPS = {
    "adaptive_gates": Sweep(
        "census", {**_ALL_GATES, **_weights(10, 100), "controller.name": ["base", "static"]}, collapse_by_gate
    ),
    "gated_v": Sweep("adult", {**_GATED, **_weights(1, 10, 100)}, collapse_by_estimate),
    "another_penalty": Sweep("compas", {"penalty.name": ["mmd"], **_weights(1, 3, 10)}, on_the_frontier),
    "another_network": Sweep("compas", {"network.name": [_RESIDUAL], **_weights(0.5, 2)}, on_the_frontier),
    "label_budgets": Sweep("adult", {**_UNPENALISED, "data.label_fraction": [0.005, 0.05]}, gains),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweep", action="append", choices=SWEEPS, help="only these")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--tables-only", action="store_true", help="train nothing")
    add_update_option(parser)
    given = parser.parse_args()
    for name in given.sweep or SWEEPS:
        if not given.tables_only:
            SWEEPS[name].train(name, given.seeds, given.workers)
        if study := load_study(Experiment.at(None, name)):
            publish(name, SWEEPS[name].report(study.finished), given.update)


if __name__ == "__main__":
    main()
