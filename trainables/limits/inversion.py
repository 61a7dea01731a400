"""Inversion: a limit that was bought by refusing the people whom the unconstrained scores rank best.

Scores are compared within each group, so cut-offs by group are no inversion. And only the top tenth is looked for among
the refused, so reordering near the cut-off is none either.
"""

import numpy as np

from trainables.counts.intervals import Proportion, difference
from trainables.counts.tallies import effective_trials
from trainables.data.table import Array
from trainables.limits.sample import Sample
from trainables.limits.verdict import Inversion

# On seeds 100 to 102, a drop was below zero for most models, and at least 0.048 for the rest, nearly all on mortgages.
_TOLERATED_DROP = 0.03  # of the share selected, from a lower tenth to the top, beyond what chance explains
_BANDS = 10
_FEWEST_ROWS = 10  # of a tenth; among fewer, some lower one would often be ahead by chance


def find_inversions(sample: Sample, unconstrained: Array, decisions: Array) -> tuple[Inversion, ...]:
    """The arrays are the sample's people × labels. The worst comes first."""
    drops = _clear_drops(sample, unconstrained, decisions)
    return tuple(inversion for drop, inversion in sorted(drops, key=lambda each: -each[0]) if drop > _TOLERATED_DROP)


def _clear_drops(sample: Sample, unconstrained: Array, decisions: Array) -> list[tuple[float, Inversion]]:
    """For each group and label: how much less often its top is selected, by the cautious end of a 95% interval."""
    people, members = sample.people, sample.people.members
    found = []
    for group, name in enumerate(sample.groups):
        cells = members.groups == group
        rows, shares = members.rows[cells], members.shares[cells]
        weights, squares = shares * people.weights[rows], shares**2 * people.squares[rows]
        for index, label in enumerate(sample.labels if weights.any() else ()):
            *lower, top = _bands(unconstrained[rows, index], decisions[rows, index], weights, squares).items()
            lower = [(tenth, band) for tenth, band in lower if band.trials >= _FEWEST_ROWS]
            if lower and top[1].trials >= _FEWEST_ROWS:
                drop, tenth, most = max((difference(band, top[1])[0], tenth, band.value) for tenth, band in lower)
                found.append((drop, Inversion(name, label, top=top[1].value, lower=most, lower_tenth=tenth + 1)))
    return found


def _bands(scores: Array, selected: Array, weights: Array, squares: Array) -> dict[int, Proportion]:
    """The share selected in each tenth that has rows, worst first. Rows that tie go where the best of them would."""
    levels = np.unique(scores, return_inverse=True)[1]
    share_up_to = np.bincount(levels, weights).cumsum() / weights.sum()
    bands = (np.ceil(share_up_to * _BANDS - 1e-9).astype(int) - 1).clip(0, _BANDS - 1)[levels]

    def by_band(values: Array) -> Array:
        return np.bincount(bands, values, _BANDS)

    totals = by_band(weights)
    rates = by_band(weights * selected) / totals.clip(1e-12)
    trials = effective_trials(rates, totals, by_band(squares), by_band(squares * selected))
    return {
        int(band): Proportion(float(rates[band] * trials[band]), float(trials[band])) for band in np.flatnonzero(totals)
    }
