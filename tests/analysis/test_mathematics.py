import moocore
import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from analysis.pareto import hypervolume, interpolation, pareto_set
from analysis.statistics import mean_of, paired

# A coarse grid makes ties and duplicates common.
coordinate = st.integers(0, 5).map(lambda value: value / 5)
point_lists = st.lists(st.tuples(coordinate, coordinate), min_size=1, max_size=20)


@given(point_lists)
def test_pareto_sets_and_hypervolume_agree_with_moocore(points):
    kept = moocore.is_nondominated(points, maximise=[False, True], keep_weakly=True)
    assert sorted(pareto_set(points)) == np.flatnonzero(kept).tolist()
    assert hypervolume(points, (0.9, 0.2)) == approx(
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
    assert (difference.mean, difference.low, difference.high, difference.pairs) == approx((0.2, 0.1, 0.3, 3))
    assert str(mean_of(second)) == "20.000 ± 10.000"
