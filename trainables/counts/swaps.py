"""Two models' decisions on the same people, as sums that can be added chunk by chunk."""

from collections.abc import Sequence

import numpy as np

from trainables.counts.intervals import Proportion
from trainables.counts.significance import fisher_p_value
from trainables.counts.tallies import Tally, effective_rate, from_counts
from trainables.data.table import Array

PEOPLE, WEIGHT, SQUARE, EXPECTED = range(4)  # along the last axis; EXPECTED is weight × the chance of a positive
UNKNOWN, NEGATIVE, POSITIVE = range(3)  # along the outcome's axis
CURRENT, NEW = range(2)

_CLEARLY = 0.001  # a p-value
_MARKEDLY = 0.8  # the odds of a known outcome among the refused, over those among the selected


def count_swaps(
    current: Array,
    new: Array,
    targets: Array,
    codes: Array,
    groups: int,
    *,
    weights: Array | None = None,
    squares: Array | None = None,
    people: Array | None = None,
    chances: Array | None = None,
) -> Array:
    """(Groups, and last no group) × outcome × current decision × new decision × amounts, for one label.

    A row stands for `people` of that weight each. With units, `squares` holds its part of Σ (a unit's weight)².
    `chances` are predicted chances of a positive outcome. A row that lacks a decision, as a negative one, is left out.
    """
    people = np.ones(len(current)) if people is None else people
    weighted = people if weights is None else people * weights
    if squares is None:
        squares = weighted if weights is None else weighted * weights
    expected = np.full(len(current), np.nan) if chances is None else weighted * chances

    places = codes.astype(np.intp) % (groups + 1)
    cells = ((places * 3 + targets + 1) * 2 + current) * 2 + new
    decided = (current >= 0) & (new >= 0)
    sums = [
        np.bincount(cells[decided], each[decided], 12 * (groups + 1)) for each in (people, weighted, squares, expected)
    ]
    return np.stack(sums, axis=-1).reshape(groups + 1, 3, 2, 2, -1)


def tallies_of(swaps: Array, model: int, label: str, groups: Sequence[str]) -> list[Tally]:
    """The CURRENT or the NEW model's own."""
    own = swaps.sum(axis=3 if model == CURRENT else 2)[:, None]
    if np.array_equal(own[..., PEOPLE], own[..., SQUARE]):
        return from_counts(own[..., PEOPLE], [label], groups)
    return from_counts(own[..., PEOPLE], [label], groups, own[..., WEIGHT], own[..., SQUARE])


def share(part: Array, whole: Array) -> Proportion:
    """From any sums with their amounts on the last axis."""

    def of(amount: int) -> Proportion:
        return Proportion(float(part[..., amount].sum()), float(whole[..., amount].sum()))

    return effective_rate(of(WEIGHT), of(SQUARE))


def refused_lack_outcomes(everyone: Array, labelled: Array) -> bool:
    """Whether known outcomes come mostly from those whom the current model selects. Both are sums of all groups."""
    known = labelled[NEGATIVE:]
    among_all, among_known = share(everyone[:, 0], everyone), share(known[:, 0], known)
    if not among_known.trials:
        return True
    odds_of_known = among_known.value * (1 - among_all.value)
    odds_of_all = among_all.value * (1 - among_known.value)
    return odds_of_known < _MARKEDLY * odds_of_all and fisher_p_value(among_known, among_all) < _CLEARLY
