from itertools import permutations, product

import moocore
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import friedmanchisquare, ttest_rel
from statsmodels.stats.libqsturng import qsturng
from statsmodels.stats.multitest import multipletests

from analysis.pareto import Point, hypervolume, interpolation, pareto_set
from analysis.ranks import datasets_needed, holm, ranking, signed_rank_p
from analysis.statistics import mean_of, paired

# A coarse grid makes ties and duplicates common.
coordinate = st.integers(0, 5).map(lambda value: value / 5)
point_lists = st.lists(st.builds(Point, coordinate, coordinate), min_size=1, max_size=20)


@given(point_lists)
def test_pareto_sets_and_hypervolume_agree_with_moocore(points):
    kept = moocore.is_nondominated(points, maximise=[False, True], keep_weakly=True)
    assert sorted(pareto_set(points)) == np.flatnonzero(kept).tolist()
    assert hypervolume(points, Point(0.9, 0.2)) == approx(
        moocore.hypervolume(points, ref=[0.9, 0.2], maximise=[False, True])
    )


@given(point_lists, st.floats(0, 1.5))
def test_the_frontiers_utility_agrees_with_numpy(points, gap):
    front = [points[index] for index in pareto_set(points)]
    utility = sum(front[index][1] * weight for index, weight in interpolation(front, gap).items())
    assert utility == approx(np.interp(gap, *zip(*front, strict=True)))


def test_comparisons_pair_by_seed():
    first, second = pd.Series({0: 10.1, 1: 20.2, 2: 30.3, 3: 99}), pd.Series({2: 30.0, 0: 10.0, 1: 20.0})
    difference = paired(first, second)
    assert (difference.mean, difference.low, difference.high, difference.pairs) == approx(
        (0.2, *ttest_rel([10.1, 20.2, 30.3], [10, 20, 30]).confidence_interval(), 3)
    )
    assert str(mean_of(second)) == "20.000 ± 10.000"


@pytest.mark.parametrize("seeds", [3, 5, 10])
def test_the_paired_interval_covers_the_truth_as_often_as_it_says(seeds):
    random = np.random.default_rng(seeds)
    shared = random.normal(0, 5, (1500, seeds))
    found = [paired(pd.Series(row + random.normal(0.3, 1, seeds)), pd.Series(row)) for row in shared]
    assert np.mean([each.low <= 0.3 <= each.high for each in found]) == approx(0.95, abs=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_ranks_agree_with_scipy_statsmodels_and_every_permutation(seed):
    scores = np.random.default_rng(seed).integers(0, 4, (5, 3)) + np.array([0.0, 1, 1])  # with ties
    found = ranking(scores)
    ranks = pd.DataFrame(scores).rank(axis=1, ascending=False)
    assert found.mean_ranks == approx(list(ranks.mean()))
    assert found.chi_squared == approx(friedmanchisquare(*scores.T).statistic)
    spreads = np.array(list(product(*map(permutations, ranks.to_numpy())))).sum(1).var(1)
    assert found.p_value == approx(np.mean(spreads >= ranks.sum().var(ddof=0) - 1e-9), abs=0.015)
    assert found.critical_difference == approx(qsturng(0.95, 3, np.inf) / 2**0.5 * (12 / 30) ** 0.5, rel=1e-3)


def test_the_signed_rank_test_agrees_with_every_choice_of_signs():
    first, second = np.array([3, 1, 4, 2, -np.inf, -np.inf, 9]), np.array([1, 1, 2, 1, 5, -np.inf, 2])
    signed_ranks = np.array([4.5, 4.5, 3, -7, 6])  # the two ties take the ranks 1 and 2
    sums = np.array(list(product([-1, 1], repeat=5))) @ signed_ranks
    assert signed_rank_p(first, second) == approx(np.mean(abs(sums) >= signed_ranks.sum()))
    assert signed_rank_p(first, first) == 1


def test_holms_correction_and_the_datasets_that_it_needs():
    p_values = [0.04, 0.001, 0.3, 0.011, 0.012, 0.9]
    assert holm(p_values) == approx(multipletests(p_values, method="holm")[1])
    for comparisons in (1, 8):
        enough = datasets_needed(comparisons)
        sweeps = [signed_rank_p(np.arange(1.0, count + 1), np.zeros(count)) for count in (enough, enough - 1)]
        assert sweeps[0] * comparisons <= 0.05 < sweeps[1] * comparisons
