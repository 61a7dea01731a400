from dataclasses import replace

import numpy as np
import pytest
import torch

from opda_cli import FairSSLClassifier, InputError, Signals, make_controller
from tests.helpers import train
from tests.people import NEW, accuracy, config_of, gap, people, run, table_of
from trainables.candidates import candidates
from trainables.controllers.interface import DecisionSignals
from trainables.data.compared import membership
from trainables.limits.kinds import EVERYONE
from trainables.training.penalties import DecisionPenalty

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BLIND = {"decision.blind": True, "training.epochs": 25}


def fitted(frame, **options):
    labels = frame["y"].where(np.arange(len(frame)) < 400)
    return FairSSLClassifier(**{"epochs": 25, **options}).fit(frame.drop(columns="y"), labels, frame["sex"])


@pytest.fixture(scope="module")
def searched():
    return train(table_of(people(12_000), 400), *candidates(config_of(settings=BLIND, max_dp=0.05)))


def test_the_search_returns_the_most_accurate_candidate_that_confirms_the_limit(searched):
    alternatives = searched[0].result.alternatives
    assert all(outcome.result.alternatives == alternatives for outcome in searched)
    assert alternatives[0].unconstrained and alternatives[0].verdict == "missed"
    (chosen,) = (each for each in alternatives if each.chosen)
    assert chosen.expected_accuracy == max(each.expected_accuracy for each in alternatives if each.verdict == "met")
    result = searched[alternatives.index(chosen)].result
    assert result.limit.verdict == "met" and result.group_use == "none" and result.cost_curve is None
    women, men = result.choice.changed
    assert women.gained > women.lost and men.lost > men.gained
    assert max(result.choice.influence, key=result.choice.influence.get) == next(iter(result.proxies)) == "height"


@pytest.mark.parametrize("limit", [{"min_ratio": 0.8, "select": 0.2}, {"max_eo": 0.04}], ids=str)
def test_a_blind_model_keeps_other_limits_about_as_well_as_prices_do(limit):
    table = table_of(people(12_000), 1500, drop="sex")
    _, decisions = run(table, config_of("proxy-lagrangian", BLIND, **limit))
    rates = decisions.groupby(NEW["sex"]).mean()
    if "select" in limit:
        assert rates.min() / rates.max() > 0.8 and 0.17 < decisions.mean() < 0.205
    else:
        assert gap(decisions, NEW["y"] == 1) < 0.04
    assert accuracy(decisions) > accuracy(run(table, config_of(**limit))[1]) - 0.015


def test_a_blind_estimator_ignores_the_sensitive_column_under_any_name():
    frame = people(8000).assign(code=lambda rows: (rows["sex"] == "M") + 1)
    model, X = fitted(frame, blind=True, max_dp=0.08), NEW.drop(columns="y").assign(code=0)
    decisions = model.predict(X)
    assert model.limit_["verdict"] == "met" and gap(decisions) < 0.08 and len(model.alternatives_) == 5
    for other in (X.assign(sex="M", code=2), X.drop(columns=["sex", "code"])):
        np.testing.assert_array_equal(model.predict(other), decisions)


def test_a_limit_that_no_candidate_keeps_is_not_met():
    frame = people(4000).drop(columns=["height", "debt"])
    frame["income"] += 5 * (frame["sex"] == "M")
    frame["y"] = (frame["sex"] == "M").astype(float)
    with pytest.warns(UserWarning, match="was missed|does not count"):
        model = fitted(frame, blind=True, max_dp=0.02, epochs=5)
    assert model.limit_["verdict"] != "met" and sum(each["chosen"] for each in model.alternatives_) == 1


@pytest.mark.parametrize("options", [{}, {"blind": True, "max_dp": 0.1}], ids=str)
def test_a_threshold_cuts_the_calibrated_probability(options):
    model, X = fitted(people(4000), threshold=0.8, epochs=10, **options), NEW.drop(columns="y")
    np.testing.assert_array_equal(model.predict(X), model.calibrated_proba(X)[:, 1] >= 0.8)


def test_a_limit_moves_few_decisions_from_the_threshold():
    model, X = fitted(people(8000), threshold=0.8, max_dp=0.05, epochs=10), NEW.drop(columns="y")
    plain, decisions = model.calibrated_proba(X)[:, 1] >= 0.8, model.predict(X)
    fewest = (gap(plain) - gap(decisions)) / 2  # each group is half of the people
    assert gap(decisions) < 0.05 and np.mean(plain != decisions) == pytest.approx(fewest, abs=0.002)
    with pytest.raises(InputError, match="threshold= and select="):
        fitted(people(500), threshold=0.8, select=0.1)


def test_the_penalty_is_the_gradient_of_the_smooth_rates():
    logits = torch.randn(2, 50, generator=torch.Generator().manual_seed(0), requires_grad=True)
    codes, coefficients = np.arange(50) % 4 - 1, torch.tensor([[1.0, -3.0, 2.0], [0.0, 1.0, -1.0]])
    cutoffs, width = torch.tensor([[0.2], [-0.4]]), 0.5 * logits.detach().std(1, keepdim=True)
    smooth = ((logits - cutoffs) / width).sigmoid() * 4 * width
    rates = torch.stack([smooth[:, codes == group].mean(1) for group in range(3)], 1)
    (coefficients * rates).sum().backward()
    penalty = DecisionPenalty(
        {EVERYONE: coefficients}, cutoffs, lambda rows: membership(codes[rows], coefficients.shape[1]), 0.5
    )
    torch.testing.assert_close(penalty.slope(logits.detach(), np.arange(50)), logits.grad)


def test_the_controller_backs_off_a_collapse_and_never_keeps_it():
    controller = make_controller("proxy-lagrangian", epochs=10, warmup_epochs=1)
    healthy = Signals(0.1, spread=0.2, decisions=DecisionSignals((0.2, -0.3), 0.7, group_spread=1.0))
    pushing = [controller.step(healthy).multipliers for _ in range(3)]
    assert pushing[0][0] < pushing[2][0] and pushing[2][1] == 0
    flat = replace(healthy, spread=0.01, decisions=DecisionSignals((0.0, 0.0), 0.9, group_spread=1.0))
    assert controller.step(flat).multipliers[0] < pushing[2][0] and controller.rank(flat) > controller.rank(healthy)
