"""Outcomes that depend on the decision, as when only the accepted can repay. Error rates then measure nothing."""

from collections.abc import Sequence

from trainables.counts.intervals import Proportion
from trainables.counts.significance import adjusted, fisher_p_value
from trainables.counts.tallies import Sums, Tally, by_label, effective_rate, total_of

_CLEARLY = 0.001  # a p-value
_MARKEDLY = 0.8  # the lower share of known outcomes, over the higher
_FEWEST_ALIKE = 100  # refused people with one outcome, and selected people with each


def why_error_rates_are_void(tallies: Sequence[Tally], recorded: bool) -> str | None:
    """A clause, or None. `recorded` decisions were made before the outcomes, unlike a model's or a new cut-off's."""
    labels = by_label(tallies)
    for label, groups in labels.items():
        everyone = total_of(groups)
        why = _known_unevenly(everyone, 1) or (_filled_in(everyone) if recorded else None)
        for group in groups:
            if why is None and group.group is not None and (uneven := _known_unevenly(group, len(groups))):
                why = f"in the group '{group.group}', {uneven}"
        if why:
            return why if len(labels) == 1 else f"on '{label}', {why}"
    return None


def refused_look_filled_in(tallies: Sequence[Tally]) -> bool:
    """Of one label."""
    return _filled_in(total_of(tallies)) is not None


def _known_unevenly(tally: Tally, comparisons: int) -> str | None:
    """Weights that make up for the missing outcomes count."""
    sums = _known(tally.weights or tally)
    selected, refused = map(effective_rate, sums, _known(tally.squared_weights or tally))
    lower, higher = sorted([selected.value, refused.value])
    if not (selected.trials and refused.trials) or lower >= _MARKEDLY * higher:
        return None
    if adjusted(fisher_p_value(selected, refused), comparisons) >= _CLEARLY:
        return None
    return f"outcomes are known for {selected.value:.0%} of the selected and {refused.value:.0%} of the others"


def _known(counts: Tally | Sums) -> tuple[Proportion, Proportion]:
    """The share with an outcome among the selected, and among the others."""
    known_selected = counts.true_positive + counts.false_positive
    known_refused = max(counts.positive + counts.negative - known_selected, 0)
    return Proportion(known_selected, counts.selected), Proportion(known_refused, counts.rows - counts.selected)


def _filled_in(everyone: Tally) -> str | None:
    """A blank outcome is often written as 0."""
    refused = [everyone.positive - everyone.true_positive, everyone.negative - everyone.false_positive]
    if min(refused) > 0 or min(max(refused), everyone.true_positive, everyone.false_positive) < _FEWEST_ALIKE:
        return None
    return "everyone who was not selected has the same outcome, as if it had been filled in"
