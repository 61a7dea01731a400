"""Full-length runs on real data. Seeds are 100 and up, so that no default is ever fitted to a published seed."""

import numpy as np
import pytest

from tests.helpers import loans, read_frame, train
from trainables.config import RunConfig


def configs(*controllers, **shared):
    return [RunConfig.from_flat({"seed": 100, "controller": controller, **shared}) for controller in controllers]


@pytest.mark.parametrize("dataset", ["compas", "adult"])
def test_a_large_static_weight_saturates_under_the_batch_estimate(request, dataset):
    runs = configs({"name": "static", "lambda_v": 100}, penalty={"estimate": "batch"})
    (heavy,) = (outcome.result for outcome in train(request.getfixturevalue(dataset), *runs))
    assert heavy["flags"]["trivial_saturation"] and heavy["diagnosis"] != "healthy"


@pytest.mark.parametrize("dataset", ["compas", "adult", "acs"])
def test_opda_is_fair_and_healthy(request, dataset):
    base, opda = (outcome.result for outcome in train(request.getfixturevalue(dataset), *configs("base", "opda")))
    assert base["diagnosis"] == opda["diagnosis"] == "healthy"
    # A gap far under the noise floor could only come from flattening, so the floor is all that can be asked.
    assert opda["test"]["dp_gap"] <= max(base["test"]["dp_gap"] / 4, 1.5 * opda["test"]["dp_gap_floor"])
    assert opda["test"]["dp_gap_large_groups"] <= base["test"]["dp_gap_large_groups"] / 4
    assert opda["test"]["macro_f1"] > opda["constant_predictor"]["macro_f1"]
    assert any("fewer than 30 test rows" in text and "Asian" in text for text in opda["warnings"]) == (dataset == "acs")


@pytest.mark.parametrize("drop", [(), ("sex",)])
def test_max_dp_meets_its_limit_on_real_decisions(tmp_path, drop):
    table = read_frame(loans(30_000, labelled=0.02), tmp_path, drop=drop).table
    limits = [{"name": "max-dp", "limit": 0.1, "margin": 6, "group_thresholds": each} for each in (False, True)]
    base, *limited = train(table, *configs("base", *limits, training={"epochs": 70}))
    assert base.result["test"]["binary_dp"] > 0.2
    for outcome in limited:
        assert outcome.result["limit"]["verdict"] == "met"
        assert outcome.result["limit"]["gap"] == pytest.approx(outcome.result["test"]["binary_dp"])
        assert outcome.result["test"]["balanced_accuracy"] > 0.62


@pytest.mark.parametrize(("notion", "gap"), [("eop", "eop"), ("eod", "binary_eod")])
def test_error_rate_penalties_narrow_their_gap(tmp_path, notion, gap):
    table = read_frame(loans(8_000, labelled=1), tmp_path).table
    outcomes = train(table, *configs("base", "static", penalty=notion, training={"epochs": 40}))

    def measured(result):
        rates = [each["true_positive"] / each["positive"] for each in result["tallies"]]
        return np.ptp(rates) if gap == "eop" else result["test"][gap]

    before, after = (measured(outcome.result) for outcome in outcomes)
    assert after < before / 2


def test_a_label_of_weight_zero_keeps_its_gap(adult):
    weights = {"label_weights": (0,) + (1,) * 22}
    runs = [
        configs({"name": "static", "lambda_v": 3}, training={"epochs": 35}, **shared)
        for shared in ({}, {"penalty": weights})
    ]
    counted, ignored = (train(adult, *each)[0].result["test"]["block_0_dp_gap"] for each in runs)
    assert ignored > 3 * counted
