"""The prices that bring one label's pairs of groups to their aims.

Each pair gives one constraint on the true rates of the pool, and each constraint has a multiplier that dual ascent
moves. A group's price is the sum of its multipliers, over its share of the rows.
"""

from dataclasses import dataclass

import numpy as np

from trainables.data.table import Array
from trainables.limits.aims import Aims
from trainables.limits.groups import Pairs
from trainables.limits.kinds import Bound
from trainables.limits.levelling import levelling_prices
from trainables.limits.pool import Pool
from trainables.limits.quota import quota_cutoff
from trainables.limits.shortlist import Shortlist

_STEPS = 250
_SETTLED = 1e-3  # a constraint this near its aim needs no further step
_GROWTH = 1.15  # of a step, while its constraint stays on one side of its aim
_DECAY = 0.6  # each time that it crosses
_LONGEST_STEP = 8  # times the first


@dataclass(frozen=True, eq=False)
class Attempt:
    cutoff: float
    prices: Array
    multipliers: Array  # bounds × pairs
    excesses: Array
    is_constant: bool
    over_quota: bool
    gain: float  # Σ (score − plain cut-off) over the selected rows

    @property
    def rank(self) -> tuple[bool, bool, float, float]:
        """Lower is better: not constant, within the quota, within its aims, and then accurate."""
        return self.is_constant, self.over_quota, float(self.excesses.max(initial=_SETTLED)), -self.gain

    def selects(self, pool: Pool) -> Array:
        return np.asarray(pool.scores - pool.chances @ self.prices >= self.cutoff)


class Ascent:
    def __init__(self, pool: Pool, plain_cutoff: float, quota_margin: float) -> None:
        self._pool = pool
        self._plain_cutoff = plain_cutoff
        self._quota_margin = quota_margin
        self._shortlist = Shortlist(pool, plain_cutoff)

    def toward(self, aims: Aims, start: Array | None = None) -> Attempt:
        """Of the rules that it passes, the best one that keeps every aim, or else the one that comes nearest."""
        first_steps = np.stack([self._first_steps(index, bound) for index, bound in enumerate(aims.limit.bounds)])
        steps = first_steps
        multipliers = np.zeros_like(steps) if start is None else start
        previous_excesses = np.zeros_like(steps)
        best = attempt = self._try(aims, multipliers)
        for _ in range(_STEPS):
            excesses = attempt.excesses
            active = (multipliers > 0) | (excesses > 0)
            if (excesses <= 0).all() and (np.abs(excesses[active]) < _SETTLED).all():
                break
            crossed = excesses * previous_excesses < 0
            change = np.where(crossed, _DECAY, _GROWTH)
            steps = np.minimum(np.where(active, steps * change, steps), _LONGEST_STEP * first_steps)
            multipliers = (multipliers + steps * excesses / self._crowding(active)).clip(0)
            previous_excesses = excesses
            attempt = self._try(aims, multipliers)
            best = min(best, attempt, key=lambda each: each.rank)
        return best

    def levelled(self, aims: Aims) -> Attempt:
        """For when the ascent stalls: the best of a few rules that draw all rates together."""
        pool, limit = self._pool, aims.limit
        priced = (pool.sample.people.group_rows >= max(limit.min_group_rows, 2)) & (pool.countings[0].totals > 0)
        no_multipliers = np.zeros((len(limit.bounds), len(pool.sample.pairs)))
        candidates = levelling_prices(pool, self._try(aims, no_multipliers).cutoff, priced)
        return min((self._at(aims, prices, no_multipliers) for prices in candidates), key=lambda each: each.rank)

    def _try(self, aims: Aims, multipliers: Array) -> Attempt:
        groups, pairs = len(self._pool.sample.groups), self._pool.sample.pairs
        prices = np.zeros(groups)
        for bound, of_bound, shares in zip(aims.limit.bounds, multipliers, self._pool.shares, strict=True):
            prices += group_totals(of_bound, pairs, bound, groups) / shares
        return self._at(aims, prices, multipliers)

    def _at(self, aims: Aims, prices: Array, multipliers: Array) -> Attempt:
        pool, quota = self._pool, aims.limit.quota
        if not quota:  # whose cut-off moves with the prices
            pool = self._shortlist.pool_at(prices)
        net_scores = pool.scores - pool.chances @ prices
        cutoff = self._plain_cutoff
        if quota:
            cutoff = quota_cutoff(pool.sample.people, net_scores, quota, self._quota_margin)
        selected = net_scores >= cutoff
        return Attempt(
            cutoff=cutoff,
            prices=prices,
            multipliers=multipliers,
            excesses=aims.excesses(pool.sample, pool.countings, selected),
            is_constant=bool(selected.all() or not selected.any()),
            over_quota=bool(quota and np.average(selected, weights=pool.weights) > quota),
            gain=float((pool.weights * (pool.scores - self._plain_cutoff)) @ selected),
        )

    def _first_steps(self, index: int, bound: Bound) -> Array:
        """A pair's rates answer its multiplier in proportion to how well the features tell the two groups apart."""
        pool = self._pool
        first, second = pool.sample.pairs.first, pool.sample.pairs.second
        products = pool.chance_products[index] / np.outer(pool.shares[index], pool.shares[index])
        answers = bound.factor**2 * products[first, first] + products[second, second]
        answers -= 2 * bound.factor * products[first, second]
        return np.asarray(max(pool.scores.std(), 1e-6) / answers.clip(1e-3))

    def _crowding(self, active: Array) -> Array:
        """How many active constraints share a group with each pair. Their steps add up."""
        groups, pairs = len(self._pool.sample.groups), self._pool.sample.pairs
        of_pairs = active.sum(axis=0)
        of_groups = np.bincount(pairs.first, of_pairs, groups) + np.bincount(pairs.second, of_pairs, groups)
        return np.asarray(np.maximum(of_groups[pairs.first], of_groups[pairs.second]).clip(1))


def group_totals(multipliers: Array, pairs: Pairs, bound: Bound, groups: int) -> Array:
    """From one multiplier for each pair: the derivative of Σ multiplier · excess by each group's rate."""
    as_first, as_second = (np.bincount(side, multipliers, groups) for side in (pairs.first, pairs.second))
    return np.asarray(bound.factor * as_first - as_second)
