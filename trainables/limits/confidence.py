"""From the groups' measured rates to what can be said of new people drawn like them.

Each pair of groups is one constraint, with a chance of only seeming to hold. The *risk* is the sum of those chances
(Boole's inequality). A pair far inside the limit adds next to nothing, so this is tighter than splitting 5% evenly.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from trainables.counts.intervals import Interval
from trainables.data.table import Array
from trainables.limits.groups import Pairs
from trainables.limits.kinds import Bound, Kind
from trainables.limits.rates import Rates
from trainables.limits.tails import BROKEN, KEPT, pair_tails, share_tails

ALLOWED_RISK = 0.05  # "met" is a one-sided statement at 95%
_DECIMALS = 6  # of an interval's ends
_MOST_TRIALS = 1e10

Tails = Callable[[Array, int], Array]  # from limits and a claim to limits × constraints


def risk(labels: Sequence[Rates], pairs: Pairs, bound: Bound) -> float:
    """At most this is the chance of such rates, if some pair's true ones break the bound on some label."""
    return float(_pair_risks(labels, pairs, bound).sum())


def interval(labels: Sequence[Rates], pairs: Pairs, kind: Kind, allowed_risk: float, verdicts: int = 1) -> Interval:
    """For the largest gap or the smallest ratio. Any limit on its loose side is met, and any on its strict side missed.

    `verdicts` counts those that are given side by side. Each is another chance of a false "missed".
    """
    if len(pairs) == 0:
        return 0.0, 1.0
    tails = partial(_tails_of_labels, labels, pairs, kind)
    return _interval(tails, kind.is_ratio, allowed_risk, allowed_risk / (len(labels) * len(pairs) * verdicts))


def quota_interval(shares: Rates, verdicts: int = 1) -> Interval:
    """The same for the largest of the labels' shares selected."""
    false_alarm = ALLOWED_RISK / (2 * len(shares.values) * verdicts)
    return _interval(partial(share_tails, shares), False, ALLOWED_RISK, false_alarm)


def confirmable_groups(labels: Sequence[Rates], pairs: Pairs, bound: Bound, allowed_risk: float) -> Array:
    """A mask of the most groups for which equal rates would confirm the bound. The least known go first."""
    trials = np.min([rates.trials for rates in labels], axis=0)
    places = np.argsort(np.argsort(-trials, kind="stable"))
    joins_at = np.maximum(places[pairs.first], places[pairs.second])
    risks = _pair_risks([rates.at_parity() for rates in labels], pairs, bound)
    risk_of_the_best_known = np.bincount(joins_at, risks, len(places)).cumsum()
    kept = places < np.count_nonzero(risk_of_the_best_known <= allowed_risk)
    return np.asarray(kept & pairs.within(kept).any())


def needed_trials(labels: Sequence[Rates], pairs: Pairs, bound: Bound, allowed_risk: float) -> float:
    """If no group had fewer trials than this, equal rates would confirm the bound."""
    at_parity = [rates.at_parity() for rates in labels]
    too_few, enough = 1.0, _MOST_TRIALS
    while enough > 1.01 * too_few:
        middle = (too_few * enough) ** 0.5
        enlarged = [replace(rates, trials=rates.trials.clip(middle)) for rates in at_parity]
        if risk(enlarged, pairs, bound) <= allowed_risk:
            enough = middle
        else:
            too_few = middle
    return enough


def _pair_risks(labels: Sequence[Rates], pairs: Pairs, bound: Bound) -> Array:
    tails = _tails_of_labels(labels, pairs, bound.kind, np.array([bound.value]), KEPT)
    return np.asarray(tails.reshape(len(labels), len(pairs)).sum(0))


def _tails_of_labels(labels: Sequence[Rates], pairs: Pairs, kind: Kind, limits: Array, claim: int) -> Array:
    return np.hstack([pair_tails(rates, pairs, kind.is_ratio, limits, claim) for rates in labels])


def _interval(tails: Tails, is_ratio: bool, allowed_risk: float, false_alarm: float) -> Interval:
    """A limit's *room* is its gap, or one less its ratio, so that more room is always looser."""

    def limits(rooms: Array) -> Array:
        return 1 - rooms if is_ratio else rooms

    least_met = _least_room(lambda rooms: tails(limits(rooms), KEPT).sum(1) <= allowed_risk)
    least_not_missed = _least_room(lambda rooms: tails(limits(rooms), BROKEN).min(1) >= false_alarm)
    low, high = sorted(limits(np.array([least_not_missed, least_met])).round(_DECIMALS).tolist())
    return low, high


def _least_room(is_enough: Callable[[Array], Array]) -> float:
    """From 0 to 1, digit by digit. Trying ten at once takes hardly longer than trying one."""
    room = 1.0
    for digit in range(1, _DECIMALS + 1):
        smaller = room - 10.0**-digit * np.arange(1, 11)
        room -= 10.0**-digit * np.cumprod(is_enough(smaller) & (smaller > -1e-12)).sum()
    return max(room, 0.0)
