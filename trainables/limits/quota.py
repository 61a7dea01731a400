"""Filling a quota. Rows that tie get the same decision, since nobody's may depend on a coin."""

import numpy as np

from trainables.data.table import Array
from trainables.limits.people import People

_MOST_QUOTA_UNUSED = 0.1
_TIE = 2e-11  # scores have ten decimals, and prices add rounding errors far below those
_BEYOND = 1e-6  # how far a cut-off lies below the lowest score, if all are selected


def quota_cutoff(people: People, net_scores: Array, quota: float, margin: float) -> float:
    """The cut between two values that selects most of the quota, less `margin` standard errors."""
    values = net_scores[: len(people)]
    total = people.weights.sum()
    standard_error = np.sqrt(quota * (1 - quota) * people.squares.sum()) / total
    aim = quota - min(margin * standard_error, _MOST_QUOTA_UNUSED * quota)

    best_first = np.argsort(-values)
    values = np.append(values[best_first], values.min() - _BEYOND)
    ends_of_ties = np.flatnonzero(values[:-1] - values[1:] > _TIE)
    shares_selected = people.weights[best_first].cumsum()[ends_of_ties] / total
    # The best rows are selected even if they are too many, as a model that selects nobody is of no use.
    last = ends_of_ties[max(int(np.searchsorted(shares_selected, aim, "right")) - 1, 0)]
    return float(values[last] + values[last + 1]) / 2


def tie_caveat(people: People, leads: Array, quota: float) -> str | None:
    """If tied rows keep the share selected over the quota, or far under it. A lead of 0 or more is selected."""
    selected = leads >= 0
    share = np.average(selected, weights=people.weights)
    if share > quota:
        edge, step = leads[selected].min(), -1
    elif share < (1 - 2 * _MOST_QUOTA_UNUSED) * quota:
        edge, step = leads[~selected].max(), 1
    else:
        return None
    tied = np.abs(leads - edge) <= _TIE
    if np.count_nonzero(tied) < 2:
        return None
    tied_share = np.average(tied, weights=people.weights)
    fewer, more = sorted([share, max(share + step * tied_share, 0)])
    return (
        f"Ties keep the quota from being filled: {tied_share:.1%} of the rows have the same score at the cut-off, so "
        f"either {fewer:.1%} or {more:.1%} can be selected. Add columns that tell them apart, or change the quota."
    )
