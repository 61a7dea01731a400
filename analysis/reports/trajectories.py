"""`opda report trajectories`."""

import pandas as pd

from analysis.failures import COUNT_COLUMNS, FAILURE_MODES, counts
from analysis.figures.trajectories import Trajectory, draw_anatomy, draw_trajectories
from analysis.report import NothingToShowError, Picture, Report, ResultTable, Row, numbered
from analysis.reports.rows import LEADING, leading
from analysis.request import Request
from analysis.runs import Study, settings_of
from analysis.selection import family_panels, methods, own_methods, representatives
from trainables.names import GROUP_FLATTENING, MASKING_COLLAPSE, SIGNAL, TRIVIAL_SATURATION
from trainables.networks import SCORECARD

_STATIC_LEVELS = (1, 10, 100)
_MOST_LINES = 6
_MOST_SEEDS = 20  # more would hardly move a median, and each has its curves to read
_TRACKED = ("coverage", "spread", "group_spread", "violation", "lambda_v", "lambda_h")
_FIGURES = {
    "coverage_warmup": "Coverage, warm-up",
    "coverage_end": "Coverage, end",
    "spread_warmup": "Spread, warm-up",
    "spread_end": "Spread, end",
    "group_spread_end": "Flattest group, end",
    "budget_end": "Budget, end",
}
_RUN_COLUMNS = {
    "dataset": "Dataset",
    "backbone": "Backbone",
    "method": "Method",
    "seed": "Seed",
    "diagnosis": "Diagnosis",
    "gate_closed": "Gate closed",
    **_FIGURES,
}
_CAPTION = (
    "Each method's median over its seeds, with a band from the lower to the upper quartile. The shaded epochs are the "
    "warm-up, which has no penalty."
)
_ANATOMY_CAPTION = (
    "In masking collapse the pseudo-labels dry up. In trivial saturation the scores stop differing between people. "
    "In group flattening that happens within some groups alone."
)


def trajectories(study: Study, request: Request) -> Report:
    runs = study.runs if request.single_run else study.finished
    runs = runs[[settings["network.name"] != SCORECARD for settings in settings_of(runs)]]
    if runs.empty:
        raise NothingToShowError("trajectories", "lambda", "A scorecard is made in one go, and has no curves. ")
    drawn = {
        title: [_load(study, group.head(_MOST_SEEDS)) for group in _choose(family, request)]
        for title, family in family_panels(runs, request)
    }
    loaded = {each.runs["run_id"].iloc[0]: each for row in drawn.values() for each in row}.values()
    figures = [(each.runs, _figures(each)) for each in loaded]
    has_repeats = any(len(group) > 1 for group, _ in figures)
    rows = [row for group, of_runs in figures for row in _run_rows(group, of_runs)]
    title = "Signals before and after the penalty"
    tables = [ResultTable("trajectories", title, _RUN_COLUMNS, rows, on_screen=not has_repeats)]
    notes = ["Figures are means of five epochs."]
    if has_repeats:
        rows = [leading(group) | counts(group) | of_runs.median().dropna().to_dict() for group, of_runs in figures]
        columns = LEADING | COUNT_COLUMNS | _FIGURES
        tables.append(ResultTable("trajectories-medians", f"{title}, as medians over seeds", columns, rows))
        notes.append(f"Medians are over a method's seeds, or its lowest {_MOST_SEEDS}.")
    pictures = [
        Picture(numbered("trajectories", index), _CAPTION, draw_trajectories(title, row), _run_ids(row))
        for index, (title, row) in enumerate(drawn.items())
    ]
    examples = {
        mode: _example(study, runs, mode, request) for mode in (MASKING_COLLAPSE, TRIVIAL_SATURATION, GROUP_FLATTENING)
    }
    found = [each for each in examples.values() if each]
    if found:
        by_title = {
            FAILURE_MODES[mode].title: each for mode, each in examples.items() if each or not request.single_run
        }
        pictures.append(Picture("anatomy", _ANATOMY_CAPTION, draw_anatomy(by_title), _run_ids(found)))
    if not request.single_run:
        notes += [_anatomy_note(runs, mode, each) for mode, each in examples.items()]
    if not found and not request.single_run:
        notes.append("`opda sweep estimates` adds some runs that fail.")
    return Report(tables, notes, pictures)


def _choose(runs: pd.DataFrame, request: Request) -> list[pd.DataFrame]:
    static = runs[(runs["controller"] == "static") & runs["headline_value"].isin(_STATIC_LEVELS) & ~runs["tuned"]]
    chosen = [*representatives(runs, ["base", "opda"], request), *own_methods(runs), *methods(static)]
    if runs["method"].nunique() <= _MOST_LINES or not chosen:
        chosen = methods(runs)
    return chosen[:_MOST_LINES]


def _example(study: Study, runs: pd.DataFrame, mode: str, request: Request) -> Trajectory | None:
    """The plainest run with this failure alone: a static weight, where healthy runs have the most coverage.

    A run that was asked for by its id shows whatever it has.
    """
    failures = runs[[each.column for each in FAILURE_MODES.values()]].sum(axis=1)
    alone = runs[runs[FAILURE_MODES[mode].column] & ((failures == 1) | request.single_run)]
    if alone.empty:
        return None
    usual = runs[~runs["degenerate"]].groupby("context")[SIGNAL + "coverage"].median()
    ranked = alone.assign(usual=alone["context"].map(usual), other=alone["controller"] != "static")
    # What the failure leaves alone should be as whole as can be.
    spared = SIGNAL + ("spread" if mode != TRIVIAL_SATURATION else "coverage")
    order = {"gate_closed": True, "other": True, "usual": False, spared: False}
    return _load(study, ranked.sort_values(list(order), ascending=list(order.values())).head(1))


def _anatomy_note(runs: pd.DataFrame, mode: str, example: Trajectory | None) -> str:
    title = FAILURE_MODES[mode].title
    if example:
        return f"{title} is shown by run {example.runs['run_id'].iloc[0][:8]}, which has no other failure."
    if count := runs[FAILURE_MODES[mode].column].sum():
        return f"No run shows {title.lower()} alone. It comes with another failure in {count:,}."
    return f"No run shows {title.lower()}."


def _load(study: Study, runs: pd.DataFrame) -> Trajectory:
    signals = {name: study.history(runs["run_id"].tolist(), name) for name in _TRACKED}
    # Derived, so that controllers without a budget can share the picture.
    budget = (signals["lambda_v"] + signals["lambda_h"]).where(lambda total: total > 0)
    return Trajectory(runs, {**signals, "budget": budget, "fairness_share": signals["lambda_v"] / budget})


def _run_ids(shown: list[Trajectory]) -> set[str]:
    return {run_id for each in shown for run_id in each.runs["run_id"]}


def _figures(each: Trajectory) -> pd.DataFrame:
    """A row for each run."""
    figures = {f"{signal}_warmup": each.at_warmup(signal) for signal in ("coverage", "spread")}
    figures |= {f"{signal}_end": each.at_end(signal) for signal in ("coverage", "spread", "group_spread", "budget")}
    return pd.DataFrame(figures)


def _run_rows(runs: pd.DataFrame, figures: pd.DataFrame) -> list[Row]:
    cells = runs[["backbone", "method", "seed", "diagnosis", "gate_closed"]].assign(dataset=runs["context"])
    return [
        {**row, "run_ids": [run_id], **figures.loc[run_id].dropna().to_dict()}
        for run_id, row in zip(runs["run_id"], cells.to_dict("records"), strict=True)
    ]
