"""Bins and the solver, against worked examples and scikit-learn."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.linear_model import LogisticRegression, Ridge

from trainables.data.encoder import Encoder, Feature
from trainables.data.table import Column
from trainables.limits.groups import Pairs
from trainables.limits.kinds import Limit
from trainables.model.calibration import UNCHANGED
from trainables.model.points import Bins, PointScale
from trainables.scorecard.binning import fine_bins, merged
from trainables.scorecard.design import Design, Shape, Taught
from trainables.scorecard.fitting import fit
from trainables.scorecard.pulling import Pull, SmoothRates

ENCODER = Encoder((Feature(Column("x", "number"), False), Feature(Column("z", "number"), False)))
X, Z = Bins("x", (-1.0, 0.0, 1.0)), Bins("z", (0.0,))


def taught(rows=6000):
    random = np.random.default_rng(0)
    cells = random.normal(size=(rows, 2)).astype(np.float32)
    chances = 1 / (1 + np.exp(np.abs(cells[:, 0] - 0.5) - cells[:, 1]))
    return Taught(ENCODER, cells, (random.random(rows) < chances).astype(float), random.uniform(0.5, 1.5, rows))


def one_hot(cells):
    return np.hstack([np.eye(len(bins))[bins.of(ENCODER, cells)] for bins in (X, Z)])


def edges_of(values):
    return fine_bins(Encoder(ENCODER.features[:1]), np.array(values, np.float32)[:, None], 10)[0].edges


def test_a_free_card_is_a_logistic_regression_on_its_bins():
    rows = taught()
    design = Design(rows, [Shape(X, "free"), Shape(Z, "free")])
    theirs = LogisticRegression(C=1e4, tol=1e-8).fit(one_hot(rows.cells), rows.chances, rows.weights)
    assert design.logits(fit(design)) == pytest.approx(theirs.decision_function(one_hot(rows.cells)), abs=0.02)


def test_a_direction_pools_the_bins_that_go_against_it():
    design = Design(taught(), [Shape(X, "rising"), Shape(Z, "falling")])
    of_x, of_z = (each.points for each in design.card(fit(design), UNCHANGED, PointScale(500, 20)).characteristics)
    assert of_x[0] < of_x[1] < of_x[2] == of_x[3]
    assert of_z == (0, 0, 0)


def test_whole_points_stay_within_rounding_of_the_logits():
    rows, scale = taught(), PointScale(500, 20)
    design = Design(rows, [Shape(X, "free"), Shape(Z, "rising")])
    parameters = fit(design)
    points = design.card(parameters, np.array([2.0, -1.0]), scale).total(ENCODER, rows.cells)
    assert points == pytest.approx(500 + 20 * (2 * design.logits(parameters) - 1) / np.log(2), abs=1.5)


def test_groups_are_inferred_by_ridge_regression():
    rows = taught()
    known, members = rows.cells[:500], (rows.cells[:500] > 0.3).astype(float)
    ours = Design(rows, [Shape(X), Shape(Z)]).expected(known, members, rows.weights[:500])
    theirs = Ridge(alpha=30).fit(one_hot(known), members, rows.weights[:500])
    assert ours == pytest.approx(theirs.predict(one_hot(rows.cells)), abs=1e-6)


@pytest.mark.parametrize("limit", [Limit(min_ratio=0.8), Limit(max_eo=0.1, max_fpr=0.1)])
def test_the_pull_has_the_slope_that_it_claims(limit):
    random = np.random.default_rng(1)
    rows, logits = taught(40), random.normal(size=40)
    smooth = SmoothRates.of(rows, random.dirichlet([1, 1, 1], 40), Pairs.of_all(3), limit.bounds, logits, 0.2)
    excesses = random.normal(0, 0.1, (len(limit.bounds), 6))
    pull = Pull.idle(smooth, limit.bounds, holds_share=True).aimed(logits, 0.2, excesses)
    moved = logits + random.normal(0, 0.1, 40)
    assert pull(moved)[1] == pytest.approx(approx_fprime(moved, lambda each: pull(each)[0], 1e-7), abs=1e-5)


def test_where_most_outcomes_are_good_the_best_still_cost_far_more_to_refuse_than_the_middling():
    logits = np.linspace(1, 5, 100)
    rows = Taught(ENCODER, np.zeros((100, 2)), 1 / (1 + np.exp(-logits)), np.ones(100))
    worth = SmoothRates.of(rows, np.ones((100, 2)), Pairs.of_all(2), Limit(max_dp=0.1).bounds, logits, 2.2).worth
    assert worth[0] < 0 < 5 * worth[70] < worth[85]


def test_edges_are_round_and_leave_no_bin_nearly_empty():
    incomes = np.random.default_rng(0).lognormal(10.7, 0.5, 5000).round(2)
    edges = edges_of(incomes)
    assert len(edges) > 12 and all(edge % 500 == 0 for edge in edges)
    assert np.bincount(np.searchsorted(edges, incomes, "right")).min() >= 10


@pytest.mark.parametrize(
    ("values", "edges"),
    [
        ([0] * 970 + [1] * 30, (1.0,)),
        ([0] * 995 + [1] * 5, ()),
        ([0.6, 0.7, 0.8] * 100, (0.7, 0.8)),
        ([-3, -2e-9, 4e12] * 100, (-1.0, 0.0)),
        ([7] * 100, ()),
    ],
)
def test_edges_of_awkward_columns(values, edges):
    assert edges_of(values) == edges


@pytest.mark.parametrize(("negative", "codes"), [([-9, -8, -7], (-9, -8, -7)), ([-2, -1], ()), ([-7.5], ())])
def test_small_negative_codes_get_bins_of_their_own(negative, codes):
    cells = np.array([*negative, *range(12)] * 20, np.float32)[:, None]
    assert fine_bins(Encoder(ENCODER.features[:1]), cells, 10)[0].codes == codes


def test_merging_joins_what_scores_alike_and_keeps_categories_apart_while_there_is_room():
    bins = Bins("x", (1.0, 2.0, 3.0), categories=(("a",), ("b",), ("c",), ("d",)))
    logits = np.array([0, 0.01, 1, 2, 5, 0, 5, 3, 0, 0])
    found = merged(bins, logits, np.ones(10), most=4, alike=0.05)
    assert (found.edges, found.categories) == ((2.0, 3.0), (("b",), ("d",), ("a",), ("c",)))
    assert merged(bins, logits, np.ones(10), most=1, alike=0.05).categories == (("b",), ("a", "c", "d"))
