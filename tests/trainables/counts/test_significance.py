"""The audit's statistics, against SciPy and statsmodels."""

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import proportion_confint, proportions_ztest

from analysis.audit.mantel_haenszel import Fourfold
from trainables.counts.breakdown import group_rates
from trainables.counts.intervals import Proportion
from trainables.counts.significance import fisher_p_value, standard_deviations
from trainables.counts.tallies import Tally


def rates(least=0, most=400):
    counts = st.tuples(st.integers(least, most), st.integers(least, most)).filter(sum)
    return counts.map(lambda pair: Proportion(pair[0], sum(pair)))


def table_of(*pair):
    return [[hits, trials - hits] for hits, trials in pair]


def tally(name, rate):
    selected, rows = map(int, rate)
    return Tally("y", name, rows, selected, positive=0, negative=0, true_positive=0, false_positive=0)


@given(rates(most=6) | rates() | rates(most=200_000), rates(most=6) | rates() | rates(most=200_000))
@example(Proportion(3, 10), Proportion(7, 10))  # the other tail is exactly as likely
@example(Proportion(2_501_000, 5_000_000), Proportion(2_499_000, 5_000_000))
@example(Proportion(40, 50), Proportion(30, 1_000_000))
def test_fishers_test(first, second):
    expected = stats.fisher_exact(table_of(first, second)).pvalue
    assert fisher_p_value(first, second) == pytest.approx(expected, rel=1e-6, abs=1e-290)


@given(rates(), rates())
def test_standard_deviations_and_intervals(first, second):
    assume(0 < first.hits + second.hits < first.trials + second.trials)
    expected, _ = proportions_ztest([first.hits, second.hits], [first.trials, second.trials])
    assert standard_deviations(first, second) == pytest.approx(expected, abs=1e-9)
    found = group_rates([tally("a", first), tally("b", second)], 30)[0]
    assert found.intervals.selection_rate == pytest.approx(proportion_confint(*first, method="wilson"), abs=1e-9)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.lists(st.tuples(rates(most=30), rates(most=30)), min_size=1, max_size=8))
def test_mantel_haenszel(pairs):
    ours = Fourfold.of(pairs)
    theirs = StratifiedTable([table_of(*pair) for pair in pairs])
    assert ours.odds_ratio() == pytest.approx(theirs.oddsratio_pooled, nan_ok=True)
    assert ours.rate_ratio() == pytest.approx(theirs.riskratio_pooled, nan_ok=True)
    if 0 < ours.odds_ratio() < np.inf:
        assert ours.interval() == pytest.approx(theirs.oddsratio_pooled_confint())
        assert ours.p_value() == pytest.approx(theirs.test_null_odds().pvalue, abs=1e-7)
    else:
        assert ours.interval() is None


@given(st.lists(st.tuples(rates(least=4), rates(least=4)), min_size=2, max_size=8))
def test_breslow_day(pairs):
    tables = [table_of(*pair) for pair in pairs]
    thick = [table for table in tables if stats.contingency.expected_freq(table).min() >= 1]
    assume(len(thick) > 1 and StratifiedTable(thick).oddsratio_pooled != 1)  # there statsmodels divides by zero
    expected = StratifiedTable(thick).test_equal_odds(adjust=True).pvalue
    assert Fourfold.of(pairs).homogeneity_p_value() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("sizes", [(3, 40), (10, 10), (60, 200)])
def test_strata_that_agree_are_seldom_said_to_disagree(sizes):
    random = np.random.default_rng(0)
    alarms = 0
    for _ in range(300):
        odds = np.exp(random.normal(-1.5, 1, 50))
        group = random.binomial(sizes[0], odds / (2 + odds))
        reference = random.binomial(sizes[1], odds / (1 + odds))
        pairs = [
            (Proportion(one, sizes[0]), Proportion(other, sizes[1]))
            for one, other in zip(group, reference, strict=True)
        ]
        alarms += (Fourfold.of(pairs).homogeneity_p_value() or 1) < 0.05
    assert alarms / 300 < 0.08


@pytest.mark.parametrize(("strata", "people"), [(4, 600), (100, 8)])
@pytest.mark.parametrize("weights", [[1, 4, 1, 4], [1, 1, 5, 5], [1, 3, 2, 6]], ids=["decision", "group", "both"])
def test_pooling_a_weighted_sample_keeps_its_error_rates(weights, strata, people):
    """Of each cell of equal groups, one person in `weights` is drawn. Every third stratum counts five times."""
    random = np.random.default_rng(0)
    alarms = np.zeros(3)
    for _ in range(500):
        rates = random.uniform(0.15, 0.5, (strata, 1))
        population = random.multinomial(people, np.hstack([rates, 1 - rates] * 2) / 2)
        drawn = random.binomial(population, 1 / np.array(weights))
        drawn = drawn[drawn[:, :2].any(axis=1) & drawn[:, 2:].any(axis=1)]
        each = np.outer(1 + 4 * (np.arange(len(drawn)) % 3 == 0), weights)
        sums, squares = (
            [(Proportion(a, a + b), Proportion(c, c + d)) for a, b, c, d in (drawn * each**power).tolist()]
            for power in (1, 2)
        )
        tables = Fourfold.of(sums, squares)
        low, high = tables.interval() or (0, np.inf)
        alarms += [tables.p_value() < 0.05, not low <= 1 <= high, (tables.homogeneity_p_value() or 1) < 0.05]
    assert alarms[0] / 500 > 0.02 and (alarms / 500 < 0.08).all()


def test_among_nine_equal_groups_one_is_seldom_said_to_be_behind_the_luckiest():
    random = np.random.default_rng(0)
    alarms = 0
    for selected in random.binomial(500, 0.4, (300, 9)):
        groups = [tally(str(name), (hits, 500)) for name, hits in enumerate(selected)]
        alarms += any(each.is_behind for each in group_rates(groups, 30))
    assert alarms / 300 <= 0.05


@pytest.mark.parametrize(
    ("groups", "reference"),
    [
        ({"a": (20, 100), "b": (30, 100), "one": (1, 1), None: (90, 100)}, "b"),
        ({"a": (4, 20), "b": (6, 12), "one": (1, 1)}, "b"),
        ({"a": (6, 30), "b": (29, 29)}, "a"),
    ],
)
def test_the_reference_is_the_most_selected_group_that_is_large_enough(groups, reference):
    assert {each.reference for each in group_rates([tally(*each) for each in groups.items()], 30)} == {reference}
