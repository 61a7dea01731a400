"""From any model's scores to the one rule that keeps a limit."""

from dataclasses import replace

import numpy as np

from trainables.data.table import Array
from trainables.limits import confidence
from trainables.limits.aims import Aims, aimed_risk, margin_lacking, margin_of_each_part, shared_margin
from trainables.limits.confidence import ALLOWED_RISK
from trainables.limits.judge import Judge
from trainables.limits.kinds import Limit
from trainables.limits.pool import Pool
from trainables.limits.prices import Ascent, Attempt
from trainables.limits.quota import quota_cutoff
from trainables.limits.rule import Rule
from trainables.limits.sample import Sample, Scored

_TIGHTENINGS = 4
_NEAR_ENOUGH = 0.04  # standard errors; two bounds are confirmed only within this much of the usual margin
_OTHER_GAPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3)
_OTHER_RATIOS = (0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5)


def set_rule(sample: Sample, scored: Scored, limit: Limit | None, plain_cutoffs: Array) -> Rule:
    """The loosest rule that confirms the limit, or else the best one that aims at it.

    `plain_cutoffs` would hold without a limit. The rule covers as many labels as they do, from the first on.
    """
    if limit is None:
        return Rule(plain_cutoffs)
    quota_margin = shared_margin(margin_of_each_part(limit), len(sample.labels))
    if limit.bounds and scored.chances is not None:
        found = [_price(sample, scored, limit, *each, quota_margin) for each in enumerate(plain_cutoffs)]
        prices = np.stack([attempt.prices for attempt in found], axis=1)
        return Rule(np.array([attempt.cutoff for attempt in found]), prices if prices.any() else None)
    if limit.quota:
        of_labels = scored.scores.T[: len(plain_cutoffs)]
        return Rule(np.array([quota_cutoff(sample.people, each, limit.quota, quota_margin) for each in of_labels]))
    return Rule(plain_cutoffs)


def other_limits(limit: Limit) -> dict[float | None, Limit | None]:
    """Stricter and looser ones, and last none, by their first bound. Two bounds keep their proportion."""
    first = limit.bounds[0]
    others: dict[float | None, Limit | None] = {}
    for value in sorted({*(_OTHER_RATIOS if first.kind.is_ratio else _OTHER_GAPS), first.value}):
        scaled = {bound.kind.setting: min(bound.value * value / first.value, 0.99) for bound in limit.bounds}
        others[value] = limit if value == first.value else replace(limit, **scaled)  # type: ignore[arg-type]
    others[None] = Limit(select=limit.quota, margin=limit.margin) if limit.quota else None
    return others


def _price(sample: Sample, scored: Scored, limit: Limit, label: int, cutoff: float, quota_margin: float) -> Attempt:
    """Each pair starts the margin inside the limit.

    Several pairs at their aims run more risk than one, so the aims tighten until all of them, on all labels, run no
    more than one would.
    """
    pool = _pool_to_aim_on(sample, scored, limit, label, cutoff)
    ascent = Ascent(pool, cutoff, quota_margin)
    aims = Aims(limit, margin_of_each_part(limit))
    wanted_risk = aimed_risk(aims.margin) / len(sample.labels)
    best = ascent.toward(aims)
    best_risk = _risk_among_large_groups(pool, best, limit)
    for _ in range(_TIGHTENINGS if limit.margin else 0):
        lacking = margin_lacking(best_risk, wanted_risk)
        if lacking < _NEAR_ENOUGH:
            break
        aims = Aims(limit, aims.margin + lacking + _NEAR_ENOUGH)
        tighter = ascent.toward(aims, best.multipliers)
        tighter_risk = _risk_among_large_groups(pool, tighter, limit)
        if tighter_risk >= 0.95 * best_risk:  # the pairs that matter are at parity already
            break
        best, best_risk = tighter, tighter_risk
    has_stalled = limit.margin and best_risk > max(wanted_risk, ALLOWED_RISK)  # within reach, and yet not confirmed
    if has_stalled and not limit.needs_labels:
        return min(best, ascent.levelled(aims), key=lambda attempt: attempt.rank)
    return best


def _pool_to_aim_on(sample: Sample, scored: Scored, limit: Limit, label: int, cutoff: float) -> Pool:
    """With labels enough for a verdict, error rates are aimed as the verdict reads them. With fewer they are shrunk."""
    pool = Pool.of(sample, scored, limit, label, shrunk=False)
    if not limit.needs_labels:
        return pool
    if limit.quota:
        cutoff = quota_cutoff(sample.people, pool.scores, limit.quota, limit.margin)
    for bound, counting in zip(limit.bounds, pool.countings, strict=True):
        at_parity = counting.rates(pool.scores >= cutoff).at_parity()
        if confidence.risk([at_parity], sample.pairs, bound) > _allowed_risk(sample, limit):
            return Pool.of(sample, scored, limit, label, shrunk=True)
    return pool


def _risk_among_large_groups(pool: Pool, attempt: Attempt, limit: Limit) -> float:
    """One label's risk, without the groups that no rule could confirm."""
    pairs, selected = pool.sample.pairs, attempt.selects(pool)
    total = 0.0
    for bound, counting in zip(limit.bounds, pool.countings, strict=True):
        rates = [counting.rates(selected)]
        large = confidence.confirmable_groups(rates, pairs, bound, _allowed_risk(pool.sample, limit))
        total += confidence.risk(rates, pairs.among(large), bound)
    return total


def _allowed_risk(sample: Sample, limit: Limit) -> float:
    """For one bound on one label."""
    return Judge(limit).allowed_risk / len(sample.labels)
