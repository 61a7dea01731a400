"""`opda report trajectories`."""

import math
from typing import Any

import pandas as pd

from analysis.figures.trajectories import Trajectory, draw_anatomy, draw_trajectories
from analysis.report import Picture, Report, ResultTable, Row
from analysis.request import Request
from analysis.runs import Study
from analysis.selection import methods, own_methods, panels, representatives
from trainables.names import SIGNAL

_STATIC_LEVELS = (1, 10, 100)
_MOST_LINES = 6
_COLUMNS = {
    "dataset": "Dataset",
    "backbone": "Backbone",
    "method": "Method",
    "seed": "Seed",
    "diagnosis": "Diagnosis",
    "gate_closed": "Gate closed",
    "coverage_warmup": "Coverage, warm-up",
    "coverage_end": "Coverage, end",
    "spread_warmup": "Spread, warm-up",
    "spread_end": "Spread, end",
    "group_spread_end": "Flattest group, end",
    "budget_end": "Budget, end",
}
_CAPTION = "One run of each method over the epochs; the shaded band is the warm-up, which has no penalty."
_ANATOMY_CAPTION = (
    "In masking collapse the pseudo-labels dry up. In trivial saturation the scores stop differing between "
    "people, while the pseudo-labels may still look plentiful. In group flattening that happens within some "
    "groups alone."
)


def trajectories(study: Study, request: Request) -> Report:
    runs = study.runs if request.single_run else study.finished
    drawn = {
        f"{context} · {backbone}": [_load(study, run) for run in _choose(group, request)]
        for context, backbone, group in panels(runs, request)
    }
    rows = [_row(each) for row in drawn.values() for each in row]
    pictures = [Picture("trajectories", _CAPTION, draw_trajectories(drawn))] if drawn else []
    notes = ["These are single runs, on the lowest seed of each method. Figures are means of five epochs."]
    if examples := {mode: _load(study, run) for mode, run in _failure_examples(runs).items()}:
        pictures.append(Picture("anatomy", _ANATOMY_CAPTION, draw_anatomy(examples)))
    elif not request.single_run:
        notes.append("No run collapsed, saturated or flattened a group. `opda sweep estimates` adds some that do.")
    return Report(
        [ResultTable("trajectories", "Signals before and after the penalty", _COLUMNS, rows)], notes, pictures
    )


def _choose(runs: pd.DataFrame, request: Request) -> list[Any]:
    static = runs[(runs["controller"] == "static") & runs["headline_value"].isin(_STATIC_LEVELS) & ~runs["tuned"]]
    chosen = [
        *representatives(runs, ["base"], request),
        *representatives(runs, ["opda"], request),
        *own_methods(runs),
        *methods(static),
    ]
    everything = methods(runs)
    if len(everything) <= _MOST_LINES or not chosen:
        chosen = everything
    return [group.iloc[0] for group in chosen[:_MOST_LINES]]


def _failure_examples(runs: pd.DataFrame) -> Row:
    """The plainest case of each mode: where there was most coverage to lose, and where most was kept."""
    coverage = SIGNAL + "coverage"
    if not runs["degenerate"].any():
        return {}
    usual = runs[~runs["degenerate"]].groupby("context")[coverage].median()
    ranked = runs.assign(usual=runs["context"].map(usual), other=runs["controller"] != "static")
    ranked = ranked.sort_values(["other", "usual", "saturated", "headline_value"], ascending=[True, False, True, False])
    cases = {
        "Masking collapse": ranked[ranked["collapsed"]],
        "Trivial saturation": ranked[ranked["saturated"]].sort_values(["collapsed", "other"], kind="stable"),
        "Group flattening": ranked[ranked["flattened"]].sort_values(["collapsed", "headline_value"], kind="stable"),
    }
    return {mode: found.iloc[0] for mode, found in cases.items() if len(found)}


def _load(study: Study, run: Any) -> Trajectory:
    signals = {
        name: study.history(run.run_id, name)
        for name in ("coverage", "spread", "group_spread", "violation", "lambda_v", "lambda_h")
    }
    # Derived, so that controllers without a budget can share the picture.
    budget = (signals["lambda_v"] + signals["lambda_h"]).where(lambda total: total > 0)
    return Trajectory(run, {**signals, "budget": budget, "fairness_share": signals["lambda_v"] / budget})


def _row(each: Trajectory) -> Row:
    run = each.run
    figures = {f"{signal}_warmup": each.at_warmup(signal) for signal in ("coverage", "spread")}
    figures |= {f"{signal}_end": each.at_end(signal) for signal in ("coverage", "spread", "group_spread", "budget")}
    known = {key: value for key, value in figures.items() if not math.isnan(value)}
    return {
        "dataset": run.context,
        "backbone": run.backbone,
        "method": run.method,
        "seed": int(run.seed),
        "diagnosis": run.diagnosis,
        "gate_closed": bool(run.gate_closed),
        **known,
    }
