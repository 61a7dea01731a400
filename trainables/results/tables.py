"""The tables of a run's result that the terminal and the model card share."""

from collections.abc import Sequence
from dataclasses import dataclass

from trainables.counts import intervals
from trainables.counts.intervals import Estimate
from trainables.counts.tallies import Tally, balanced_accuracy, by_label, f1, total_of, with_interval
from trainables.documents.blocks import Grid
from trainables.limits.counted import estimate
from trainables.limits.kinds import KINDS
from trainables.limits.sentences import VERDICT_WORDS, figures_beside
from trainables.limits.verdict import LimitVerdict
from trainables.names import FLOOR, GAP_TITLES, HEALTHY, LARGE_GROUPS
from trainables.results.result import Alternative, Figure, Metrics, RunResult


@dataclass(frozen=True)
class LabelSummary:
    """What the terminal and the card say of one label. A figure that the rows cannot define is None."""

    f1: Estimate | None
    balanced_accuracy: Estimate | None
    selection_gap: Estimate
    selection_ratio: Estimate | None

    @classmethod
    def of(cls, groups: Sequence[Tally]) -> "LabelSummary":
        present = [each for each in groups if each.group is not None and each.rows]
        anyone_selected = any(each.selected for each in present)
        return cls(
            f1=f1(total_of(groups)),
            balanced_accuracy=balanced_accuracy(total_of(groups)),
            selection_gap=estimate(present, KINDS["max-dp"]),
            selection_ratio=estimate(present, KINDS["min-ratio"]) if anyone_selected else None,
        )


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
        row = {"Candidate": each.name + " *" * each.chosen, gap_title: _gap_text(each.gap, result.limit)}
        if result.limit.max_fpr:
            row["Gap in false positives"] = _gap_text(each.max_fpr_gap, result.limit.max_fpr)
        if not brief:
            row["Balanced accuracy"] = figure_text(each.balanced_accuracy)
        row["Expected accuracy"] = "n/a" if each.expected_accuracy is None else f"{each.expected_accuracy:.3f}"
        row["Limit"] = _verdict_words(each)
        if each.run_id:
            row["Run"] = each.run_id[:8]
        rows.append(row)
    return Grid.of_rows(rows)


def figure_text(figure: Figure | None) -> str:
    return with_interval((figure.value, figure.interval) if figure else None)


def _gap_text(gap: Figure | None, asked: LimitVerdict) -> str:
    return f"{gap.value:.3f} ({'–'.join(figures_beside(asked.limit, gap.interval))})" if gap else "n/a"


def _verdict_words(alternative: Alternative) -> str:
    if alternative.diagnosis != HEALTHY or alternative.verdict is None:
        return alternative.diagnosis.replace("_", " ")
    return VERDICT_WORDS[alternative.verdict]


def _metric(metrics: Metrics, name: str) -> str:
    return f"{metrics[name]:.3f}" if name in metrics else "n/a"
