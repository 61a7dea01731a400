"""Meeting a limit after training: select where score − Σ_g price_g·P(g | x) ≥ threshold.

Each pair of groups gives one constraint on the true rates of the pool, and each constraint has a multiplier that
dual ascent moves. A group's price is the sum of its multipliers, over its share of the rows.
"""

from dataclasses import dataclass

import numpy as np

from trainables.data.table import Array
from trainables.limits.aims import Aims, aimed_risk, margin_lacking, risk_among_large_groups
from trainables.limits.kinds import Bound, Limit
from trainables.limits.pool import Pool
from trainables.limits.shortlist import Shortlist

_STEPS = 250
_SETTLED = 1e-3  # a constraint this near its aim needs no further step
_GROWTH = 1.15  # of a step, while its constraint stays on one side of its aim
_DECAY = 0.6  # each time that it crosses
_LONGEST_STEP = 8  # times the first
_TIGHTENINGS = 4
_NEAR_ENOUGH = 0.1  # standard errors


@dataclass(frozen=True, eq=False)
class Rule:
    threshold: float
    prices: Array

    def selects(self, scores: Array, chances: Array) -> Array:
        return np.asarray(scores - chances @ self.prices >= self.threshold)


@dataclass(frozen=True, eq=False)
class _Attempt:
    rule: Rule
    multipliers: Array  # bounds × groups × groups
    selected: Array  # of the pool that it was tried on, which may be a shortlist
    excesses: Array
    gain: float  # Σ (score − threshold) over the selected rows

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Lower is better: not constant, then within its aims, then accurate."""
        constant = bool(self.selected.all() or not self.selected.any())
        return constant, max(float(self.excesses.max()), _SETTLED), -self.gain


def unpriced_rule(pool: Pool, limit: Limit | None, threshold: float) -> Rule:
    """The given threshold, or with a quota the one that fills it."""
    if limit and limit.quota:
        threshold = pool.quota_cutoff(pool.scores, limit.quota, limit.margin)
    return Rule(threshold, np.zeros(pool.chances.shape[1]))


def fit_rule(pool: Pool, limit: Limit, threshold: float, labels: int = 1) -> Rule:
    """The loosest rule that confirms the limit, or else the best one that aims at it.

    Each pair starts `limit.margin` standard errors inside the limit. Several pairs at their aims run more risk than
    one, so the aims are tightened until all of them, on all `labels`, run no more than one would.
    """
    if not limit.bounds:
        return unpriced_rule(pool, limit, threshold)
    wanted_risk = aimed_risk(limit.margin) / labels
    aims = Aims(limit, limit.margin)
    best = _ascend(pool, aims, threshold)
    best_risk = risk_among_large_groups(pool, best.rule.selects(pool.scores, pool.chances), limit, labels)
    for _ in range(_TIGHTENINGS if limit.margin else 0):
        lacking = margin_lacking(best_risk, wanted_risk)
        if lacking < _NEAR_ENOUGH:
            break
        aims = Aims(limit, aims.margin + lacking)
        tighter = _ascend(pool, aims, threshold, best.multipliers)
        tighter_risk = risk_among_large_groups(pool, tighter.rule.selects(pool.scores, pool.chances), limit, labels)
        if tighter_risk >= 0.95 * best_risk:  # the pairs that matter are at parity already
            break
        best, best_risk = tighter, tighter_risk
    return best.rule


def _ascend(pool: Pool, aims: Aims, threshold: float, start: Array | None = None) -> _Attempt:
    """Of the rules that the ascent passes, the best one that keeps every aim, or else the one that comes nearest."""
    first_steps = np.stack([_first_steps(pool, bound) for bound in aims.limit.bounds])
    steps = first_steps
    multipliers = np.zeros_like(steps) if start is None else start
    previous_excesses = np.zeros_like(steps)
    shortlist = Shortlist(pool, threshold)
    best = attempt = _try(pool, shortlist, aims, threshold, multipliers)
    for _ in range(_STEPS):
        excesses = attempt.excesses
        active = (multipliers > 0) | (excesses > 0)
        if excesses.max() <= 0 and (np.abs(excesses[active]) < _SETTLED).all():
            break
        crossed = excesses * previous_excesses < 0
        change = np.where(crossed, _DECAY, _GROWTH)
        steps = np.minimum(np.where(active, steps * change, steps), _LONGEST_STEP * first_steps)
        multipliers = (multipliers + steps * excesses / crowding(active)).clip(0)
        previous_excesses = excesses
        attempt = _try(pool, shortlist, aims, threshold, multipliers)
        best = min(best, attempt, key=lambda each: each.rank)
    return best


def crowding(active: Array) -> Array:
    """Groups × groups: how many active constraints share a group with each pair. Their steps add up."""
    of_groups = active.sum(axis=(0, 1)) + active.sum(axis=(0, 2))
    return np.asarray(np.maximum.outer(of_groups, of_groups).clip(1))


def group_totals(multipliers: Array, bound: Bound) -> Array:
    """From groups × groups: the derivative of Σ multiplier · excess by each group's rate."""
    return np.asarray(_factor(bound) * multipliers.sum(1) - multipliers.sum(0))


def _try(pool: Pool, shortlist: Shortlist, aims: Aims, threshold: float, multipliers: Array) -> _Attempt:
    limit = aims.limit
    prices = np.zeros(pool.chances.shape[1])
    for bound, of_bound in zip(limit.bounds, multipliers, strict=True):
        prices += group_totals(of_bound, bound) / _shares(pool, bound)
    if not limit.quota:  # whose cut-off moves with the prices
        pool = shortlist.pool_at(prices)
    net_scores = pool.scores - pool.chances @ prices
    cutoff = pool.quota_cutoff(net_scores, limit.quota, limit.margin) if limit.quota else threshold
    selected = net_scores >= cutoff
    gain = float((pool.weights * (pool.scores - threshold)) @ selected)
    return _Attempt(Rule(cutoff, prices), multipliers, selected, aims.excesses(pool, selected), gain)


def _first_steps(pool: Pool, bound: Bound) -> Array:
    """A pair's rates answer its multiplier in proportion to how well the features tell the two groups apart."""
    shares = _shares(pool, bound)
    products = pool.chance_products(bound.kind.rate) / np.outer(shares, shares)
    squares = np.diag(products)
    factor = _factor(bound)
    answers = np.add.outer(factor**2 * squares, squares) - 2 * factor * products
    return np.asarray(max(pool.scores.std(), 1e-6) / answers.clip(1e-3))


def _shares(pool: Pool, bound: Bound) -> Array:
    return pool.counting(bound.kind.rate).shares.clip(1e-9)


def _factor(bound: Bound) -> float:
    return bound.value if bound.kind.is_ratio else 1.0
