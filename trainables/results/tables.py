"""The tables of a run's result that the terminal and the model card share."""

from collections.abc import Sequence
from dataclasses import dataclass

from trainables.counts import intervals
from trainables.counts.intervals import Estimate
from trainables.counts.tallies import Tally, balanced_accuracy, by_label, f1, total_of, with_interval
from trainables.documents.blocks import Grid
from trainables.limits.counted import estimate
from trainables.limits.kinds import KINDS
from trainables.names import FLOOR, GAP_TITLES, LARGE_GROUPS
from trainables.results.result import Metrics, RunResult, figure_text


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


def calibration_table(result: RunResult) -> Grid | None:
    if not result.calibration:
        return None
    rows = []
    for each in result.calibration:
        low, high = each.interval
        seen = f"{each.observed:.1%} ({low:.1%}–{high:.1%})"
        finding = ("too low", "too high")[each.predicted > each.observed] if each.off else "no clear miss"
        rows.append([each.group, each.label, f"{each.labelled_rows:,}", f"{each.predicted:.1%}", seen, finding])
    return Grid(["Group", "Label", "Known outcomes", "Predicted positive", "Seen positive", "Prediction"], rows)


def _metric(metrics: Metrics, name: str) -> str:
    return f"{metrics[name]:.3f}" if name in metrics else "n/a"
