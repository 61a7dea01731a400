import numpy as np
import pytest
from scipy.stats import norm
from statsmodels.stats.proportion import confint_proportions_2indep

from trainables.limits import confidence
from trainables.limits.judge import Measurement, weigh
from trainables.limits.kinds import KINDS, Bound, Limit
from trainables.limits.pool import Counting, Pool
from trainables.limits.prices import fit_rule

GAP = Bound(KINDS["max-dp"], 0.05)


def rates_of(selected, sizes):
    codes = np.repeat(np.arange(len(sizes)), sizes)
    decisions = np.concatenate([np.arange(size) < count for count, size in zip(selected, sizes, strict=True)])
    return Counting(codes, len(sizes), np.ones(len(codes)), np.ones(len(codes))).rates(decisions)


def weighed(selected, sizes, bound=GAP):
    names = tuple("abcd"[: len(sizes)])
    rates = {"y": rates_of(selected, sizes)}
    measurement = Measurement(rates, names, sum(sizes), np.array(sizes), "rows", np.array([sizes]), 1.0)
    return weigh(measurement, bound, 0.05, trivial=False)


def test_the_bound_of_two_groups_is_agresti_and_caffos():
    expected = confint_proportions_2indep(900, 2000, 1100, 3000, method="agresti-caffo", alpha=0.1)[1]
    assert weighed((900, 1100), (2000, 3000)).bound == pytest.approx(expected, abs=2e-4)


def test_a_pair_far_inside_the_limit_adds_no_risk():
    two, three = rates_of((4000, 4400), (10_000,) * 2), rates_of((4000, 4400, 4200), (10_000,) * 3)
    assert confidence.risk([three], GAP) == pytest.approx(confidence.risk([two], GAP), rel=0.01)
    assert confidence.risk([two], GAP) == pytest.approx(norm.sf(0.01 / np.sqrt(0.4864 / 10_000)), rel=0.01)


@pytest.mark.parametrize(
    ("selected", "sizes", "verdict"),
    [
        ((3000, 3200), (10_000,) * 2, "met"),
        ((3000, 4000), (10_000,) * 2, "missed"),
        ((30, 30), (100,) * 2, "undetermined"),
    ],
)
def test_the_verdict(selected, sizes, verdict):
    assert weighed(selected, sizes).verdict == verdict


def test_the_rows_that_it_asks_for_are_enough_and_not_far_too_many():
    sizes = np.array([9000, 6000, 200])
    evidence = weighed(0.4 * sizes, sizes)
    assert evidence.too_small == {"c": 200} and evidence.judged_groups.verdict == "met"
    more = np.array([evidence.more_needed.get(name, 0) for name in "abc"])
    assert weighed(0.4 * (sizes + more), sizes + more).verdict == "met"
    assert weighed(0.4 * (sizes + more // 2), sizes + more // 2).verdict == "undetermined"


@pytest.mark.parametrize("limit", [Limit(max_dp=0.08), Limit(min_ratio=0.8)], ids=["gap", "ratio"])
@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.4, 0.3, 0.15, 0.15)], ids=["two", "four"])
def test_met_comes_nearly_always_and_is_seldom_wrong(limit, shares):
    """Each group's logits are normal, so a rule's true rates are known exactly."""
    means, (bound,) = np.linspace(-1.0, 0.6, len(shares)), limit.bounds
    excesses = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        codes = random.choice(len(shares), 6000, p=shares)
        scores = 1 / (1 + np.exp(-random.normal(means[codes])))
        pool = Pool.of_plain_rows(scores, np.eye(len(shares))[codes], codes)
        rule = fit_rule(pool, limit, pool.mean_score)
        if confidence.risk([pool.selection.rates(rule.selects(scores, pool.chances))], bound) <= 0.05:
            cutoffs = rule.threshold + rule.prices
            truth = norm.sf(np.log(cutoffs / (1 - cutoffs)) - means)
            excesses.append(bound.excess(truth.min() / truth.max() if limit.min_ratio else np.ptp(truth)))
    assert len(excesses) >= 58 and np.sum(np.array(excesses) > 0) <= 4
    assert np.max(excesses) > -0.1 * bound.value  # and the limit's room is used
