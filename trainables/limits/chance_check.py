"""What the rows of known group say of the chances: whether they are calibrated, and enclose the truth."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from trainables.counts.chances import SQUARED_WEIGHT, WEIGHT, unmixing
from trainables.data.table import Array
from trainables.limits.chance_record import ChanceCalibration
from trainables.limits.confidence import ALLOWED_RISK
from trainables.limits.groups import Pairs
from trainables.limits.rates import Rates

_TOLERATED_ERROR = 0.1  # of a calibration, as a share of what was expected
_TOLERATED_EXCESS = 0.05  # of a difference beyond both estimates, as a share of the rarer decision's rate
_FEWEST_TRIALS = 10


def check_calibration(known: Array, names: Sequence[str]) -> tuple[ChanceCalibration, ...]:
    """`known` holds the `chance_sums` of each true group.

    Both estimates need two things of a group's chances: that they sum to its size, and are as sharp as they claim.
    """
    weights, squares = known[:, WEIGHT, :-1, :-1], known[:, SQUARED_WEIGHT, :-1, :-1]
    total, enough = weights.sum(), _errors_beyond_luck(4 * len(names))
    found = []
    for group, name in enumerate(names):
        members, expected = weights[group].sum(), weights[:, group].sum()
        variance = squares[:, group].sum() - squares[:, group, group].sum()  # Σ b·(1 − b)
        is_off = abs(members - expected) > max(enough * np.sqrt(max(variance, 0)), _TOLERATED_ERROR * expected)
        is_off &= max(members, expected) ** 2 >= _FEWEST_TRIALS * max(squares[group].sum(), squares[:, group].sum())

        own = float(weights[group, group].sum() / members) if members else None
        expected_own = float(weights[:, group, group].sum() / expected) if expected else None
        if own is not None and expected_own is not None and members**2 >= _FEWEST_TRIALS * squares[group].sum():
            own_squares = squares[group]
            scatter = own_squares[group, group] - 2 * own * own_squares[group].sum() + own**2 * own_squares.sum()
            error = np.sqrt(max(scatter, 0)) / members
            is_off |= abs(own - expected_own) > max(enough * error, _TOLERATED_ERROR * expected_own)
        shares = float(expected / total), float(members / total)
        found.append(ChanceCalibration(name, *shares, expected_own, own, calibrated=not is_off))
    return tuple(found)


def contradicts_assumption(labels: Sequence[tuple[Array, Array]]) -> bool:
    """Whether any two groups' true difference lies clearly to one side of both its estimates, on the same rows.

    Each label has `ChanceCells.added_up` of everyone, and of those whom the rate counts.
    """
    return any(_contradicts(everyone[:, :-1], counted[:, :-1], len(labels)) for everyone, counted in labels)


def _contradicts(everyone: Array, counted: Array, labels: int) -> bool:
    rates = Rates.joined([_three_ways(*of_crossed) for of_crossed in zip(everyone, counted, strict=True)])
    assert rates.overlap
    deviations = np.sqrt(np.where(rates.trials > 0, rates.variances, 0))
    covariances = (rates.overlap.correlations + np.eye(len(deviations))) * np.outer(deviations, deviations)
    # Each is groups: the places of the true rates, of the weighted ones, and of the regression's.
    true, *estimates = np.arange(len(deviations)).reshape(len(counted), 3, -1).swapaxes(0, 1).reshape(3, -1)
    is_told = np.min([rates.trials[each] for each in (true, *estimates)], axis=0) >= _FEWEST_TRIALS
    pairs = Pairs.of_all(len(true)).among(is_told)
    if len(pairs) == 0:
        return False

    is_beyond = np.ones(len(pairs), bool)
    signs, tolerated = np.array([1, -1, -1, 1]), _TOLERATED_EXCESS * min(rates.overall, 1 - rates.overall)
    for estimate in estimates:
        places = np.array([true[pairs.first], true[pairs.second], estimate[pairs.first], estimate[pairs.second]]).T
        errors = np.sqrt((covariances[places[:, :, None], places[:, None]] @ signs @ signs).clip(0))
        least = np.maximum(_errors_beyond_luck(len(pairs) * labels) * errors, tolerated + 1e-9)
        is_beyond &= rates.values[places] @ signs > least
    return bool(is_beyond.any())


def _three_ways(everyone: Array, counted: Array) -> Rates:
    """The groups' true rates, then the weighted ones, then the regression's. Rows without chances count in none."""
    count = len(counted)
    of_all = everyone.sum(axis=(0, 1))[:, :-1, :-1]
    unmixed = unmixing(of_all[WEIGHT], of_all[SQUARED_WEIGHT])
    # For each true group, the matrix from a row's chances to its three kinds of share. Chances sum to 1.
    matrices = np.array(
        [np.vstack([np.outer(own, np.ones(count)), np.eye(count), unmixed.matrix]) for own in np.eye(count)]
    )
    refused, selected = np.einsum("kgb,kdb->dg", matrices, counted[:, :, WEIGHT, :-1, -1])
    squares = matrices[:, None] @ counted[:, :, SQUARED_WEIGHT, :-1, :-1] @ matrices[:, None].swapaxes(2, 3)
    of_refused, of_selected = squares.sum(axis=0)
    rates = Rates.of_shares(refused + selected, selected, of_refused + of_selected, of_selected)
    return rates.doubting(np.pad(unmixed.untold > 0, (2 * count, 0)))


def _errors_beyond_luck(comparisons: int) -> float:
    return float(-ndtri(ALLOWED_RISK / comparisons))
