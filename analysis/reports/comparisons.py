"""The reports that set methods beside OPDA: main, moo, ablation and sensitivity."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from analysis.failures import COUNT_COLUMNS
from analysis.report import Picture, Report, ResultTable, Row, numbered
from analysis.reports.rows import LEADING, MEANS_NOTE, behind, leading, metric_columns, static_note, summary_row
from analysis.request import Request
from analysis.runs import Study, metric
from analysis.selection import distinct, families, methods, own_methods, panels, representative, representatives
from analysis.statistics import mean_of, paired
from analysis.titles import constants_title
from trainables.controllers import BUILT_IN
from trainables.names import CONSTANT, LARGE_GROUPS, TEST

_COMPACT = ("macro_f1", "dp_gap", "decision_dp_gap")
_FULL = ("macro_f1", "micro_f1", "macro_auc", "balanced_accuracy", "dp_gap", "decision_dp_gap", "tpr_gap", "eop_gap")
_IN_PAPER = ("macro_f1", "micro_f1", "dp_gap", "eop_gap")
_MODES = {"saturated": "Saturated", "flattened": "Flattened"}  # those that make a gap look small
_PANELS_PER_FIGURE = 3
_SENSITIVITY_CAPTION = (
    "What moving one constant does to OPDA, paired by seed, with 95% t intervals. A mark is filled where its interval "
    "leaves out zero, and a dagger marks an unreliable setting."
)

Choose = Callable[[pd.DataFrame], list[pd.DataFrame]]  # from one family's runs


def main(study: Study, request: Request) -> Report:
    def choose(runs: pd.DataFrame) -> list[pd.DataFrame]:
        return representatives(runs, list(BUILT_IN), request) + own_methods(runs)

    notes = [static_note(request)]
    if study.finished["dataset"].nunique() > 1:
        notes.append("`opda report ranks` compares the methods across three or more datasets.")
    report = _compare("main", "Main results", study, request, choose, _FULL, notes)
    first, *others = report.tables
    in_paper = (*_IN_PAPER, request.utility_key, request.gap_key)
    return replace(report, tables=[replace(first, in_paper=in_paper), *others])


def moo(study: Study, request: Request) -> Report:
    def choose(runs: pd.DataFrame) -> list[pd.DataFrame]:
        built_in = _given_one_of(["pcgrad", "cagrad"], ["static", "opda", "pcgrad", "cagrad"], request)(runs)
        return built_in and built_in + own_methods(runs)

    return _compare("moo", "OPDA against gradient surgery", study, request, choose, _COMPACT, [static_note(request)])


def ablation(study: Study, request: Request) -> Report:
    choose = _given_one_of(["opda-lite"], ["opda", "opda-lite"], request)
    return _compare("ablation", "OPDA against OPDA-lite", study, request, choose, _COMPACT, [])


def sensitivity(study: Study, request: Request) -> Report:
    def choose(runs: pd.DataFrame) -> list[pd.DataFrame]:
        variants = methods(runs[runs["controller"] == "opda"])
        return variants if len(variants) > 1 else []

    report = _compare("sensitivity", "OPDA with one constant moved", study, request, choose, _COMPACT, [])
    return replace(report, pictures=_paired_changes(report.tables[1].rows, request)) if report.tables[1:] else report


def _paired_changes(rows: list[Row], request: Request) -> list[Picture]:
    from analysis.figures.forest import Forest, draw_forests  # the other reports here do without Matplotlib

    by_panel: dict[str, list[Row]] = {}
    for row in rows:
        by_panel.setdefault(f"{row['dataset']} · {row['backbone']}", []).append(row)
    titles = {"utility": f"Change in\n{request.utility_title}", "gap": f"Change in\n{request.gap_title}"}
    pictures: list[Picture] = []
    for start in range(0, len(by_panel), _PANELS_PER_FIGURE):
        shown = dict(list(by_panel.items())[start : start + _PANELS_PER_FIGURE])
        forests = {
            panel: Forest(
                names=[(constants_title(row["method"]) or "defaults") + "†" * (not row["reliable"]) for row in changes],
                columns={title: [row[key] for row in changes] for key, title in titles.items()},
            )
            for panel, changes in shown.items()
        }
        run_ids = {run_id for changes in shown.values() for row in changes for run_id in row["run_ids"]}
        name = numbered("sensitivity", len(pictures))
        pictures.append(Picture(name, _SENSITIVITY_CAPTION, draw_forests(forests), run_ids))
    return pictures


def _given_one_of(needed: Sequence[str], shown: Sequence[str], request: Request) -> Choose:
    return lambda runs: representatives(runs, shown, request) if runs["controller"].isin(needed).any() else []


def _compare(
    name: str,
    title: str,
    study: Study,
    request: Request,
    choose: Choose,
    keys: Sequence[str],
    notes: list[str],
) -> Report:
    keys = _shown_keys(study.finished, keys, request)
    rows = []
    pairs = []
    for _, _, runs in panels(study.finished, request):
        chosen = []
        for family in families(runs):
            of_family = choose(family)
            chosen += of_family
            if of_family and (opda := representative(family, "opda", request)) is not None:
                others = [group for group in of_family if group["method"].iloc[0] != opda["method"].iloc[0]]
                pairs += [_paired_row(group, opda, request) for group in others]
        for group in distinct(chosen):
            rows.append(summary_row(group, keys) | {mode: int(group[mode].sum()) for mode in _MODES})
        if chosen:
            rows.append(_constant_row(chosen))
    columns = {**LEADING, **metric_columns(keys), **COUNT_COLUMNS, **_MODES}
    tables = [ResultTable(name, title, columns, rows, MEANS_NOTE)]
    if pairs:
        columns = {**LEADING, "utility": request.utility_title, "gap": request.gap_title}
        if len({row["minus"] for row in pairs}) > 1:
            columns["minus"] = "Minus"
        heading = "Each method minus OPDA, paired by seed, with 95% t intervals"
        tables.append(ResultTable(f"{name}-paired", heading, columns, pairs))
    return Report(tables, [MEANS_NOTE, *notes])


def _shown_keys(runs: pd.DataFrame, usual: Sequence[str], request: Request) -> list[str]:
    keys = [*usual, request.utility_key, request.gap_key]
    among_large = "dp_gap" + LARGE_GROUPS
    has_small_groups = TEST + among_large in runs and not runs[TEST + among_large].equals(runs[TEST + "dp_gap"])
    if has_small_groups:
        keys.append(among_large)
    return list(dict.fromkeys(keys))


def _constant_row(chosen: list[pd.DataFrame]) -> Row:
    one_of_each_seed = pd.concat(chosen).drop_duplicates("seed")
    figures = {key: mean_of(metric(one_of_each_seed, CONSTANT + key)) for key in ("macro_f1", "micro_f1")}
    return {**leading(one_of_each_seed), "method": "(always yes)", "reliable": None, **figures}


def _paired_row(runs: pd.DataFrame, opda: pd.DataFrame, request: Request) -> Row:
    row = leading(runs)
    row["seeds"] = int(runs["seed"].isin(opda["seed"]).sum())
    row["minus"] = opda["method"].iloc[0]
    row["run_ids"] += behind(opda)["run_ids"]
    for column, key in (("utility", request.utility_key), ("gap", request.gap_key)):
        row[column] = paired(metric(runs, TEST + key), metric(opda, TEST + key))
    return row
