"""95% intervals from counts."""

import math
from collections.abc import Sequence
from itertools import combinations
from statistics import NormalDist

Count = tuple[int, int]  # successes, trials
Interval = tuple[float, float]


def wilson(successes: int, trials: int, comparisons: int = 1) -> Interval:
    """Wilson's interval, widened after Bonferroni when it is one of several."""
    if trials == 0:
        return 0.0, 1.0
    z = NormalDist().inv_cdf(1 - 0.025 / comparisons)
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


def smallest_ratio(groups: Sequence[Count]) -> tuple[float, Interval] | None:
    """The lowest rate over the highest, bounded through intervals that hold for all groups at once."""
    rates = [successes / trials for successes, trials in groups]
    if len(rates) < 2 or max(rates) == 0:
        return None
    lows, highs = zip(*(wilson(*group, len(groups)) for group in groups), strict=True)
    return min(rates) / max(rates), (min(lows) / max(highs), min(min(highs) / max(lows), 1.0))
