"""The written-out gradients against autograd on the formulas, and the paper's two propositions."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torchjd.aggregation import PCGrad

from tests.helpers import dense, quick
from trainables.backbones import STUDY_BACKBONES as BACKBONES
from trainables.controllers.interface import Weights
from trainables.data.compared import membership
from trainables.penalties import PenaltySettings
from trainables.problem.prepared import prepare
from trainables.training import inputs, penalties
from trainables.training.engine import Orders, Step
from trainables.training.fast import UNPENALISED, FastEngine
from trainables.training.inputs import DenseInputs, SparseInputs
from trainables.training.member import Member

FEW, MANY = 64, 256
FIRST = Step(epoch=1, number=1, rate=0)


def setting(table, **values):
    config = quick(**{"penalty.estimate": "batch", **values})
    problem = prepare(table, config)
    engine = FastEngine(problem, config, torch.device("cpu"))
    # Large weights make some pseudo-labels pass the gate.
    parameters, teacher = (
        4 * engine.network.initial_parameters(problem.prevalence, np.random.default_rng(seed)) for seed in (0, 1)
    )
    for each in (parameters, teacher):
        engine.network.layers(each)[-1].zero_()
    return (
        problem,
        engine,
        parameters,
        teacher if engine.backbone.teacher == "copy" else None,
        next(engine.sampler.epoch(1)),
    )


def logits_of(engine, parameters, inputs, dropout=None):
    first, second, second_bias, output, output_bias = (layer[0] for layer in engine.network.layers(parameters))
    hidden = (dense(inputs) @ first[:-1] + first[-1]).relu()
    hidden = hidden if dropout is None else hidden * dropout[0].T
    hidden = (hidden @ second.T + second_bias.T).relu()
    hidden = hidden if dropout is None else hidden * dropout[1].T
    return hidden @ output.T + output_bias.T


def sex_inputs(problem):
    start = np.cumsum([0, *(feature.width for feature in problem.encoder.features)])[-2]
    assert problem.encoder.features[-1].column.name == "sex"
    return start, start + 1


def state(parameters, teacher=None):
    return {"parameters": parameters} | ({} if teacher is None else {"teacher": teacher})


def violation_of(result):
    return result.differences.norm(dim=2).sum().item()


def formulas(problem, engine, parameters, teacher, batch, name):
    """F, V, H and the weak view's logits."""
    logits = logits_of(engine, parameters, batch.inputs)
    weak = logits[FEW:]
    student = weak if batch.student is None else logits_of(engine, parameters, batch.student, batch.dropout)
    groups = [dense(batch.inputs)[FEW:, at] for at in sex_inputs(problem)]
    scores, prevalence = weak.sigmoid(), torch.tensor(problem.prevalence, dtype=torch.float32)
    taught = (
        (weak if teacher is None else logits_of(engine, teacher, batch.inputs[FEW : FEW + MANY])).detach().sigmoid()
    )
    gate = torch.maximum(taught, 1 - taught) >= 0.95
    assert 0 < gate.float().mean() < 1
    sharpened = taught**2.5 / (taught**2.5 + (1 - taught) ** 2.5)
    elements = cross_entropy(student, sharpened if name == "uda" else taught.round(), reduction="none")
    elements = (student.sigmoid() - taught) ** 2 if name == "mean-teacher" else elements
    base = cross_entropy(logits[:FEW], batch.targets.T, batch.known.T, reduction="sum") / FEW
    base = base + (elements * gate).sum() / MANY * (1 / 20 if name == "pseudo-label" else 1)
    layers = engine.network.layers(parameters)
    matrices = (layers.first[:, :-1], layers.second, layers.output)
    base = base + 3 * sum(each.square().sum() for each in matrices) / len(problem.split.labelled)
    base = base + 1.5 * ((scores.mean(0) - prevalence) ** 2 / (2 * prevalence * (1 - prevalence))).sum()
    violation = sum((scores.mean(0) - scores[rows > 0].mean(0)).norm() for rows in groups)
    entropy = torch.distributions.Bernoulli(logits=weak).entropy().sum() / MANY
    return base, violation, entropy, weak


def gradient(loss, parameters):
    return torch.autograd.grad(loss, parameters, retain_graph=True)[0]


@pytest.mark.parametrize("form", [DenseInputs, SparseInputs])
@pytest.mark.parametrize("few_pass", [False, True])
@pytest.mark.parametrize("name", BACKBONES)
def test_gradients_and_probe_agree_with_autograd(compas, name, few_pass, form, monkeypatch):
    monkeypatch.setattr(inputs, "_LOOKUP_COST", 0 if form is SparseInputs else 100)
    problem, engine, parameters, teacher, batch = setting(compas, backbone=name)
    assert isinstance(batch.inputs, form)
    teaching = parameters if teacher is None else teacher
    sizes = logits_of(engine, teaching, batch.inputs[FEW:]).abs().amax(1)
    engine.network.layers(teaching)[-2].mul_(engine.labeller.gate_logit / sizes.quantile(0.93 if few_pass else 0.4))
    leaf = parameters.clone().requires_grad_()
    base, violation, entropy, _ = formulas(problem, engine, leaf, teacher, batch, name)

    result = engine.forward(state(parameters, teacher), batch, epoch=1)
    engine.begin_epoch([Orders(Weights(2.0, 0.3))])
    expected = gradient(base + 2 * violation + 0.3 * entropy, leaf)
    torch.testing.assert_close(engine.gradient(parameters, result, engine.weights), expected, atol=2e-5, rtol=1e-3)

    probe = {key: value.item() for key, value in engine.probe(state(parameters, teacher), batch, FIRST).items()}
    assert (violation_of(result), probe["entropy"]) == pytest.approx((violation.item(), entropy.item()), rel=1e-4)
    ramp = engine.backbone.ramp(1)
    assert probe["supervised_loss"] + ramp * probe["unsupervised_loss"] == pytest.approx(base.item(), rel=1e-4)
    for key, term in (("fairness_alignment", violation), ("entropy_alignment", entropy)):
        assert probe[key] == pytest.approx(
            torch.cosine_similarity(gradient(term, leaf), gradient(base, leaf)).item(), abs=1e-4
        )


def test_surgery_combines_the_two_gradients_of_its_own_member(compas):
    problem, engine, parameters, _, batch = setting(compas)
    leaf = parameters.clone().requires_grad_()
    base, violation, *_ = formulas(problem, engine, leaf, None, batch, "fixmatch")
    pair = parameters.repeat(2, 1)
    engine.begin_epoch([Orders(Weights()), Orders(Weights(1.0, surgery=True), Member(quick("pcgrad")).combine)])
    ours = engine.gradient(pair, engine.forward(state(pair), batch, 1), engine.weights)
    both = torch.cat([gradient(base, leaf), gradient(violation, leaf)])
    torch.testing.assert_close(ours, torch.stack([both[0], PCGrad()(both)]), atol=2e-5, rtol=1e-3)


@pytest.mark.parametrize(("notion", "conditions"), [("eop", [1]), ("eod", [1, 0])])
def test_error_rate_penalties_with_label_weights(compas, notion, conditions):
    problem, engine, parameters, _, batch = setting(compas, penalty={"name": notion, "label_weights": (1, 0.5)})
    rows = np.random.default_rng([100, 2, 1]).choice(problem.split.labelled, (5, FEW))[0]
    scores = logits_of(engine, parameters, batch.inputs[:FEW]).sigmoid().numpy()
    expected = 0
    for value in conditions:
        for group in (0, 1):
            given = compas.targets[rows] == value
            within = given & (compas.group_codes[rows] == group)[:, None]
            gaps = [
                scores[given[:, at], at].mean() - scores[within[:, at], at].mean() if within[:, at].any() else 0
                for at in (0, 1)
            ]
            expected += np.hypot(gaps[0], 0.5 * gaps[1])
    assert violation_of(engine.forward(state(parameters), batch, 1)) == pytest.approx(expected, rel=1e-4)


def batch_violation(scores, contrasts):
    found = penalties.differences(scores, contrasts)
    pull = penalties.direction(found, None, PenaltySettings())
    return found.norm(dim=2).sum(), penalties.violation_slope(contrasts, pull)


def test_violation_skips_absent_groups_and_rows_without_a_group():
    contrasts = torch.tensor(penalties.group_contrasts(membership(np.array([0, 0, 2, -1]), 3)))[:, None]
    value, slope = batch_violation(torch.tensor([[[0.2, 0.4, 0.9, 0.01]]]), contrasts)
    assert value.item() == pytest.approx(0.2 + 0.4)
    assert slope[0, 0, 3] == 0
    value, slope = batch_violation(torch.zeros(1, 1, 4), contrasts)
    assert value.item() == 0 and torch.isfinite(slope).all()


@pytest.mark.parametrize(("constant", "starved"), [(0.5, True), (0.9, True), (0.99, False)])
def test_proposition_1_near_an_unconfident_constant_the_unlabelled_loss_and_gradient_vanish(compas, constant, starved):
    _, engine, parameters, _, batch = setting(compas)
    near = parameters * 0.01
    engine.network.layers(near)[-1].fill_(torch.logit(torch.tensor(constant)))
    result = engine.forward(state(near), batch, 1)
    assert violation_of(result) < 1e-3
    assert (engine.probe(state(near), batch, FIRST)["unsupervised_loss"].item() == 0) == starved
    without_pseudo_labels = engine.gradient(near, replace(result, unsupervised_weight=0.0), UNPENALISED)
    assert torch.equal(engine.gradient(near, result, UNPENALISED), without_pseudo_labels) == starved


def test_proposition_2_fairness_and_entropy_pull_logits_in_opposite_directions():
    codes = np.array([0] * 6 + [1] * 2)
    logits = torch.tensor([[[0.3, 0.5, 1.0, 2.0, 0.8, 1.5, -0.4, -1.2]]])
    contrasts = torch.tensor(penalties.group_contrasts(membership(codes, 2)))[:, None]
    _, fairness = batch_violation(logits.sigmoid(), contrasts)
    assert (fairness * penalties.entropy_slope(logits) < 0).all()


def test_the_strong_view_swaps_whole_columns(compas):
    problem, engine, _, _, batch = setting(compas)
    strong, start = dense(batch.student), 0
    for feature in problem.encoder.features:
        if feature.column.kind == "category":
            assert (strong[:, start : start + feature.width].sum(1) == 1).all()
        start += feature.width
    assert (strong[:, 0] != dense(batch.inputs)[engine.sampler.weak, 0]).float().mean() == pytest.approx(0.3, abs=0.08)
