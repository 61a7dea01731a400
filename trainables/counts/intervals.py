"""95% intervals from counts."""

import math
from statistics import NormalDist
from typing import NamedTuple

Interval = tuple[float, float]
_Z = NormalDist().inv_cdf(0.975)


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


def wilson(hits: float, trials: float) -> Interval:
    """Wilson's interval."""
    if trials == 0:
        return 0.0, 1.0
    centre = hits + _Z**2 / 2
    half_width = _Z * math.sqrt(max(hits * (trials - hits), 0) / trials + _Z**2 / 4)
    low = (centre - half_width) / (trials + _Z**2)
    high = (centre + half_width) / (trials + _Z**2)
    # At the ends the formula is exact only up to rounding.
    if hits <= 0:
        low = 0.0
    if hits >= trials:
        high = 1.0
    return low, high


def around(rate: float, standard_error: float) -> Interval:
    """For a rate that is no plain proportion."""
    return max(rate - _Z * standard_error, 0.0), min(rate + _Z * standard_error, 1.0)


def difference(first: Proportion, second: Proportion) -> Interval:
    """Newcombe's (1998) interval for the first rate minus the second."""
    first_low, first_high = wilson(first.hits, first.trials)
    second_low, second_high = wilson(second.hits, second.trials)
    centre = first.value - second.value
    reach_down = math.hypot(first.value - first_low, second_high - second.value)
    reach_up = math.hypot(first_high - first.value, second.value - second_low)
    return centre - reach_down, centre + reach_up


def ratio(first: Proportion, second: Proportion) -> Interval:
    """The first rate over the second. Wilson's intervals are joined on the log scale (Zou and Donner, 2008)."""
    first_low, first_high = wilson(first.hits, first.trials)
    second_low, second_high = wilson(second.hits, second.trials)
    if second_low <= 0:
        return first_low / second_high, math.inf
    if first_low <= 0:
        return 0.0, first_high / second_low
    centre = first.value / second.value
    reach_down = math.hypot(math.log(first.value / first_low), math.log(second_high / second.value))
    reach_up = math.hypot(math.log(first_high / first.value), math.log(second.value / second_low))
    return centre / math.exp(reach_down), centre * math.exp(reach_up)
