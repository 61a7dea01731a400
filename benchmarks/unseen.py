"""The study's controllers at their defaults, on tables that no default was chosen on. It tracks in the current folder.

Further options go to `opda sweep`.
"""

import argparse
import subprocess
import sys
from collections.abc import Iterator

import pandas as pd

from analysis.frontier import frontier_panels, noise_floor
from analysis.request import Request
from analysis.runs import Study, load_study, metric
from analysis.statistics import paired, rate_of
from benchmarks.results_page import Rows, add_update_option, publish
from sweeps.planning.plans import LAMBDAS
from sweeps.tracking import Experiment
from trainables.data.builtin import FURTHER_DATASETS, load_dataset
from trainables.data.settings import DataSettings
from trainables.data.split import DEFAULT_LABEL_FRACTION, DEFAULT_LABELLED_ROWS
from trainables.names import CONSTANT, TEST

_AXES = (Request("f1", "score"), Request("auc", "decision"))  # those of the study's tables, and of its figure
_OTHERS = ("ema-p", "pi", "dual-asc", "opda-lite", "pcgrad", "cagrad")


def train(name: str, options: list[str]) -> None:
    """The labels are a share of the training rows, whose number varies where copies of a row must stay together."""
    settings = DataSettings()
    training_rows = len(load_dataset(name)) * (1 - settings.test_fraction - settings.validation_fraction)
    fraction = max(DEFAULT_LABEL_FRACTION, DEFAULT_LABELLED_ROWS / training_rows)
    words = ["sweep", "seeds", "--dataset", name, f"--label-fraction={fraction:.4f}"]
    words += [f"--lambda={weight}" for weight in LAMBDAS]
    subprocess.run([sys.executable, "-m", "opda_cli", *words, *options], check=True)


def unseen_frontier(study: Study) -> Rows:
    families = {"Base": ["base"], "Static weights": ["static"], "Other controllers": _OTHERS}
    yield ["Table", "OPDA saturates", *families, "F1 − frontier", "AUC − frontier"]
    for title, runs in _of_tables(study):
        others = [_of(runs, *controllers)["saturated"] for controllers in families.values()]
        counts = [f"{saturated.sum()}/{len(saturated)}" for saturated in others]
        distances = [_above_frontier(runs, axes) for axes in _AXES]
        yield [title, rate_of(_of(runs, "opda")["saturated"]), *counts, *distances]


def unseen_costs(study: Study) -> Rows:
    yield [
        "Table",
        "Decision gap: Base, OPDA, floor",
        "F1: always yes, OPDA",
        "F1 − Base",
        "AUC − Base",
        "Degenerate: OPDA, static",
        "Gate closed",
    ]
    for title, runs in _of_tables(study):
        base, opda = _of(runs, "base"), _of(runs, "opda")
        gaps = [metric(each, TEST + "decision_dp_gap").mean() for each in (base, opda)]
        floor = noise_floor(runs, Request(gap="decision"))
        f1 = [metric(opda, whose + "macro_f1").mean() for whose in (CONSTANT, TEST)]
        means = [", ".join(f"{value:.3f}" for value in values) for values in ([*gaps, floor], f1)]
        costs = [paired(metric(opda, TEST + key), metric(base, TEST + key)) for key in ("macro_f1", "macro_auc")]
        degenerate = [f"{each['degenerate'].sum()}/{len(each)}" for each in (opda, _of(runs, "static"))]
        yield [title, *means, *costs, ", ".join(degenerate), f"{runs['gate_closed'].sum()}/{len(runs)}"]


def _of_tables(study: Study) -> Iterator[tuple[str, pd.DataFrame]]:
    for name in FURTHER_DATASETS:
        yield name.capitalize(), study.finished[study.finished["dataset"] == name]


def _of(runs: pd.DataFrame, *controllers: str) -> pd.DataFrame:
    return runs[runs["controller"].isin(controllers)]


def _above_frontier(runs: pd.DataFrame, axes: Request) -> str:
    (panel,) = frontier_panels(runs, axes)
    (opda,) = (each for each in panel.settings if each.controller == "opda")
    distance = panel.above_frontier(opda)[1] if opda.eligible else None
    if distance is None:
        return "degenerate"
    return str(distance) if distance.pairs == opda.seeds else f"{distance}, {distance.pairs} seeds"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_update_option(parser)
    arguments, options = parser.parse_known_args()
    for name in FURTHER_DATASETS:
        train(name, options)
    study = load_study(Experiment.at(), list(FURTHER_DATASETS))
    if study is None:
        raise SystemExit("There are no finished runs here.")
    for written in (unseen_frontier, unseen_costs):
        publish(written.__name__, written(study), arguments.update)


if __name__ == "__main__":
    main()
