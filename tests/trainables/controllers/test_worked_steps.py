"""Each controller against arithmetic written out here."""

import math

import pytest
from pytest import approx

from opda_cli import Signals, Weights, make_controller


def after_warmup(name, signals, **settings):
    controller = make_controller(name, epochs=100, warmup_epochs=2, **settings)
    assert controller.step(signals) == Weights()
    return controller, controller.step(signals)


def test_fixed_weights():
    assert after_warmup("base", Signals(0.3))[1] == Weights(0, 0)
    assert after_warmup("static", Signals(0.3), lambda_v=7)[1] == Weights(7, 0)


# v₀ = 0.4 and κ = 0.5 give the target 0.2, so e = 1. Then v = 0.1 gives v̄ = 0.37, so e = 0.85.
@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("ema-p", 0.3 * math.exp(0.05), 0.3 * math.exp(0.05) * math.exp(0.05 * 0.85)),
        ("pi", 0.2 * 1 + 0.02 * 1, 0.2 * 0.85 + 0.02 * 1.85),
        ("dual-asc", 0.02, 0.02 + 0.02 * 0.85),
    ],
)
def test_single_signal_controllers(name, first, second):
    controller, weights = after_warmup(name, Signals(0.4))
    assert (weights.lambda_v, weights.lambda_h) == approx((first, 0))
    assert controller.step(Signals(0.1)).lambda_v == approx(second)


@pytest.mark.parametrize("name", ["pi", "dual-asc"])
def test_a_met_target_gives_no_negative_weight(name):
    assert after_warmup(name, Signals(0.4), target=2)[1].lambda_v == 0


WARM = Signals(0.4, 0.5, 0.6, 0.9, 20, base_gradient_norm=4, fairness_gradient_norm=1.5)
NEXT = Signals(0.2, 0.52, 0.3, 0.9, 10, fairness_alignment=-0.1, entropy_alignment=0.2)
START = 0.75 * 4 / 1.5
DEFICIT = ((1 - 0.57 / 0.6) + 0 + (1 - 19 / 20)) / 3  # q̄ = 0.57 and the smoothed ESS is 19


def test_opda():
    controller, weights = after_warmup("opda", WARM)
    assert (weights.lambda_v, weights.lambda_h) == approx((START * 49 / 50, START / 50))  # π_min = 1/(10 + 2·20)

    # Δv̄ was 0 and is now −0.02, so m_v = 0.01. Δr̄ was 0 and is now 0.002, so m_r = 0.001.
    gain, cost = (0.02 - 0.01) / 0.4, (0.002 - 0.001) / 0.5
    drive = (gain - cost) / (gain + cost + 1e-3) / math.sqrt(2)
    budget = START * math.exp(drive / math.sqrt(100))
    fairness = (gain + 0.38 / 0.4) / (1 + math.exp(0.8))
    health = DEFICIT / (1 + math.exp(-1.6))
    assert 0.9 * 0.98 + 0.1 * fairness / (fairness + health) > 29 / 30  # so π is clipped at 1 − 1/(10 + 2·10)

    weights = controller.step(NEXT)
    assert (weights.lambda_v, weights.lambda_h) == approx((budget * 29 / 30, budget / 30))
    inner = {"gain": 0.01, "cost": 0.001, "drive": drive, "fairness_urgency": fairness, "health_urgency": health}
    assert controller.report() == approx({"budget": budget, "fairness_share": 29 / 30, **inner})


# sign: −Δv̄ − Δr̄ = 0.02 − 0.002 is positive. level: v̄/v₀ is 0.95, and the risk has risen by 0.002.
@pytest.mark.parametrize(("rule", "drive"), [("sign", 1), ("level", 0.95 - 0.05 - 2 * 0.002)])
def test_opda_lite(rule, drive):
    controller, _ = after_warmup("opda-lite", WARM, share_floor_scale=0.1, rule=rule)
    budget = START * math.exp(drive / 10)
    share = 0.9 * (1 - 0.1 / 50) + 0.1 * 0.95 / (0.95 + DEFICIT)
    weights = controller.step(NEXT)
    assert (weights.lambda_v, weights.lambda_h) == approx((budget * share, budget * (1 - share)))


def test_opda_shrinks_its_budget_when_only_risk_rises():
    controller, _ = after_warmup("opda", WARM)
    controller.step(Signals(0.4, 0.9))
    assert controller.budget < START
