import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import demographic_parity_difference, equalized_odds_difference
from pytest import approx
from scipy.stats import binomtest
from sklearn import metrics

from tests.helpers import quick
from trainables.counts import intervals
from trainables.counts.intervals import Proportion
from trainables.results.diagnosis import diagnose
from trainables.results.gaps import GroupSums, dp_gap
from trainables.results.metrics import constant_predictor, evaluate
from trainables.results.predictions import Predictions

BLOCKS = {"a": [0], "b": [1, 2]}


def sample(seed, rows=300):
    random = np.random.default_rng(seed)
    targets = (random.random((rows, 3)) < [0.5, 0.2, 0.1]).astype(np.int8)
    scores = (0.3 * targets + 0.7 * random.random((rows, 3))).round(2)  # rounded, for ties
    groups = random.choice(3, rows, p=[0.6, 0.38, 0.02])
    return Predictions(scores, (scores >= 0.45).astype(np.int8), targets, groups)


@pytest.mark.parametrize("seed", range(6))
def test_metrics_agree_with_scikit_learn_and_fairlearn(seed):
    given = sample(seed)
    truth, said, ours = given.targets, given.decisions, evaluate(given, BLOCKS, 30)
    first = {"y_true": truth[:, 0], "y_pred": said[:, 0], "sensitive_features": given.groups}
    large = {key: values[given.groups < 2] for key, values in first.items()}
    expected = {
        "macro_f1": metrics.f1_score(truth, said, average="macro"),
        "micro_f1": metrics.f1_score(truth, said, average="micro"),
        "primary_f1": metrics.f1_score(truth[:, 0], said[:, 0]),
        "block_1_f1": metrics.f1_score(truth[:, 1:], said[:, 1:], average="macro"),
        "macro_auc": metrics.roc_auc_score(truth, given.scores),
        "balanced_accuracy": np.mean(
            [metrics.balanced_accuracy_score(*pair) for pair in zip(truth.T, said.T, strict=True)]
        ),
        "binary_dp": demographic_parity_difference(**first),
        "binary_eod": equalized_odds_difference(**first),
        "binary_dp_large_groups": demographic_parity_difference(**large),
    }
    assert {key: ours[key] for key in expected} == approx(expected)
    assert constant_predictor(truth)["macro_f1"] == approx(
        metrics.f1_score(truth, np.ones_like(truth), average="macro")
    )


@pytest.mark.parametrize(("groups", "codes"), [(3, np.int16), (40, np.int16), (256, np.uint8)])
@pytest.mark.parametrize("weighted", [False, True])
def test_group_sums_agree_with_pandas(groups, codes, weighted):
    """On rows enough for several blocks, and with few groups and many, which are summed in different ways."""
    random, rows = np.random.default_rng(100), 30_000
    values, weights = random.random((rows, 2)), random.random(rows) if weighted else None
    groupings = random.integers(max(np.iinfo(codes).min, -1), groups, (4, rows)).astype(codes)
    found = GroupSums.of(values, groupings, weights)
    amounts = pd.DataFrame(values).assign(size=1.0).mul(weights if weighted else 1, axis=0)
    for grouping, sums, sizes in zip(groupings, found.sums, found.sizes, strict=True):
        expected = amounts.groupby(grouping).sum().loc[0:]
        np.testing.assert_allclose(np.column_stack([sums, sizes]), expected)


def test_gaps_on_a_worked_example():
    scores, groups = np.array([[0.8, 0.9], [0.8, 0.9], [0.2, 0.1], [0.2, 0.1], [9, 9]]), np.array([0, 0, 1, 1, -1])
    assert dp_gap(scores, groups) == approx(2 * np.hypot(0.3, 0.4))
    targets = np.array([[1, 0], [1, 0], [1, 0], [0, 1], [-1, 0]])
    assert evaluate(Predictions(scores, scores > 0.5, targets, groups), {}, 1)["eop_gap"] == approx(np.hypot(0.6, 0.8))


def test_unlabelled_rows_count_in_selection_rates_but_not_in_utility():
    given = sample(0)
    targets = given.targets.copy()
    targets[100:] = -1
    partly = evaluate(Predictions(given.scores, given.decisions, targets, given.groups), BLOCKS, 30)
    assert partly["macro_f1"] == evaluate(given.take(np.arange(100)), BLOCKS, 30)["macro_f1"]
    assert partly["binary_dp"] == evaluate(given, BLOCKS, 30)["binary_dp"]


@pytest.mark.parametrize("count", [(0, 10), (3, 10), (10, 10), (81, 263)])
def test_wilson_agrees_with_scipy(count):
    assert intervals.wilson(*count) == approx(tuple(binomtest(*count).proportion_ci(method="wilson")))


def test_newcombes_worked_example():
    assert intervals.difference(Proportion(56, 70), Proportion(48, 80)) == approx((0.0524, 0.3339), abs=1e-4)


def test_the_true_positive_rate_gap_sees_what_simfairs_measure_misses():
    targets, groups = np.array([[1], [1], [0], [0], [0], [0]]), np.array([0, 1] * 3)
    decisions = np.array([[1], [0], [0], [0], [0], [0]])
    found = evaluate(Predictions(decisions * 1.0, decisions, targets, groups), {}, 1)
    assert (found["tpr_gap"], found["eop_gap"]) == (1, 0)


def test_the_noise_floor_is_the_gap_of_a_fair_model():
    given = sample(0, rows=20_000)
    shares, spread = np.bincount(given.groups) / 20_000, given.scores[:, :1].std()
    expected = np.sqrt(2 / np.pi) * spread * np.sqrt((1 / shares - 1) / 20_000).sum()
    shifted = Predictions(given.scores[:, :1], given.decisions[:, :1], given.targets[:, :1], given.groups)
    assert evaluate(shifted, {}, 30, floors=True)["dp_gap_floor"] == approx(expected, rel=0.3)


@pytest.mark.parametrize(
    ("warm", "end", "name", "saturated"),
    [
        ((0.5, 0.1), (0.06, 0.006), "healthy", False),
        ((0.5, 0.1), (0.04, 0.1), "masking_collapse", False),
        ((0.5, 0.1), (0.9, 0.004), "trivial_saturation", True),
        ((0.5, 0.1), (0.0, 0.0), "masking_collapse", True),
        ((0.0, 0.1), (0.0, 0.1), "healthy", False),
        ((0.005, 0.1), (0.0, 0.1), "healthy", False),
    ],
)
def test_diagnosis(warm, end, name, saturated):
    history = [dict(zip(("coverage", "spread"), row, strict=True)) for row in [warm] * 3 + [end] * 5]
    found = diagnose(history, quick(), {})
    assert (found.name, found.trivial_saturation, found.flags["gate_closed"]) == (name, saturated, warm[0] < 0.01)
