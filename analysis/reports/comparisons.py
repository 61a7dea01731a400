"""The reports that set methods beside OPDA: main, moo, ablation and sensitivity."""

from collections.abc import Callable, Sequence

import pandas as pd

from analysis.failures import COUNT_COLUMNS
from analysis.report import Report, ResultTable, Row
from analysis.reports.rows import LEADING, MEANS_NOTE, leading, metric_columns, static_note, summary_row
from analysis.request import Request
from analysis.runs import Study, metric
from analysis.selection import methods, own_methods, panels, representative, representatives
from analysis.statistics import mean_of, paired
from trainables.controllers import BUILT_IN
from trainables.names import CONSTANT, LARGE_GROUPS, TEST

_COMPACT = ("macro_f1", "dp_gap", "decision_dp_gap")
_FULL = ("macro_f1", "micro_f1", "macro_auc", "balanced_accuracy", "dp_gap", "decision_dp_gap", "tpr_gap", "eop_gap")
_MODES = {"saturated": "Saturated", "flattened": "Flattened"}  # those that make a gap look small

Choose = Callable[[pd.DataFrame], list[pd.DataFrame]]


def main(study: Study, request: Request) -> Report:
    def choose(runs: pd.DataFrame) -> list[pd.DataFrame]:
        return representatives(runs, list(BUILT_IN), request) + own_methods(runs)

    return _compare("main", "Main results", study, request, choose, _FULL, [static_note(request)])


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

    return _compare("sensitivity", "OPDA with one constant moved", study, request, choose, _COMPACT, [])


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
        chosen = choose(runs)
        if not chosen:
            continue
        rows += [summary_row(group, keys) | {mode: int(group[mode].sum()) for mode in _MODES} for group in chosen]
        rows.append(_constant_row(chosen))
        opda = representative(runs, "opda", request)
        if opda is not None:
            others = [group for group in chosen if group["method"].iloc[0] != opda["method"].iloc[0]]
            pairs += [_paired_row(group, opda, request) for group in others]
    tables = [ResultTable(name, title, {**LEADING, **metric_columns(keys), **COUNT_COLUMNS, **_MODES}, rows)]
    if pairs:
        columns = {**LEADING, "utility": request.utility_title, "gap": request.gap_title}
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
    return {**leading(one_of_each_seed), "method": "(always yes)", **figures}


def _paired_row(runs: pd.DataFrame, opda: pd.DataFrame, request: Request) -> Row:
    row = leading(runs)
    row["seeds"] = int(runs["seed"].isin(opda["seed"]).sum())
    for column, key in (("utility", request.utility_key), ("gap", request.gap_key)):
        row[column] = paired(metric(runs, TEST + key), metric(opda, TEST + key))
    return row
