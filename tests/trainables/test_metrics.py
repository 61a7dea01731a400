import numpy as np
import pytest
from fairlearn.metrics import demographic_parity_difference, equalized_odds_difference
from pytest import approx
from scipy.stats import binomtest
from sklearn import metrics
from trainables.limits.thresholds import threshold_for_rate

from tests.helpers import quick
from trainables.judging import intervals
from trainables.judging import tallies as audit
from trainables.judging.diagnosis import diagnose
from trainables.judging.metrics import Predictions, constant_predictor, dp_gap, eop_gap, evaluate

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


def test_gaps_on_a_worked_example():
    scores, groups = np.array([[0.8, 0.9], [0.8, 0.9], [0.2, 0.1], [0.2, 0.1], [9, 9]]), np.array([0, 0, 1, 1, -1])
    assert dp_gap(scores, groups) == approx(2 * np.hypot(0.3, 0.4))
    targets = np.array([[1, 0], [1, 0], [1, 0], [0, 1], [-1, 0]])
    assert eop_gap(Predictions(scores, scores > 0.5, targets, groups)) == approx(np.hypot(0.6, 0.8))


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
    assert intervals.difference((56, 70), (48, 80)) == approx((0.0524, 0.3339), abs=1e-4)


@pytest.mark.parametrize("rates", [(0.3, 0.3, 0.3), (0.2, 0.3, 0.35)])
def test_the_gaps_interval_covers_the_truth(rates):
    random, sizes = np.random.default_rng(0), (400, 150, 60)
    draws = [
        intervals.largest_gap([list(zip(random.binomial(sizes, rates), sizes, strict=True))])[1] for _ in range(1000)
    ]
    assert np.mean([low <= np.ptp(rates) <= high for low, high in draws]) >= 0.94


@pytest.mark.parametrize(
    ("selected", "rows", "verdict"),
    [
        ((3000, 3050), 10_000, "met"),
        ((3000, 4000), 10_000, "missed"),
        ((30, 31), 100, "undetermined"),
        ((0, 0), 10_000, "trivial"),
    ],
)
def test_the_verdict_on_a_limit(selected, rows, verdict):
    tallies = [audit.Tally("y", group, rows, count, 0, 0, 0, 0) for group, count in zip("ab", selected, strict=True)]
    assert audit.judge_limit(tallies, 0.05, 30, saturated=False)["verdict"] == verdict
    assert audit.judge_limit(tallies, 0.05, 30, saturated=True)["verdict"] != "met"


def test_a_threshold_falls_between_tied_scores():
    assert threshold_for_rate(np.array([0.1, 0.5, 0.5, 0.5, 0.9]), 0.3) == approx(0.7)


@pytest.mark.parametrize(
    ("warm", "end", "name", "saturated"),
    [
        ((0.5, 0.1), (0.06, 0.006), "healthy", False),
        ((0.5, 0.1), (0.04, 0.1), "masking_collapse", False),
        ((0.5, 0.1), (0.9, 0.004), "trivial_saturation", True),
        ((0.5, 0.1), (0.0, 0.0), "masking_collapse", True),
        ((0.0, 0.1), (0.0, 0.1), "healthy", False),
    ],
)
def test_diagnosis(warm, end, name, saturated):
    history = [dict(zip(("coverage", "spread"), row, strict=True)) for row in [warm] * 3 + [end] * 5]
    found = diagnose(history, quick())
    assert (found.name, found.trivial_saturation, found.gate_never_opened) == (name, saturated, warm[0] == 0)
