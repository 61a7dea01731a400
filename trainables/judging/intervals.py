"""95% intervals from counts."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations, permutations
from statistics import NormalDist

Count = tuple[int, int]  # successes, trials
Interval = tuple[float, float]
Estimate = tuple[float, Interval]


def wilson(successes: int, trials: int, comparisons: int = 1) -> Interval:
    """Wilson's interval, widened after Bonferroni when it is one of several."""
    if trials == 0:
        return 0.0, 1.0
    z = _quantile(comparisons)
    centre = successes + z * z / 2
    half = z * math.sqrt(successes * (trials - successes) / trials + z * z / 4)
    low, high = (centre - half) / (trials + z * z), (centre + half) / (trials + z * z)
    return (low if successes else 0.0), (high if successes < trials else 1.0)


def difference(first: Count, second: Count, comparisons: int = 1) -> Interval:
    """Newcombe's (1998) interval for the first rate minus the second."""
    (low1, high1), (low2, high2) = wilson(*first, comparisons), wilson(*second, comparisons)
    rate1, rate2 = first[0] / max(first[1], 1), second[0] / max(second[1], 1)
    return (
        rate1 - rate2 - math.hypot(rate1 - low1, high2 - rate2),
        rate1 - rate2 + math.hypot(high1 - rate1, rate2 - low2),
    )


def largest_gap(labels: Sequence[Sequence[Count]]) -> tuple[float, Interval]:
    """The largest difference between two groups' rates on any label. Its interval holds for all pairs at once."""
    pairs = [pair for groups in labels for pair in combinations(groups, 2)]
    if not pairs:
        return 0.0, (0.0, 1.0)
    bounds = [difference(first, second, len(pairs)) for first, second in pairs]
    gap = max((abs(a / m - b / n) for (a, m), (b, n) in pairs if m and n), default=0.0)
    return gap, (
        max(max(low, -high, 0.0) for low, high in bounds),
        max(max(high, -low) for low, high in bounds),
    )


def ratio(first: Count, second: Count, comparisons: int = 1) -> Interval:
    """The first rate over the second. Wilson's intervals are joined on the log scale (Zou and Donner, 2008)."""
    (low1, high1), (low2, high2) = wilson(*first, comparisons), wilson(*second, comparisons)
    if not (low1 > 0 and low2 > 0):
        return low1 / high2, high1 / low2 if low2 > 0 else math.inf
    rate1, rate2 = first[0] / first[1], second[0] / second[1]
    return (
        rate1 / rate2 / math.exp(math.hypot(math.log(rate1 / low1), math.log(high2 / rate2))),
        rate1 / rate2 * math.exp(math.hypot(math.log(high1 / rate1), math.log(rate2 / low2))),
    )


def smallest_ratio(labels: Sequence[Sequence[Count]]) -> Estimate:
    """The lowest rate over the highest, on the label where that is least. Its interval holds for all pairs at once."""
    pairs = [pair for groups in labels for pair in permutations(groups, 2)]
    if not pairs:
        return 1.0, (0.0, 1.0)
    lows, highs = zip(*(ratio(first, second, len(pairs) // 2) for first, second in pairs), strict=True)
    value = min((a / m / (b / n) for (a, m), (b, n) in pairs if m and b), default=1.0)
    return min(value, 1.0), (min(lows), min(*highs, 1.0))


@cache
def _quantile(comparisons: int) -> float:
    return NormalDist().inv_cdf(1 - 0.025 / comparisons)
