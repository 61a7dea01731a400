"""The penalty must not pay the network to flatten a small group, and a run that does so must say it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from opda_cli import FairSSLClassifier, make_dataset
from tests.helpers import dense, quick, train
from trainables.conclusions.conclusion import conclude
from trainables.config import PenaltySettings, RunConfig
from trainables.problem.prepared import prepare
from trainables.results.diagnosis import less_equal
from trainables.training import penalties
from trainables.training.fast import FastEngine
from trainables.training.pack import Pack


def people(shares, rows=20_000):
    random = np.random.default_rng(100)
    group = random.choice(len(shares), rows, p=shares)
    frame = pd.DataFrame(
        {"a": random.normal(np.linspace(0.5, -0.7, len(shares))[group]), "b": random.normal(size=rows)}
    )
    label = (2 * frame["a"] + frame["b"] + random.logistic(size=rows) > 0).where(frame.index % 10 == 0)
    return frame.assign(group=[f"g{code}" for code in group], y=label.astype(float))


@pytest.fixture(scope="module")
def table():
    return make_dataset(people([0.7, 0.29, 0.01]), "y", "group")


@pytest.mark.parametrize("backbone", ["fixmatch", "blend"])
def test_a_one_percent_group_keeps_its_spread_and_the_gap_on_decisions_halves(table, backbone):
    configs = [
        RunConfig.from_flat({"seed": 100, "controller": name, "backbone": backbone}) for name in ("base", "opda")
    ]
    pack = Pack(prepare(table, configs[0]), configs).train()
    runs = [conclude(pack, index) for index in (0, 1)]
    base, opda = (run.predictions(np.arange(len(table))) for run in runs)
    for group in range(3):
        assert opda.scores[opda.groups == group].std() > base.scores[base.groups == group].std() / 2
    before, after = (
        np.ptp(np.bincount(each.groups, each.decisions[:, 0]) / np.bincount(each.groups)) for each in (base, opda)
    )
    assert after < before / 2 and runs[1].diagnosis.name == "healthy" and not runs[1].warnings


def test_the_batch_estimate_flattens_it_and_that_is_diagnosed_by_name():
    frame = people([0.7, 0.29, 0.01])
    with pytest.warns(UserWarning, match=r"Flattened groups.*'g2'"):
        model = FairSSLClassifier(backbone="fixmatch", settings={"penalty.estimate": "batch"}, random_state=100)
        model.fit(frame.drop(columns="y"), frame["y"], frame["group"])
    assert model.diagnosis_ == "group_flattening" and model.history_["group_spread"].iloc[-1] < 0.25


@pytest.mark.parametrize(("notion", "groups"), [("dp", 3), ("dp", 250), ("eop", 3), ("eod", 12)])
def test_batches_estimate_the_populations_differences_without_bias(notion, groups):
    shares = np.arange(1.0, groups + 1) ** -1.5 + 0.002
    table = make_dataset(people(shares / shares.sum()), "y", "group", drop="group")
    config = quick(penalty=notion, training={"steps": 400})
    problem = prepare(table, config)
    sampler = FastEngine(problem, config, torch.device("cpu")).sampler
    batches = list(sampler.epoch(1))
    found = sum(each.contrasts[:, 0] @ dense(each.inputs)[sampler.compared, 0] for each in batches)
    found /= sum(each.present[:, 0] for each in batches).clamp_min(1)

    expected, values = [], problem.encoder.encode(table.cells)[:, 0]
    for condition in config.penalty.conditions or [None]:
        rows = problem.split.train if condition is None else problem.split.labelled
        rows = rows if condition is None else rows[table.targets[rows, 0] == condition]
        means = pd.Series(values[rows]).groupby(table.group_codes[rows]).mean()
        expected += (values[rows].mean() - means).reindex(range(groups), fill_value=0).tolist()
    assert np.abs(found.numpy() - expected).mean() < 0.035 < np.abs(expected).mean() / 3


def test_the_signal_has_no_bias_from_noise_where_the_batches_own_norm_has():
    noisy = torch.randn(20, 400, 1, 3, generator=torch.Generator().manual_seed(0)) * 0.1 + torch.tensor([0.06, 0.08, 0])
    values = {}
    for estimate in ("running", "batch"):
        meter = penalties.ViolationMeter(PenaltySettings(estimate=estimate))
        for found in noisy:
            meter.add(found, torch.ones(1, 1))
        values[estimate] = meter.value().mean().item()
    assert values["running"] == pytest.approx(0.1, abs=0.005) and values["batch"] > 0.17


def test_the_running_penalty_is_linear_in_the_batch(table):
    config = quick()
    engine = FastEngine(problem := prepare(table, config), config, torch.device("cpu"))
    state = {"parameters": engine.network.initial_parameters(problem.prevalence, np.random.default_rng(0))}
    batch = next(engine.sampler.epoch(1))
    result = engine.forward(state | {"running": torch.tensor([[0.2, -0.015, 0]])}, batch, 1)
    scores = result.scores[0, 0, engine.sampler.compared].clone().requires_grad_()
    penalty = torch.tensor([1, -0.015 / config.penalty.direction_floor, 0]) @ batch.contrasts[:, 0] @ scores
    slope = penalties.violation_slope(batch.contrasts, result.pull)
    torch.testing.assert_close(slope[0, 0], torch.autograd.grad(penalty, scores)[0])


@pytest.mark.parametrize("notion", ["dp", "eod"])
def test_members_stay_independent_and_survive_a_checkpoint(table, tmp_path, notion):
    configs = [quick(name, penalty=notion) for name in ("opda", "static", "cagrad")]
    first, second = (Pack(prepare(table, configs[0]), configs) for _ in range(2))
    for _ in range(5):
        first.train_epoch()
    first.save(tmp_path)
    second.load(tmp_path)
    assert [member.history for member in second.train().members] == [train(table, each)[0].history for each in configs]


def test_decisions_that_grew_less_equal_are_told_from_noise():
    random, codes = np.random.default_rng(0), np.repeat([0, 1], 1000)
    before, same, worse = (
        (random.random((2000, 1)) < np.array(rates)[codes, None]) for rates in ([0.4, 0.35], [0.4, 0.35], [0.4, 0.1])
    )
    assert less_equal(before, same, codes, np.array([9, 1])) is None
    assert "less equal" in less_equal(before, worse, codes, np.array([9, 1]))


def test_validation_labels_can_come_out_of_the_budget(compas):
    (outcome,) = train(compas, replace(quick(), data=replace(quick().data, validation_labels="budget")))
    assert [outcome.result["data"][f"labelled_{part}_rows"] for part in ("train", "validation")] == [189, 27]
