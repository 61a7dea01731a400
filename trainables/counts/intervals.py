"""95% intervals from counts."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations, permutations
from statistics import NormalDist
from typing import NamedTuple

Interval = tuple[float, float]
_FEW_HITS = 3


class Proportion(NamedTuple):
    """Under weights, `trials` is the effective sample size, and `hits` that times the weighted rate."""

    hits: float
    trials: float

    @property
    def value(self) -> float:
        """Zero where there are no trials."""
        return self.hits / self.trials if self.trials else 0.0


class Estimate(NamedTuple):
    value: float
    interval: Interval


def wilson(hits: float, trials: float, comparisons: int = 1) -> Interval:
    """Wilson's interval, widened after Bonferroni when it is one of several."""
    if trials == 0:
        return 0.0, 1.0
    z = _quantile(comparisons)
    centre = hits + z * z / 2
    half_width = z * math.sqrt(max(hits * (trials - hits), 0) / trials + z * z / 4)
    low = (centre - half_width) / (trials + z * z)
    high = (centre + half_width) / (trials + z * z)
    if comparisons > 1:
        low = min(low, _few_hits_bound(hits, trials, comparisons))
        high = max(high, 1 - _few_hits_bound(trials - hits, trials, comparisons))
    # At the ends the formula is exact only up to rounding.
    if hits <= 0:
        low = 0.0
    if hits >= trials:
        high = 1.0
    return low, high


def difference(first: Proportion, second: Proportion, comparisons: int = 1) -> Interval:
    """Newcombe's (1998) interval for the first rate minus the second."""
    first_low, first_high = wilson(first.hits, first.trials, comparisons)
    second_low, second_high = wilson(second.hits, second.trials, comparisons)
    centre = first.value - second.value
    reach_down = math.hypot(first.value - first_low, second_high - second.value)
    reach_up = math.hypot(first_high - first.value, second.value - second_low)
    return centre - reach_down, centre + reach_up


def ratio(first: Proportion, second: Proportion, comparisons: int = 1) -> Interval:
    """The first rate over the second. Wilson's intervals are joined on the log scale (Zou and Donner, 2008)."""
    first_low, first_high = wilson(first.hits, first.trials, comparisons)
    second_low, second_high = wilson(second.hits, second.trials, comparisons)
    if second_low <= 0:
        return first_low / second_high, math.inf
    if first_low <= 0:
        return 0.0, first_high / second_low
    centre = first.value / second.value
    reach_down = math.hypot(math.log(first.value / first_low), math.log(second_high / second.value))
    reach_up = math.hypot(math.log(first_high / first.value), math.log(second.value / second_low))
    return centre / math.exp(reach_down), centre * math.exp(reach_up)


def largest_gap(labels: Sequence[Sequence[Proportion]]) -> Estimate:
    """The largest difference between two groups' rates on any label. Its interval holds for all pairs at once."""
    pairs = [pair for groups in labels for pair in combinations(groups, 2)]
    if not pairs:
        return Estimate(0.0, (0.0, 1.0))
    gap = lowest = highest = 0.0
    for first, second in pairs:
        low, high = difference(first, second, len(pairs))
        lowest = max(lowest, low, -high)
        highest = max(highest, high, -low)
        if first.trials and second.trials:
            gap = max(gap, abs(first.value - second.value))
    return Estimate(gap, (lowest, highest))


def smallest_ratio(labels: Sequence[Sequence[Proportion]]) -> Estimate:
    """The lowest rate over the highest, on the label where that is least. Its interval holds for all pairs at once."""
    ordered_pairs = [pair for groups in labels for pair in permutations(groups, 2)]
    if not ordered_pairs:
        return Estimate(1.0, (0.0, 1.0))
    least = lowest = highest = 1.0
    for first, second in ordered_pairs:
        low, high = ratio(first, second, len(ordered_pairs) // 2)
        lowest = min(lowest, low)
        highest = min(highest, high)
        if first.trials and second.hits:
            least = min(least, first.value / second.value)
    return Estimate(least, (lowest, highest))


def _few_hits_bound(hits: float, trials: float, comparisons: int) -> float:
    """A rate's lower bound from P(so many hits) ≤ (trials·rate)^hits / hits!, or 1 where there are more than a few.

    Far in the tail, Wilson's bound is much too high for a few hits, so one person could make a limit "missed".
    """
    if not 0 < hits <= _FEW_HITS:
        return 1.0
    return math.exp((math.log(0.025 / comparisons) + math.lgamma(hits + 1)) / hits) / trials


@cache
def _quantile(comparisons: int) -> float:
    return NormalDist().inv_cdf(1 - 0.025 / comparisons)
