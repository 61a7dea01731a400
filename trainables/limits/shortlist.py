"""A large pool, cut down to the rows whose decision a small change of prices could turn. It gives the same rates."""

import numpy as np
from scipy.sparse import csr_array

from trainables.data.table import Array
from trainables.limits.pool import Pool

_FEWEST_ROWS = 100_000  # a smaller pool is quick as it is
_REACH = 0.01  # how far any row's net score may move before the list is drawn up again


class Shortlist:
    """Follows the prices of one ascent, at a fixed cut-off."""

    def __init__(self, pool: Pool, cutoff: float) -> None:
        self._whole = self._short = pool
        self._cutoff = cutoff
        self._price_reach = _REACH / max(np.abs(pool.chances).sum(axis=1).max(), 1)
        self._centre = self._latest = np.full(pool.chances.shape[1], np.inf)

    def pool_at(self, prices: Array) -> Pool:
        if len(self._whole.scores) < _FEWEST_ROWS:
            return self._whole
        step = np.abs(prices - self._latest).max()
        self._latest = prices
        if np.abs(prices - self._centre).max() < self._price_reach:
            return self._short
        if step > self._price_reach / 4:  # a new list would be out of date too soon
            return self._whole
        self._centre = prices
        self._short = _merge_settled(self._whole, self._whole.scores - self._whole.chances @ prices - self._cutoff)
        return self._short


def _merge_settled(pool: Pool, leads: Array) -> Pool:
    """The rows that are far on one side of the cut-off become one row: their mean, which is on that side too."""
    near = np.abs(leads) <= _REACH
    kinds = np.where(near, 1 + near.cumsum(), leads > 0)
    places = (np.bincount(kinds) > 0).cumsum()[kinds] - 1
    into = csr_array((np.ones(len(places)), (np.arange(len(places)), places)))
    weights = pool.weights.clip(1e-12)
    total_weights = weights @ into
    return Pool(
        sample=pool.sample,
        scores=(weights * pool.scores) @ into / total_weights,
        chances=np.array([(weights * of_group) @ into / total_weights for of_group in pool.chances.T]).T,
        weights=pool.weights @ into,
        countings=tuple(counting.merged(into) for counting in pool.countings),
    )
