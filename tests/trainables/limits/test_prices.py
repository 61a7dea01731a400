from dataclasses import replace

import numpy as np
import pytest
from fairlearn import metrics
from scipy.optimize import linprog
from scipy.stats import norm
from sklearn.metrics import balanced_accuracy_score

from opda_cli import FairSSLClassifier
from tests.helpers import loans, read_frame, train
from trainables.config import RunConfig
from trainables.limits import shortlist
from trainables.limits.confirmation import confirm
from trainables.limits.error_rates import Outcomes
from trainables.limits.judge import Judge
from trainables.limits.kinds import Limit
from trainables.limits.pool import Pool
from trainables.limits.sample import Sample, Scored
from trainables.limits.setting import set_rule

SHORT = {"training.epochs": 12, "backbone": "blend", "seed": 100}


def scored_people(groups, rows, seed=0):
    """Their scores are their true chances, which leaves the labelled rows nothing to correct."""
    random = np.random.default_rng(seed)
    codes = random.choice(groups, rows, p=(shares := np.arange(1.0, groups + 1)) / shares.sum())
    scores = 1 / (1 + np.exp(-random.normal(np.linspace(-1.5, 0.5, groups)[codes], 1.2)))[:, None]
    nobody = Sample.of_codes(codes[:0], groups).people
    outcomes = Outcomes(scores, nobody, scores[:0], scores[:0])
    return replace(Sample.of_codes(codes, groups), outcomes=outcomes), Scored(scores, np.eye(groups)[codes])


def rule_for(sample, scored, limit):
    return set_rule(sample, scored, limit, np.array([0.4]))


def rates_of(sample, scored, limit):
    selected = rule_for(sample, scored, limit).selects(*scored)[:, 0]
    return selected @ scored.chances / scored.chances.sum(0), selected.mean()


@pytest.mark.parametrize("groups", [2, 5])
@pytest.mark.parametrize(("name", "bound"), [("max-dp", 0.05), ("min-ratio", 0.8), ("max-eo", 0.05), ("max-fpr", 0.05)])
def test_prices_reach_the_optimum_of_the_linear_programme(groups, name, bound):
    sample, scored = scored_people(groups, 3000)
    limit, scores = Limit(**{name.replace("-", "_"): bound}, margin=0), scored.scores[:, 0]
    weights = {"max-eo": scores, "max-fpr": 1 - scores}.get(name, np.ones(3000))
    means = (scored.chances * weights[:, None] / (weights @ scored.chances)).T
    factor, room = (bound, 0) if name == "min-ratio" else (1, bound)
    constraints = [factor * means[a] - means[b] for a in range(groups) for b in range(groups) if a != b]
    best = -linprog(0.4 - scores, constraints, [room] * len(constraints), bounds=(0, 1)).fun
    selected = rule_for(sample, scored, limit).selects(*scored)[:, 0]
    assert (np.array(constraints) @ selected).max() <= room + 0.002
    assert (scores - 0.4) @ selected == pytest.approx(best, rel=0.01)


def test_each_pair_has_its_own_aim_and_the_limit_is_not_wasted():
    sample, scored = scored_people(2, 30_000)
    rates, overall = rates_of(sample, scored, Limit(max_dp=0.05))
    error = np.sqrt(overall * (1 - overall) * (1 / scored.chances.sum(0)).sum())
    assert np.ptp(rates) == pytest.approx(0.05 - 2 * error, abs=0.0015)


def test_many_groups_and_a_budget():
    sample, scored = scored_people(40, 30_000)
    rates, overall = rates_of(sample, scored, Limit(max_dp=0.03, select=0.1))
    assert np.ptp(rates[scored.chances.sum(0) >= 30]) <= 0.03 and 0.095 <= overall <= 0.1


@pytest.mark.parametrize("seed", range(4))
def test_scores_at_0_and_1_still_reach_the_limit(seed):
    random = np.random.default_rng(seed)
    codes = random.choice(4, 16_000, p=(0.76, 0.1, 0.06, 0.08))
    positive = random.random(16_000) < np.array([0.27, 0.18, 0.2, 0.19])[codes]
    scores = np.where(positive, 1 - 1e-4 * random.random(16_000), 2e-3 * random.random(16_000))
    sample, scored = Sample.of_codes(codes, 4), Scored(scores[:, None], np.eye(4)[codes])
    limit = Limit(min_ratio=0.8)
    decisions = set_rule(sample, scored, limit, sample.mean_scores(scored)).selects(*scored)
    assert confirm(Judge(limit), sample, decisions, scored.scores).verdict == "met"
    assert np.mean(decisions[:, 0] == positive) > 0.95


def test_a_limit_that_already_holds_costs_nothing():
    assert rule_for(*scored_people(2, 3000), Limit(max_dp=0.9)).prices is None


@pytest.mark.parametrize("limit", [Limit(max_dp=0.08), Limit(min_ratio=0.8)], ids=["gap", "ratio"])
@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.4, 0.3, 0.15, 0.15)], ids=["two", "four"])
def test_met_comes_nearly_always_and_is_seldom_wrong(limit, shares):
    """Each group's logits are normal, so a rule's true rates are known exactly."""
    means, (bound,) = np.linspace(-1.0, 0.6, len(shares)), limit.bounds
    excesses = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        codes = random.choice(len(shares), 6000, p=shares)
        scored = Scored(1 / (1 + np.exp(-random.normal(means[codes])))[:, None], np.eye(len(shares))[codes])
        sample = Sample.of_codes(codes, len(shares))
        rule = set_rule(sample, scored, limit, sample.mean_scores(scored))
        if confirm(Judge(limit), sample, rule.selects(*scored), scored.scores).verdict == "met":
            cutoffs = rule.bars(np.eye(len(shares)))[:, 0]
            truth = norm.sf(np.log(cutoffs / (1 - cutoffs)) - means)
            excesses.append(bound.excess(truth.min() / truth.max() if limit.min_ratio else np.ptp(truth)))
    assert len(excesses) >= 58 and np.sum(np.array(excesses) > 0) <= 4
    assert np.max(excesses) > -0.1 * bound.value  # and the limit's room is used


@pytest.mark.parametrize(
    ("shares", "selected", "verdict"), [((0.75, 0.25), 0.25, "missed"), ((0.5, 0.47, 0.03), 0.03, "met")], ids=str
)
def test_tied_rows_share_their_decision_and_are_named_as_the_cause(shares, selected, verdict):
    scores = np.repeat(np.linspace(0.1, 0.9, len(shares)), np.multiply(shares, 2000).astype(int))[:, None]
    scores += 1e-16 * (np.arange(2000) % 3)[:, None]  # as a matrix product may leave them
    sample, limit = Sample.of_codes(np.arange(2000) % 2, 2), Limit(select=0.1)
    rule = rule_for(sample, Scored(scores), limit)
    confirmation = confirm(Judge(limit), sample, rule.selects(scores, None), scores - rule.cutoffs)
    assert rule.selects(scores, None).mean() == selected and confirmation.verdict == verdict
    assert "Ties" in confirmation.quota_caveats[0] and f"{selected:.1%}" in confirmation.quota_caveats[0]


@pytest.fixture(scope="module")
def people():
    frame, everyone = loans(40_000, labelled=0.015), loans(40_000, labelled=1)
    return frame.drop(columns=["id", "approved", "applied"]), frame["approved"], everyone["approved"] == "yes"


@pytest.mark.parametrize("dropped", [False, True])
def test_each_limit_holds_on_new_rows_as_fairlearn_measures_it(people, dropped):
    X, y, truth = people
    sex, X, new = X["sex"], X.drop(columns=["sex"] * dropped), slice(20_000, None)
    if dropped:  # something must hint at the group, or no rule could even it out
        X = X.assign(height=np.random.default_rng(0).normal(165 + 13 * (sex == "male"), 7))

    def measured(**limit):
        model = FairSSLClassifier(epochs=12, **limit).fit(X[:20_000], y[:20_000], sex[:20_000])
        said = model.predict(X[new]) == "yes"
        assert balanced_accuracy_score(truth[new], said) > (0.58 if "select" in limit else 0.75)
        return model, {"y_true": truth[new], "y_pred": said, "sensitive_features": sex[new]}

    priced, given = measured(max_dp=0.05)
    assert metrics.demographic_parity_difference(**given) < 0.055 and priced.pool_gap_ > 0.02  # and it is not wasted
    assert 0.79 < metrics.demographic_parity_ratio(**measured(min_ratio=0.8)[1]) < 0.87
    assert metrics.equal_opportunity_difference(**measured(max_eo=0.03)[1]) < 0.05
    budgeted, given = measured(select=0.1, min_ratio=0.8)
    assert 0.088 < given["y_pred"].mean() < 0.103 and metrics.demographic_parity_ratio(**given) > 0.77

    # Probabilities are free of the prices, and true of each group, within two standard errors of its 120 labels.
    chances = priced.calibrated_proba(X[new])[:, 1]
    np.testing.assert_array_equal(chances, budgeted.calibrated_proba(X[new])[:, 1])
    for group in ("female", "male"):
        assert chances[sex[new] == group].mean() == pytest.approx(truth[new][sex[new] == group].mean(), abs=0.07)


def test_the_cost_curve_holds_the_chosen_limit_and_rises_to_no_limit(tmp_path):
    table = read_frame(loans(6000, labelled=0.3), tmp_path).table
    (outcome,) = train(table, RunConfig.from_flat({**SHORT, "controller": {"name": "max-dp", "limit": 0.04}}))
    curve = {point["limit"]: point["balanced_accuracy"] for point in outcome.result["cost_curve"]}
    assert curve[None] - 0.015 > curve[0.04] == pytest.approx(outcome.result["test"]["balanced_accuracy"], abs=0.04)


@pytest.mark.parametrize("limit", [Limit(max_dp=0.05), Limit(min_ratio=0.8), Limit(max_eo=0.1, max_fpr=0.1)])
def test_a_shortlist_gives_the_rule_of_the_whole_pool(limit, monkeypatch):
    sample, scored = scored_people(4, 8000)
    guesses = np.random.default_rng(1).dirichlet(np.ones(4), 8000)
    scored = scored._replace(chances=0.7 * scored.chances + 0.3 * guesses)
    whole = rule_for(sample, scored, limit).prices
    monkeypatch.setattr(shortlist, "_FEWEST_ROWS", 0)
    assert rule_for(sample, scored, limit).prices == pytest.approx(whole, abs=1e-9)

    pool = Pool.of(sample, scored, limit, 0, shrunk=False)
    follower = shortlist.Shortlist(pool, 0.4)
    assert follower.pool_at(whole[:, 0]) is pool
    assert len(follower.pool_at(whole[:, 0]).scores) < 800
