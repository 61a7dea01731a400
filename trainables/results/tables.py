"""The tables of a run's result that the terminal and the model card share."""

from trainables.counts import intervals
from trainables.counts.tallies import by_label, with_interval
from trainables.documents.blocks import Grid
from trainables.limits.kinds import KINDS
from trainables.limits.verdict import MET, MISSED, TRIVIAL, UNDETERMINED
from trainables.names import FLOOR, GAP_TITLES, HEALTHY, LARGE_GROUPS
from trainables.results.result import Alternative, Figure, Metrics, RunResult

_VERDICT_WORDS = {MET: "met", MISSED: "missed", UNDETERMINED: "cannot be told", TRIVIAL: "degenerate"}


def utility_table(result: RunResult) -> Grid:
    test, constant = result.test or {}, result.constant_predictor or {}
    rows = [
        ["Macro-F1", _metric(test, "macro_f1"), _metric(constant, "macro_f1")],
        ["Macro ROC AUC", _metric(test, "macro_auc"), "0.500"],
        ["Balanced accuracy", _metric(test, "balanced_accuracy"), "0.500"],
    ]
    return Grid(["Utility on test rows", "Model", "Constant predictor"], rows)


def fairness_table(result: RunResult) -> Grid:
    test = result.test or {}
    headers = ["Fairness on test rows", "All groups", "Noise floor"]
    suffixes = ["", FLOOR]
    if test.get("dp_gap" + LARGE_GROUPS) != test.get("dp_gap"):
        headers += ["Without small groups", "Noise floor"]
        suffixes += [LARGE_GROUPS, LARGE_GROUPS + FLOOR]
    rows = [[title, *(_metric(test, name + suffix) for suffix in suffixes)] for name, title in GAP_TITLES.items()]
    return Grid(headers, rows)


def groups_table(result: RunResult) -> Grid | None:
    """An average can hide a group that the model serves badly."""
    if result.estimate is None or not result.tallies:
        return None
    first_label, tallies = next(iter(by_label(result.tallies).items()))
    rows = []
    for each in tallies:
        if each.group is None:
            continue
        rate = each.rate()
        selected = with_interval((rate.value, intervals.wilson(rate.hits, rate.trials))) if rate.trials else "n/a"
        rows.append([each.group, selected, figure_text(result.estimate.groups.get(each.group))])
    return Grid(["Group", f"Test rows selected: {first_label}", "Balanced accuracy: all labelled rows"], rows)


def alternatives_table(result: RunResult, brief: bool = False) -> Grid | None:
    if not (result.alternatives and result.limit):
        return None
    gap_title = "Ratio" if KINDS[result.limit.kind].is_ratio else "Gap"
    rows = []
    for each in result.alternatives:
        row = {"Candidate": each.name + " *" * each.chosen, gap_title: figure_text(each.gap)}
        if result.limit.max_fpr:
            row["Gap in false positives"] = figure_text(each.max_fpr_gap)
        if not brief:
            row["Balanced accuracy"] = figure_text(each.balanced_accuracy)
        row["Expected accuracy"] = "n/a" if each.expected_accuracy is None else f"{each.expected_accuracy:.3f}"
        row["Limit"] = _verdict_words(each)
        if each.run_id:
            row["Run"] = each.run_id[:8]
        rows.append(row)
    return Grid(list(rows[0]), [list(row.values()) for row in rows])


def figure_text(figure: Figure | None) -> str:
    return with_interval((figure.value, figure.interval) if figure else None)


def _verdict_words(alternative: Alternative) -> str:
    if alternative.diagnosis != HEALTHY or alternative.verdict is None:
        return alternative.diagnosis.replace("_", " ")
    return _VERDICT_WORDS[alternative.verdict]


def _metric(metrics: Metrics, name: str) -> str:
    return f"{metrics[name]:.3f}" if name in metrics else "n/a"
