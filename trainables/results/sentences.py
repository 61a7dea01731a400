"""A run's verdict in sentences, the same in the terminal, the card, MLflow and Python's warnings."""

from collections.abc import Sequence

from trainables.config import RunConfig
from trainables.counts.tallies import Tally
from trainables.errors import listing
from trainables.limits.constant import near_constant_labels
from trainables.limits.kinds import Limit
from trainables.limits.sentences import describe_limit
from trainables.limits.verdict import MET, MISSED, TRIVIAL
from trainables.names import GATE_CLOSED, GROUP_AS_INPUT, GROUP_INFERRED, HEALTHY, INVERSION
from trainables.results.alternatives import has_no_margin, plain_name
from trainables.results.comparison_words import good_enough
from trainables.results.current import Comparison
from trainables.results.diagnosis import (
    EXPLANATIONS,
    Diagnosis,
    describe_closed_gate,
    describe_flattened,
    describe_inversions,
)
from trainables.results.misses import shared_miss
from trainables.results.points_words import what_it_is
from trainables.results.result import GroupCalibration, RunResult

_NOTABLE_SHARE = 0.01  # of rows
_TRY_A_SCORECARD = "In a network, a worse value can raise a score. --scorecard makes a card whose directions hold."


def sentences(result: RunResult) -> list[str]:
    verdict = opening_sentences(result) + diagnosis_sentences(result) + accuracy_sentences(result)
    if result.limit:
        verdict += describe_limit(result.limit)
    verdict += choice_sentences(result)
    return verdict + [f"Warning: {warning}" for warning in result.warnings]


def opening_sentences(result: RunResult) -> list[str]:
    """What comes before the verdict."""
    opening = result.current and good_enough(result.current)
    return [opening] if opening else []


def diagnosis_sentences(result: RunResult) -> list[str]:
    flags = result.flags or {}
    if result.diagnosis != HEALTHY:
        return [text for name, text in EXPLANATIONS.items() if flags.get(name) or name == result.diagnosis]
    if result.scorecard:
        return ["Healthy: the card has learnt from the outcomes."]
    if result.flattened_groups is None:
        return ["Healthy: no trivial saturation. This older run's gate, groups and learning were not checked."]
    if GATE_CLOSED not in flags:
        return ["Healthy: not saturated or flattened. This older run's gate and learning were not checked."]
    collapse = "" if flags[GATE_CLOSED] else "no masking collapse, "
    return [f"Healthy: it has learnt, with {collapse}no trivial saturation and no group flattened."]


def group_use_sentences(result: RunResult, group_use: str | None, advising: bool = True) -> list[str]:
    """Which model this is, for those who may not decide by group."""
    if result.scorecard:
        return [what_it_is(result.scorecard)]
    if result.config.get("decision", {}).get("blind"):
        blind = "This model is blind: it has no sensitive input, and one cut-off for everyone."
        return [f"{blind} {_TRY_A_SCORECARD}" if advising else blind]
    how = {GROUP_AS_INPUT: "a sensitive column is an input", GROUP_INFERRED: "prices infer it from other columns"}
    if group_use not in how:
        return []
    advice = " Some laws forbid that; --blind avoids it." if advising else ""
    return [f"The decision uses the group: {how[group_use]}.{advice}"]


def accuracy_sentences(result: RunResult) -> list[str]:
    if result.estimate is None:
        return []
    accuracy, rows = result.estimate.balanced_accuracy, result.estimate.labelled_rows
    low, high = accuracy.interval
    source = f"{rows:,} labelled {'test rows' if result.data.own_split else 'rows'}"
    figure = f"{accuracy.value:.3f} (95% interval {low:.3f} to {high:.3f}), from {source}"
    if result.refused_lack_outcomes:
        return [
            "Balanced accuracy on new people is unknown, as those whom the current model refuses lack outcomes. "
            f"Among people like the labelled ones, whom it has sifted already, it is {figure}."
        ]
    whose = "new people"
    if result.label_sample and result.label_sample.lacks_overlap:
        whose = "new people like the labelled ones"
    return [f"Balanced accuracy on {whose}: {figure}."]


def choice_sentences(result: RunResult) -> list[str]:
    """What a blind search, or a scorecard's path, came to."""
    chosen = next((each for each in result.alternatives or () if each.chosen), None)
    if chosen is None or result.alternatives is None:
        return []
    count, name = len(result.alternatives), plain_name(chosen)
    kind = "cards on the path" if result.scorecard else "blind candidates"
    if chosen.run != result.name:
        return [f"This is one of {count} {kind}. The search chose another: {name}."]
    if count == 1:
        return ["No change of the points was called for, or helped, so this is the card without a limit."]
    if chosen.verdict != MET and has_no_margin(chosen):
        why = "A safety margin is of no use then, so the choice aims at the limit itself"
        sentences = [f"None of the {count} {kind} confirms the limit. {why}: {name}."]
    elif chosen.verdict != MET:
        sentences = [f"None of the {count} {kind} confirms the limit. The nearest is: {name}."]
    elif result.scorecard:
        sentences = [f"Of {count} {kind}, the first that safely confirms the limit is: {name}."]
    else:
        best = "expected to be the most accurate of those that safely confirm the limit"
        sentences = [f"Of {count} {kind}, the one {best} is: {name}."]
    sentences += cost_sentences(result)
    if inverted := sum(each.diagnosis == INVERSION for each in result.alternatives):
        sentences.append(
            f"Inversion rules out {inverted} of the {count}: they refuse those whom the plain scores rank best."
        )
    return sentences


def cost_sentences(result: RunResult) -> list[str]:
    """What a search's choice changed, against the first of its candidates."""
    if not (result.choice and result.alternatives) or result.alternatives[0].chosen:
        return []
    changed = sum(group.gained + group.lost for group in result.choice.changed)
    rows = sum(group.rows for group in result.choice.changed)
    cost = round(100 * result.choice.expected_accuracy_cost, 1)
    return [
        f"Against the model with {plain_name(result.alternatives[0])}, it changes {changed / max(rows, 1):.1%} of the "
        f"decisions, and is expected to {'lose' if cost >= 0 else 'gain'} {abs(cost)} percentage points of accuracy."
    ]


def training_warnings(config: RunConfig, diagnosis: Diagnosis) -> list[str]:
    warnings = []
    if diagnosis.flattened:
        warnings.append(describe_flattened(diagnosis.flattened))
    if diagnosis.inversions:
        warnings.append(describe_inversions(diagnosis.inversions))
    if diagnosis.unlearnt_because:
        warnings.append(f"The model has learnt nothing: {diagnosis.unlearnt_because}.")
    if diagnosis.gate.was_closed:
        warnings.append(describe_closed_gate(diagnosis.gate))
    if given := config.retired_settings():
        warnings.append(f"These settings no longer have any effect, as prices now meet the limit: {listing(given)}.")
    return warnings


def decision_warnings(tallies: Sequence[Tally], fewest: int, part: str, limit: Limit | None) -> list[str]:
    warnings = []
    if constant := near_constant_labels(tallies, limit):
        warnings.append(f"All or nearly all {part} rows get the same decision on: {listing(constant)}.")
    if small := {each.group: each.rows for each in tallies if each.group is not None and each.rows < fewest}:
        named = listing((f"{group} ({rows})" for group, rows in small.items()), 20)
        warnings.append(f"These groups have fewer than {fewest} {part} rows, so their gaps are mostly noise: {named}.")
    return warnings


def calibration_warnings(checked: Sequence[GroupCalibration]) -> list[str]:
    several_labels = len({each.label for each in checked}) > 1
    warnings, misses = [], []
    for label in dict.fromkeys(each.label for each in checked):
        groups, on_label = [each for each in checked if each.label == label], f" on '{label}'" * several_labels
        if shared := shared_miss(groups):
            warnings.append(
                f"The chance of a positive outcome{on_label} is misjudged overall {_beside(*shared)}, "
                "and in no group clearly more than in the others."
            )
        else:
            misses += [
                f"'{each.group}'{on_label} {_beside(each.predicted, each.observed)}" for each in groups if each.off
            ]
    if misses:
        warnings.append(f"The chance of a positive outcome is misjudged in these groups: {listing(misses, 6)}.")
    return warnings


def _beside(predicted: float, observed: float) -> str:
    return f"({predicted:.1%} predicted, {observed:.1%} seen)"


def current_warnings(comparison: Comparison | None) -> list[str]:
    if comparison is None:
        return []
    warnings = []
    if (auc := comparison.auc or comparison.balanced_accuracy) and auc < 0.5 and not comparison.predicted:
        warnings.append(f"'{comparison.name}' does worse than chance on these labels. Check which way it points.")
    if comparison.predicted and comparison.labelled_rows:
        warnings.append(
            f"Outcomes are known mostly for those whom '{comparison.name}' selects. The new model's accuracy, "
            "probabilities and error rates hold only for people like them."
        )
    left_out = comparison.rows_left_out / (comparison.rows_left_out + comparison.everyone.rows)
    if left_out >= _NOTABLE_SHARE:
        warnings.append(f"{left_out:.0%} of the rows have no '{comparison.name}'. The comparison leaves them out.")
    return warnings


def cautions(result: RunResult) -> tuple[str, ...]:
    """What a run's verdict held against its model. Every prediction repeats it."""
    found = []
    if result.diagnosis != HEALTHY:
        found += diagnosis_sentences(result)
    if result.flattened_groups:
        found.append(describe_flattened(result.flattened_groups))
    if result.inversions:
        found.append(describe_inversions(result.inversions))
    if result.limit and result.limit.overall in (MISSED, TRIVIAL):
        found.append(" ".join(describe_limit(result.limit)))
    return tuple(found)
