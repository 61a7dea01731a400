"""Counted rows whose attributes are judged apart, or are known only by their chances."""

import numpy as np
import pytest

from trainables.counts.chances import ChanceCells, chance_sums
from trainables.counts.tallies import count, from_counts
from trainables.data.chances import ChanceColumns
from trainables.data.group_options import Source
from trainables.limits.chances import CountedChances
from trainables.limits.confidence import risk
from trainables.limits.counted import CountedGroups, judge_limit
from trainables.limits.kinds import KINDS, Limit
from trainables.limits.sentences import ASSUMPTION, describe_limit

FOUR_FIFTHS = Limit(min_ratio=0.8)


def people(random, rows, shares=(0.7, 0.3), sharpness=1.5):
    """Calibrated chances, and the true groups that follow them."""
    chances = random.dirichlet(np.array(shares) * sharpness, rows)
    return chances, (chances.cumsum(1) < random.random((rows, 1))).sum(1).clip(max=len(shares) - 1)


def tallies_by(codes, decisions, names):
    counts = count(decisions[:, None].astype(int), np.full((len(codes), 1), -1), codes, len(names))
    return from_counts(counts, ["y"], names)


def counted(chances, decisions, known=None, targets=None, weights=None, crossed=None):
    rows, groups = chances.shape
    given = [(decisions, 0), (targets, -1), (known, -1), (crossed, 0)]
    keys = np.column_stack([np.full(rows, other) if each is None else each for each, other in given]).astype(int)
    _, first, cells = np.unique((keys + 1) @ [1, 10, 100, 1000], return_index=True, return_inverse=True)
    weights = np.ones(rows) if weights is None else weights
    sums = chance_sums(cells, len(first), chances, [np.ones(rows), weights, weights**2])
    names = tuple("abcdef"[:groups])
    source = Source(() if crossed is None else ("sex",), ChanceColumns("race", names, names))
    return CountedChances(source, {"y": ChanceCells(sums, *keys[first].T)}, () if crossed is None else ("F", "M"))


def judged(chances, decisions, limit=FOUR_FIFTHS, **more):
    everyone = tallies_by(np.zeros(len(decisions), int), decisions, ["all"])
    return judge_limit(everyone, limit, 30, attributes=[counted(chances, decisions, **more)])


def test_the_estimates_are_the_weighted_mean_and_least_squares():
    import statsmodels.api as sm

    random = np.random.default_rng(0)
    chances, groups = people(random, 20_000, (0.6, 0.3, 0.1))
    decisions, weights = random.random(20_000) < np.array([0.5, 0.4, 0.45])[groups], random.uniform(0.5, 2, 20_000)
    found = counted(chances, decisions, weights=weights)
    fitted = sm.WLS(decisions.astype(float), chances, weights).fit(cov_type="HC0")
    report = found.report().groups
    assert [each.regression.rate for each in report] == pytest.approx(fitted.params)
    assert [each.weighted.rate for each in report] == pytest.approx(weights * decisions @ chances / (weights @ chances))

    measurement = found.measure(KINDS["min-ratio"])
    errors = measurement.labels[0].errors(measurement.pairs, FOUR_FIFTHS.bounds[0])
    contrasts = 0.8 * np.eye(3)[measurement.pairs.first] - np.eye(3)[measurement.pairs.second]
    assert errors == pytest.approx(np.sqrt(np.diag(contrasts @ fitted.cov_params() @ contrasts.T)), rel=0.02)


def test_a_disparity_that_the_weighted_rates_hide_is_not_met_and_not_missed():
    random = np.random.default_rng(1)
    chances, groups = people(random, 40_000, sharpness=4)
    found = judged(chances, random.random(40_000) < np.array([0.6, 0.3])[groups])
    (race,) = found.attributes
    assert race.weighted.interval[0] > 0.8 > race.regression.interval[1]
    assert race.regression.gap == pytest.approx(0.5, abs=0.05)
    assert found.verdict == "undetermined"
    assert found.interval == (race.regression.interval[0], race.weighted.interval[1])
    assert ASSUMPTION in describe_limit(found)


@pytest.mark.parametrize(("rates", "verdict"), [((0.6, 0.57), "met"), ((0.6, 0.1), "missed")])
def test_both_estimates_can_agree(rates, verdict):
    random = np.random.default_rng(2)
    chances, groups = people(random, 20_000)
    assert judged(chances, random.random(20_000) < np.array(rates)[groups]).verdict == verdict


@pytest.mark.parametrize(("rows", "rate"), [(1500, 0.5), (6000, 0.25), (1000, 0.95)])
def test_on_the_limit_it_is_seldom_met(rows, rate):
    random, met = np.random.default_rng(3), []
    for _ in range(400):
        chances, groups = people(random, rows)
        decisions = random.random(rows) < rate * np.array([1, 0.8])[groups]
        measurement = counted(chances, decisions).measure(KINDS["min-ratio"])
        met.append(risk(measurement.labels, measurement.pairs, FOUR_FIFTHS.bounds[0]) <= 0.05)
    assert 0.01 < np.mean(met) <= 0.065


@pytest.mark.parametrize("by", ["chances of 0 and 1", "true groups"])
def test_groups_that_are_sure_after_all_get_the_plain_verdict(by):
    random = np.random.default_rng(4)
    chances, groups = people(random, 900, (0.6, 0.3, 0.1))
    decisions = random.random(900) < 0.5
    found = judged(chances, decisions, known=groups) if by == "true groups" else judged(np.eye(3)[groups], decisions)
    plain = judge_limit(tallies_by(groups, decisions, "abc"), FOUR_FIFTHS, 30)
    assert (found.gap, *found.interval) == pytest.approx((plain.gap, *plain.interval), abs=1e-5)


def test_chances_that_never_vary_confirm_nothing():
    random = np.random.default_rng(5)
    chances, decisions = np.tile([0.7, 0.3], (50_000, 1)), random.random(50_000) < 0.5
    assert judged(chances, decisions).verdict == "undetermined"
    assert "vary too little" in counted(chances, decisions).report().warnings()[0]


@pytest.mark.parametrize(("sharpness", "warnings"), [(0.5, 0), (8, 1)])
def test_training_on_weak_chances_is_warned_of(sharpness, warnings):
    random = np.random.default_rng(13)
    chances, _ = people(random, 5000, (0.9, 0.1), sharpness)
    assert len(counted(chances, random.random(5000) < 0.5).report().training_warnings()) == warnings


def test_a_few_rows_of_unknown_group_do_not_spoil_the_known_ones():
    random = np.random.default_rng(6)
    chances, groups = people(random, 10_000, (0.6, 0.3, 0.1))
    chances[:4] = chances[0] + 1e-4 * np.array([[1, -1, 0], [0, 1, -1], [0, 0, 0], [-1, 0, 1]])
    groups[:4] = -1
    assert judged(chances, random.random(10_000) < 0.5, known=groups).verdict == "met"


def test_favouring_the_known_rows_does_not_cover_for_the_others():
    random = np.random.default_rng(7)
    chances, groups = people(random, 100_000, sharpness=5)
    is_known = random.random(100_000) < 0.3
    decisions = random.random(100_000) < np.where(groups == 0, 0.5, np.where(is_known, 0.55, 0.25))
    (race,) = judged(chances, decisions, known=np.where(is_known, groups, -1)).attributes
    assert race.regression.gap == pytest.approx(0.68, abs=0.04)


def test_error_rates_are_unmixed_with_the_shares_of_everyone():
    random = np.random.default_rng(8)
    chances, groups = people(random, 200_000)
    targets = random.random(200_000) < np.array([0.7, 0.2])[groups]
    decisions = random.random(200_000) < np.where(targets, np.array([0.8, 0.6])[groups], 0.1)
    (race,) = judged(chances, decisions, Limit(max_eo=0.1), targets=targets).attributes
    assert race.weighted.gap < 0.1
    assert race.regression.gap == pytest.approx(0.2, abs=0.025)


def test_chances_divide_each_sure_group():
    random = np.random.default_rng(9)
    chances, groups = people(random, 60_000)
    sex = random.integers(-1, 2, 60_000)
    found = counted(chances, random.random(60_000) < np.where((sex == 0) & (groups == 1), 0.2, 0.5), crossed=sex)
    rates = {each.name: each.regression.rate for each in found.report().groups}
    assert rates == pytest.approx({"F & a": 0.5, "F & b": 0.2, "M & a": 0.5, "M & b": 0.5}, abs=0.03)
    assert found.without_group()[0] == (sex < 0).sum()


def test_honest_chances_pass_their_check_and_flattened_ones_do_not():
    random, alarms = np.random.default_rng(10), []
    for _ in range(100):
        chances, groups = people(random, 1000, (0.6, 0.3, 0.1))
        decisions = random.random(1000) < np.array([0.6, 0.4, 0.5])[groups]
        check = counted(chances, decisions, known=groups).report().check
        alarms.append([not check.calibrated, not check.assumption_holds])
    assert np.mean(alarms, axis=0).max() <= 0.07
    (warning,) = counted((chances + chances.mean(0)) / 2, decisions * 0, known=groups).report().warnings()
    assert "not calibrated" in warning


def test_known_rows_that_contradict_the_assumption_take_met_away():
    random = np.random.default_rng(11)
    chances, groups = people(random, 40_000)
    # Being in the group hurts, and seeming to be in it helps just enough to hide that.
    decisions = random.random(40_000) < 0.5 - 0.35 * groups + 0.35 * chances[:, 1]
    assert judged(chances, decisions).verdict == "met"
    known = np.where(random.random(40_000) < 0.05, groups, -1)
    found = judged(chances, decisions, known=known)
    assert found.verdict == "undetermined"
    assert found.attributes[0].known.gap < 0.7
    assert "assumption fails" in counted(chances, decisions, known=known).report().warnings()[0]


def test_attributes_apart_get_one_verdict_and_a_breach_among_their_intersections_is_named():
    random = np.random.default_rng(12)
    sex, race = random.integers(0, 2, 9000), random.integers(-1, 2, 9000)
    decisions = random.random(9000) < np.where(race < 0, 0.5, np.where(sex == race, 0.35, 0.65))
    cells = tallies_by(np.where(race < 0, -1, 2 * sex + race), decisions, ["F & a", "F & b", "M & a", "M & b"])
    apart = [
        CountedGroups("sex", tallies_by(sex, decisions, "FM")),
        CountedGroups("race", tallies_by(race, decisions, "ab")),
    ]
    found = judge_limit(cells, FOUR_FIFTHS, 30, columns=("sex", "race"), attributes=apart)
    assert found.verdict == "met"
    assert [each.name for each in found.attributes] == ["sex", "race"]
    assert found.interval[0] <= min(each.interval[0] for each in found.attributes)
    assert found.intersection.lowest in ("F & a", "M & b")
    assert [text for text in found.caveats if text.startswith("By 'race'")] == list(found.caveats)
    assert judge_limit(cells, FOUR_FIFTHS, 30).verdict == "missed"


def test_small_intersections_point_to_separately():
    codes = np.repeat([0, 1, 2, 3], [2000, 2000, 2000, 12])
    cells = tallies_by(codes, np.arange(len(codes)) % 2, "abcd")
    assert "--separately" in " ".join(describe_limit(judge_limit(cells, FOUR_FIFTHS, 30, columns=("sex", "race"))))
    assert "--separately" not in " ".join(describe_limit(judge_limit(cells, FOUR_FIFTHS, 30, columns=("race",))))


def test_estimates_on_either_side_of_the_limit_ask_for_no_more_rows():
    random = np.random.default_rng(13)
    chances, groups = people(random, 60_000)
    decisions = random.random(60_000) < np.array([0.5, 0.35])[groups]
    said = " ".join(describe_limit(judged(chances, decisions)))
    assert "sharper chances" in said and "More rows" not in said
