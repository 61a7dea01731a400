"""Could the difference between two rates be chance? Written out, as scipy.stats loads slower than most audits run."""

import math

import numpy as np

from trainables.counts.intervals import Proportion

SIGNIFICANT = 0.05
_TIE = 1e-7  # two tables whose chances differ by less than this share are equally likely


def fisher_p_value(first: Proportion, second: Proportion) -> float:
    """Fisher's exact test, two-sided: with the margins fixed, the chance of all tables no likelier than this one.

    Effective counts are rounded to whole people.
    """
    first_hits = _whole(first.hits)
    first_trials = first_hits + _whole(first.trials - first.hits)
    hits = first_hits + _whole(second.hits)
    trials = first_trials + _whole(second.hits) + _whole(second.trials - second.hits)
    misses = trials - hits

    # Further than this from the mean, a table's chance is too small for a float.
    mean = first_trials * hits / trials
    variance = mean * (misses / trials) * (1 - first_trials / trials)
    reach = 40 * math.sqrt(variance) + 400
    fewest = max(0, first_trials - misses, math.floor(mean - reach))
    most = min(first_trials, hits, math.ceil(mean + reach))
    if not fewest <= first_hits <= most:
        return 0.0

    # The hypergeometric chance of k + 1 hits in the first group, over that of k.
    k = np.arange(fewest, most, dtype=np.float64)
    steps = (hits - k) * (first_trials - k) / ((k + 1) * (misses - first_trials + k + 1))
    log_chances = np.concatenate([[0.0], np.cumsum(np.log(steps))])
    chances = np.exp(log_chances - log_chances.max())
    no_likelier = log_chances <= log_chances[first_hits - fewest] + _TIE
    return min(float(chances[no_likelier].sum() / chances.sum()), 1.0)


def standard_deviations(first: Proportion, second: Proportion) -> float | None:
    """The first rate minus the second, in standard errors of two equal rates. None if all got the same decision."""
    shared = (first.hits + second.hits) / (first.trials + second.trials)
    variance = shared * (1 - shared) * (1 / first.trials + 1 / second.trials)
    if variance <= 0:
        return None
    return (first.hits / first.trials - second.hits / second.trials) / math.sqrt(variance)


def adjusted(p_value: float, comparisons: int) -> float:
    """Bonferroni's bound on the chance that any of so many comparisons is this extreme."""
    return min(p_value * comparisons, 1.0)


def _whole(count: float) -> int:
    """The first rounding keeps a last bit of the weights from deciding a half."""
    return round(round(count, 6))
