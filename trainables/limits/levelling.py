"""Prices that give each group a chosen rate, found one group at a time.

Where scores lie at 0 and 1, rates do not answer a price until they all jump at once, and the ascent stalls. Here each
price is read off the sorted rows instead.
"""

from collections.abc import Iterator

import numpy as np

from trainables.data.table import Array
from trainables.limits.pool import Pool

_DIFFERENCE_LEFT = (0.8, 0.6, 0.4, 0.2, 0.0)  # of each group's distance from the overall rate
_ROUNDS = 3  # one group's price also falls on others who resemble it


def levelling_prices(pool: Pool, cutoff: float, priced: Array) -> Iterator[Array]:
    """Ever nearer to equal selection rates. `priced` is a mask of the groups."""
    rates = pool.countings[0].rates(pool.scores >= cutoff)
    for left in _DIFFERENCE_LEFT:
        targets = rates.overall + left * (rates.values - rates.overall)
        prices, bars = np.zeros(len(targets)), np.full(len(pool.scores), cutoff)
        for group in np.tile(np.flatnonzero(priced), _ROUNDS):
            further = _further_price(pool, bars, group, targets[group])
            prices[group] += further
            bars += further * pool.chances[:, group]
        yield prices


def _further_price(pool: Pool, bars: Array, group: int, target: float) -> float:
    counted = pool.countings[0].amounts[[group]]
    rows, amounts = counted.indices, counted.data
    bearable = (pool.scores[rows] - bars[rows]) / pool.chances[rows, group].clip(1e-3)
    keenest_first = np.argsort(-bearable)
    share_selected = amounts[keenest_first].cumsum() / amounts.sum()
    last = min(int(np.abs(share_selected - target).argmin()), len(rows) - 2)
    return float(bearable[keenest_first[last : last + 2]].mean())
