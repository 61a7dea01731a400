"""How likely it is that measured rates only seem to keep a bound, or only seem to break it.

Each chance is the one-sided p-value of a likelihood-ratio test. Part of a row in each group counts against the claim,
which keeps it honest however few the rows are.
"""

import numpy as np
from scipy.special import ndtr, rel_entr

from trainables.data.table import Array
from trainables.limits.groups import Pairs
from trainables.limits.rates import Rates

KEPT, BROKEN = -1, 1  # the claim: the sign of the true excess
_AGAINST = 2 / 3  # of a row; with a half, a rare group's limit is met wrongly in 5.5% of samples
_EDGE = 1e-14


def pair_tails(rates: Rates, pairs: Pairs, is_ratio: bool, limits: Array, claim: int) -> Array:
    """Limits × pairs: the chance of rates that speak so much for the claim, if the pair's truth is on the limit.

    The truth is taken to lie between a pair's estimates, so a claim is as weak as its weakest.
    """
    of_estimates = [_pair_tails(each, pairs, is_ratio, limits, claim) for each in (rates, *rates.beside.values())]
    return np.asarray(np.max(of_estimates, axis=0))


def _pair_tails(rates: Rates, pairs: Pairs, is_ratio: bool, limits: Array, claim: int) -> Array:
    limits = limits.clip(1e-9, 1 - 1e-9)[:, None]
    factor, allowance = (limits, 0.0) if is_ratio else (1.0, limits)
    first_trials, second_trials = (rates.trials[groups].clip(1e-9) for groups in (pairs.first, pairs.second))

    first = (rates.values[pairs.first] - claim * _AGAINST / first_trials).clip(0, 1)
    second = (rates.values[pairs.second] + claim * _AGAINST / second_trials).clip(0, 1)

    on_the_limit = _likeliest_at_ratio if is_ratio else _likeliest_at_gap
    first_fitted = on_the_limit(first, first_trials, second, second_trials, limits)
    second_fitted = factor * first_fitted - allowance
    excess = factor * first - second - allowance
    deviance = _deviance(first, first_trials, first_fitted) + _deviance(second, second_trials, second_fitted)
    if overlap := rates.overlap:
        # Such rates are no two binomials. Each varies as its rows show, or as it would on the limit, if that is more.
        first_variance = np.maximum(overlap.spreads[pairs.first], first_fitted * (1 - first_fitted)) / first_trials
        second_variance = np.maximum(overlap.spreads[pairs.second], second_fitted * (1 - second_fitted)) / second_trials
        errors = rates.joint_errors(pairs, factor**2 * first_variance, second_variance).clip(_EDGE)
        is_shared = overlap.is_shared[pairs.first] | overlap.is_shared[pairs.second]
        deviance = np.where(is_shared, (excess / errors) ** 2, deviance)
    tails = _tail(claim * excess, deviance)
    return np.where(pairs.within(rates.trials > 0), tails, 1.0)


def share_tails(rates: Rates, limits: Array, claim: int) -> Array:
    """Limits × rates: the same for a ceiling on each rate."""
    trials = rates.trials.clip(1e-9)
    shares = (rates.values - claim * _AGAINST / trials).clip(0, 1)
    return _tail(claim * (shares - limits[:, None]), _deviance(shares, trials, limits[:, None]))


def _tail(toward_claim: Array, deviance: Array) -> Array:
    return np.asarray(ndtr(-np.sign(toward_claim) * np.sqrt(deviance.clip(0))))


def _deviance(rate: Array, trials: Array, fitted: Array) -> Array:
    fitted = fitted.clip(_EDGE, 1 - _EDGE)
    return np.asarray(2 * trials * (rel_entr(rate, fitted) + rel_entr(1 - rate, 1 - fitted)))


def _likeliest_at_gap(first: Array, first_trials: Array, second: Array, second_trials: Array, gap: Array) -> Array:
    """The likeliest first rate if it exceeds the second by `gap`: a cubic's root (Farrington and Manning, 1990)."""
    weight = first_trials / (first_trials + second_trials)
    mean = weight * first + (1 - weight) * second
    square = -(1 + mean + gap * (1 + weight))
    linear = mean + gap * (1 + weight * (gap + 2 * first))
    constant = -weight * first * gap * (1 + gap)

    radius = np.sqrt((square**2 / 9 - linear / 3).clip(_EDGE))
    cosine = (square**3 / 27 - square * linear / 6 + constant / 2) / radius**3
    root = 2 * radius * np.cos((np.pi + np.arccos(cosine.clip(-1, 1))) / 3) - square / 3
    return np.asarray(root.clip(gap, 1))


def _likeliest_at_ratio(first: Array, first_trials: Array, second: Array, second_trials: Array, ratio: Array) -> Array:
    """The same if the second is `ratio` times the first: a quadratic's smaller root (Miettinen and Nurminen, 1985)."""
    first_hits, second_hits = first * first_trials, second * second_trials
    square = ratio * (first_trials + second_trials)
    linear = first_trials + second_hits + ratio * (second_trials + first_hits)
    hits = first_hits + second_hits
    return np.asarray(2 * hits / (linear + np.sqrt((linear**2 - 4 * square * hits).clip(0))))
