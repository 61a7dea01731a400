"""Measuring a run's `Baseline`. No decision depends on it, so the test rows count too."""

import numpy as np

from trainables.conclusions.conclusion import Conclusion
from trainables.data.rarity import FEWEST_PEOPLE, people_by_code, people_in, rounded
from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import squared_by_unit
from trainables.model.baseline import GROUP_ERROR, Baseline, Ranking, Slices, bands_of, places_among, rank
from trainables.model.calibration import fit_logistic
from trainables.model.layers import sigmoid
from trainables.results.predictions import Predictions

_MOST_BANDS = 10
_MOST_GROUPS = 24
_MOST_ROWS = 50_000  # of each split
_SHARE_DECIMALS = 3
_DECIMALS = 4
# How far each term may be from perfect calibration before any label is seen: standard deviations of a logit.
_SLOPE, _BAND, _SELECTED, _INTERCEPT = 0.5, 0.2, 0.2, 3.0
_STAND_IN_ERROR = 0.1  # likewise, and no labels remove it: cross-fitted scores are not quite the model's own


def baseline_of(conclusion: Conclusion) -> Baseline:
    problem = conclusion.problem
    split = problem.split
    validation, test = (
        conclusion.predictions(rows[:: len(rows) // _MOST_ROWS + 1]) for rows in (split.validation, split.test)
    )
    everyone = Predictions.joined([validation, test])
    edges = _edges(_probabilities(everyone), people_in(np.ones(len(everyone.groups), bool), everyone.units))
    bands = bands_of(_probabilities(everyone), edges)
    people = np.bincount(bands)
    is_a_sample = problem.sampling is None or problem.sampling.finding.random
    with_label = np.bincount(bands, everyone.targets[:, 0] != UNLABELLED) / people
    unseen_shares = np.zeros(len(people)) if is_a_sample else 1 - with_label / (with_label.max() or 1)

    labelled = test = _labelled(test)
    if problem.table.parts is None:  # a user's own test rows may be another population, and then they alone count
        labelled = Predictions.joined([_labelled(conclusion.unseen().predictions), test])
    groups = _largest_groups(labelled, len(problem.table.groups.names))
    places = places_among(groups, labelled.groups)
    in_groups = np.bincount(places, _weights(labelled), len(groups) + 1)
    coefficients, factor = _regress(labelled, edges, places, len(groups) + 1)
    return Baseline(
        rows=len(bands),
        edges=edges,
        shares=_as_stored(people / people.sum(), _SHARE_DECIMALS),
        labelled_rows=len(places),
        unseen_shares=_as_stored(unseen_shares, _SHARE_DECIMALS),
        groups=groups,
        group_shares=_as_stored(in_groups / (in_groups.sum() or 1), _SHARE_DECIMALS),
        coefficients=_as_stored(coefficients),
        spread=tuple(_as_stored(row[: place + 1]) for place, row in enumerate(factor)),
        ranking=_ranking(test) if is_a_sample else None,
        ranking_of_selected=_ranking(test.take(test.decisions[:, 0] == 1)),
    )


def _labelled(rows: Predictions) -> Predictions:
    return rows.take((rows.targets[:, 0] != UNLABELLED) & (_weights(rows) > 0))


def _weights(rows: Predictions) -> Array:
    return np.ones(len(rows.groups)) if rows.label_weights is None else rows.label_weights.astype(float)


def _probabilities(rows: Predictions) -> Array:
    assert rows.probabilities is not None
    return rows.probabilities[:, 0]


def _edges(probabilities: Array, people: int) -> tuple[float, ...]:
    """About every tenth, to two digits from the nearer end of the scale, so that none is somebody's own."""
    bands = min(max(people // (2 * FEWEST_PEOPLE), 1), _MOST_BANDS)
    quantiles = np.quantile(probabilities, np.arange(1, bands) / bands).tolist()
    edges = np.unique([rounded(each, 2) if each < 0.5 else round(1 - rounded(1 - each, 2), 12) for each in quantiles])
    people_below = np.searchsorted(np.sort(probabilities), edges)
    # Where many people tie, two edges may have nobody between them.
    splits_people = (np.diff(people_below, prepend=0) > 0) & (people_below < len(probabilities))
    return tuple(edges[splits_people].tolist())


def _largest_groups(labelled: Predictions, groups: int) -> tuple[int, ...]:
    people = people_by_code(labelled.groups + 1, labelled.units, groups + 1)[1:]
    largest = np.argsort(-people, kind="stable")[:_MOST_GROUPS]
    return tuple(sorted(largest[people[largest] >= FEWEST_PEOPLE].tolist()))


def _regress(labelled: Predictions, edges: tuple[float, ...], places: Array, groups: int) -> tuple[Array, Array]:
    """The coefficients, and the Cholesky factor of their covariance by Laplace's approximation."""
    bands = len(edges) + 1
    shape = (bands, groups, 2)
    probabilities, weights = _probabilities(labelled), _weights(labelled)
    slices = np.ravel_multi_index((bands_of(probabilities, edges), places, labelled.decisions[:, 0]), shape)
    occurring, of_row = np.unique(slices, return_inverse=True)
    amounts = (weights, weights * probabilities, weights * labelled.targets[:, 0])
    totals, predicted, positive = (np.bincount(of_row, each) for each in amounts)
    sizes = totals**2 / np.bincount(of_row, squared_by_unit(weights, labelled.units))

    band, place, selected = np.unravel_index(occurring, shape)
    terms = Slices(predicted / totals, band, np.eye(groups)[place], selected).terms(bands)
    terms[:, (terms != 0).T @ sizes < FEWEST_PEOPLE] = 0  # its coefficient would tell of a few people's outcomes
    deviations = np.repeat([_SLOPE, _BAND, GROUP_ERROR, _SELECTED, _INTERCEPT], [1, bands, groups, groups + 1, 1])
    calibrated = np.eye(len(deviations))[0]
    coefficients = fit_logistic(terms[:, :-1], positive / totals, calibrated, deviations**-2, sizes)
    chances = sigmoid(terms @ coefficients)
    curvature = (terms.T * (sizes * chances * (1 - chances))) @ terms + np.diag(deviations**-2)
    covariance = np.linalg.inv(curvature)
    covariance[-1, -1] += _STAND_IN_ERROR**2
    return coefficients, np.linalg.cholesky(covariance)


def _ranking(test: Predictions) -> Ranking | None:
    weights = _weights(test)
    squares = squared_by_unit(weights, test.units)
    return rank(test.scores[:, 0], test.targets[:, 0], _probabilities(test), weights, squares)


def _as_stored(values: Array, decimals: int = _DECIMALS) -> tuple[float, ...]:
    return tuple(np.round(values, decimals).tolist())
