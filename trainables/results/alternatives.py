"""The record: every model that was considered, the one in use first, under names that a committee can read."""

import re
from dataclasses import replace

from trainables.documents.blocks import Grid
from trainables.documents.plots import Guide, Plot, Point, Series
from trainables.limits.kinds import KINDS, QUOTA, Kind
from trainables.limits.sentences import VERDICT_WORDS, figures_beside
from trainables.limits.verdict import LimitVerdict
from trainables.names import HEALTHY
from trainables.results.current import ACCURACY, SEARCH_ACCURACY, Standing
from trainables.results.result import Alternative, Figure, RunResult, figure_text

ALTERNATIVES_FILE = "alternatives.svg"
CURRENT_MODEL = "current model"

_NAMES = {
    "no penalty": "no limit",
    "opda": "scores evened out",
    "proxy-lagrangian, aim 1": "aimed at the limit",
    "proxy-lagrangian, aim 0.6": "aimed well within it",
    "proxy-lagrangian, aim 0": "aimed at equal rates",
}
_FLAG = re.compile(r"--[a-z-]+ (\S+)")  # a scorecard's steps are named by their flags
NO_MARGIN = " --margin 0"


def has_no_margin(alternative: Alternative) -> bool:
    return alternative.name.endswith(NO_MARGIN)


def plain_name(alternative: Alternative) -> str:
    if limits := _FLAG.findall(alternative.name.removesuffix(NO_MARGIN)):
        return f"limit of {' and '.join(limits)}" + ", no margin" * has_no_margin(alternative)
    return _NAMES.get(alternative.name, alternative.name)


def record_of(result: RunResult) -> list[Alternative]:
    """Without a search, this model stands alone beside the current one."""
    candidates, current = list(result.alternatives or ()), result.current
    if current is None:
        return candidates
    theirs = _as_alternative(CURRENT_MODEL, current, SEARCH_ACCURACY if candidates else ACCURACY)
    ours = replace(_as_alternative("this model", current.new, ACCURACY), chosen=True, diagnosis=result.diagnosis)
    return [theirs, *(candidates or [ours])]


def record_table(result: RunResult, brief: bool = False) -> Grid | None:
    """A `brief` one has one accuracy, and fits a terminal by naming a card by its flag."""
    record, judged = record_of(result), _between_groups(result.limit)
    if not record:
        return None
    is_for_committee = result.scorecard is not None or result.current is not None
    is_counted = not _by_expected_accuracy(result)
    rows = []
    for each in record:
        name = each.name if brief and result.scorecard else plain_name(each)
        row = {"Card" if result.scorecard else "Candidate": name + " *" * each.chosen}
        row["Ratio" if _kind(result).is_ratio else "Gap"] = _gap_text(each.gap, judged)
        if judged and judged.max_fpr:
            row["Gap in false positives"] = _gap_text(each.max_fpr_gap, judged.max_fpr)
        if is_counted and (is_for_committee or not brief):
            row["Balanced accuracy"] = figure_text(each.balanced_accuracy)
        if result.alternatives and not (is_counted and is_for_committee and brief):
            row["Expected accuracy"] = "n/a" if each.expected_accuracy is None else f"{each.expected_accuracy:.3f}"
        if result.limit:
            row[_limit_title(judged)] = _verdict_words(each)
        if any(other.run_id for other in record):
            row["Run"] = (each.run_id or "")[:8]
        elif not brief and any(_FLAG.match(other.name) for other in record):
            row["To get it"] = each.name if _FLAG.match(each.name) and each.diagnosis == HEALTHY else ""
        rows.append(row)
    return Grid.of_rows(rows)


def record_notes(result: RunResult) -> list[str]:
    """Which rows the record's figures are from, as they may differ from the summary's."""
    if not result.alternatives:
        return ["Both models' figures are from your test rows."] if result.current and result.data.own_split else []
    each = "card" if result.scorecard else "candidate"
    notes = [
        f"Every {each} is judged against the limit that was asked for. "
        "Its gap or ratio is from rows whose groups it did not learn from, and no figure of it is from a test row."
    ]
    if result.data.own_split:
        of_test_rows = (
            "The verdict, the summary and the current model's line" if result.current else "The verdict and the summary"
        )
        notes.append(f"{of_test_rows} are from your {result.data.test_rows:,} test rows alone, and so may differ.")
    if _by_expected_accuracy(result):
        notes.append("Accuracy is only expected, by predicted chances, as the refused lack outcomes.")
    return notes


def record_plot(result: RunResult) -> Plot | None:
    ours, theirs = list[Point](), list[Point]()
    is_expected = _by_expected_accuracy(result)
    for each in record_of(result):
        counted = None if is_expected else each.balanced_accuracy
        accuracy = each.expected_accuracy if is_expected else counted.value if counted else None
        if each.gap and accuracy is not None:
            point = Point(
                x=each.gap.value,
                y=accuracy,
                label=_point_name(each),
                x_interval=each.gap.interval,
                y_interval=counted.interval if counted else None,
                marked=each.chosen,
            )
            (theirs if each.name == CURRENT_MODEL else ours).append(point)
    if not ours:
        return None
    judged, kind = _between_groups(result.limit), _kind(result)
    unplaced = result.current and not theirs and record_of(result)[0].gap
    return Plot(
        name=ALTERNATIVES_FILE,
        title="Every model that was considered, with bounds at 95%",
        x_title=kind.measure.capitalize(),
        y_title="Expected accuracy" if is_expected else "Balanced accuracy",
        series=[Series(ours, joined=result.scorecard is not None), Series(theirs, is_baseline=True)],
        vertical=Guide(judged.limit, f"limit {judged.limit:g}") if judged else None,
        baseline=Guide(unplaced.value, CURRENT_MODEL) if unplaced else None,
    )


def _by_expected_accuracy(result: RunResult) -> bool:
    return bool(result.alternatives) and result.refused_lack_outcomes


def _limit_title(judged: LimitVerdict | None) -> str:
    if judged is None:
        return "Limit"
    values = dict.fromkeys(f"{part.limit:g}" for part in (judged, judged.max_fpr) if part)
    return f"Limit of {' and '.join(values)}"


def _between_groups(judged: LimitVerdict | None) -> LimitVerdict | None:
    return judged if judged and judged.kind != QUOTA else None


def _kind(result: RunResult) -> Kind:
    judged = _between_groups(result.limit)
    return KINDS[judged.kind if judged else "min-ratio"]


def _as_alternative(name: str, model: Standing, accuracy: str) -> Alternative:
    def figure(key: str) -> Figure | None:
        return Figure(model[key], model.intervals[key]) if key in model.intervals else None

    judged = _between_groups(model.limit)
    return Alternative(
        name=name,
        run=model.name,
        chosen=False,
        unconstrained=False,
        diagnosis=HEALTHY,
        verdict=model.limit.overall if model.limit else None,
        gap=_judged_gap(judged) if judged else figure("ratio"),
        max_fpr_gap=_judged_gap(judged.max_fpr) if judged and judged.max_fpr else None,
        balanced_accuracy=figure(accuracy),
    )


def _judged_gap(judged: LimitVerdict) -> Figure | None:
    """The figure that the verdict is read from."""
    basis = judged.evidence or judged
    if basis.withheld_because:
        return None
    return Figure(basis.gap, judged.evidence.ends(judged.bound.kind) if judged.evidence else judged.interval)


def _gap_text(gap: Figure | None, asked: LimitVerdict | None) -> str:
    if gap is None or asked is None:
        return figure_text(gap)
    return f"{gap.value:.3f} ({'–'.join(figures_beside(asked.limit, gap.interval))})"


def _verdict_words(alternative: Alternative) -> str:
    if alternative.diagnosis != HEALTHY or alternative.verdict is None:
        return alternative.diagnosis.replace("_", " ")
    return VERDICT_WORDS[alternative.verdict]


def _point_name(candidate: Alternative) -> str:
    """A degenerate candidate may lie within the limit, and must not look like a choice."""
    remarks = ["chosen"] * candidate.chosen
    if candidate.diagnosis != HEALTHY:
        remarks.append(candidate.diagnosis.replace("_", " "))
    name = plain_name(candidate)
    return f"{name} ({', '.join(remarks)})" if remarks else name
