"""The plain engine: it holds the fast one to autograd, and takes any network and penalty."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import load
from torch import nn

from opda_cli import FairSSLClassifier, InputError, RunError
from tests import own_parts
from tests.helpers import ROOT, loans, quick, train
from tests.pretend_gpu import PretendGpu
from trainables.backbones import BACKBONES
from trainables.conclusions.finishing import finish_all
from trainables.config import RunConfig
from trainables.controllers import CONTROLLERS
from trainables.plugins import importing
from trainables.problem.prepared import prepare
from trainables.training.engine import Step
from trainables.training.fast import FastEngine
from trainables.training.pack import Pack
from trainables.training.plain import PlainEngine

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OWN = f"{ROOT / 'tests' / 'own_parts.py'}:"
SHORT = {"epochs": 4, "warmup_epochs": 2, "steps": 3}
ROWS = loans(500)
X = ROWS[["income", "debt", "city"]]
MIXES = {
    "own": {"network": OWN + "Residual", "penalty": OWN + "Critic", "backbone": "freematch"},
    "teacher": {"network": OWN + "Normed", "penalty": "adversarial", "backbone": "mean-teacher"},
    "tabm": {"network": {"name": "tabm", "heads": 2}, "penalty": "hsic", "backbone": "noisy-student"},
    "gated": {"network": {"depth": 3}, "penalty": {"name": "mmd", "rows": "gated"}, "backbone": "softmatch"},
    "fast": {"penalty": {"rows": "gated"}, "backbone": "flexmatch"},
}


def runs(controllers, backbone="fixmatch", training=SHORT, **values):
    backbone = {"name": backbone, "confidence": 0.6, "round_epochs": 1}  # a low gate opens within these few steps
    return [quick(name, backbone=backbone, training=training, **values) for name in controllers]


def new_pack(table, configs, device="cpu"):
    return Pack(prepare(table, configs[0]), configs, device)


def assert_engines_agree(table, controllers, backbone="fixmatch", **values):
    fast, plain = (
        new_pack(table, runs(controllers, backbone, SHORT | {"engine": engine}, **values)).train()
        for engine in ("auto", "plain")
    )
    assert (type(fast.engine), type(plain.engine)) == (FastEngine, PlainEngine)
    for index, (ours, expected) in enumerate(zip(fast.members, plain.members, strict=True)):
        assert ours.history == [pytest.approx(row, rel=2e-3, abs=1e-4) for row in expected.history]
        for layer, by_autograd in zip(fast.network(index).layers, plain.network(index).layers, strict=True):
            np.testing.assert_allclose(layer, by_autograd, atol=1e-4)


@pytest.mark.parametrize("backbone", BACKBONES)
def test_the_fast_engine_trains_as_the_plain_one(compas, backbone):
    assert_engines_agree(compas, ["opda", "cagrad", "proxy-lagrangian"], backbone)


@pytest.mark.parametrize(
    "penalty", [{"name": "eod"}, {"estimate": "batch"}, {"rows": "gated"}, {"rows": "gated", "estimate": "batch"}]
)
def test_the_engines_agree_on_each_form_of_v_with_many_labels(adult, penalty):
    assert_engines_agree(adult, ["opda", "pcgrad"], "freematch", penalty={**penalty, "label_weights": (0.5, *[1] * 22)})


def test_gated_v_and_h_are_those_of_the_rows_that_pass(compas):
    (config,) = runs(["static"], "freematch", penalty={"rows": "gated", "estimate": "batch"})
    pack = new_pack(compas, [config]).train()
    pack.tensors["backbone.confidence"].fill_(0.55)
    engine, batch = pack.engine, next(pack.engine.sampler.epoch(1))
    result = engine.forward(pack.tensors, batch, 1)
    scores, passed = result.scores[0, :, engine.sampler.weak].numpy(), result.gate[0].numpy() > 0
    assert 0 < passed.mean() < 1
    groups, entropy = compas.group_codes[batch.compared_rows], 0
    for label, (own, kept) in enumerate(zip(scores, passed, strict=True)):
        expected = [own[kept].mean() - own[kept & (groups == group)].mean() for group in (0, 1)]
        assert result.differences[0, :, label].tolist() == pytest.approx(expected, abs=1e-6)
        entropy += torch.distributions.Bernoulli(torch.tensor(own[kept])).entropy().mean().item()
    assert engine.probe(pack.tensors, batch, Step(1, 1, 0))["entropy"].item() == pytest.approx(entropy, rel=1e-5)


@pytest.mark.parametrize("mix", MIXES.values(), ids=MIXES)
def test_a_run_is_the_same_alone_and_after_a_checkpoint(compas, tmp_path, mix):
    configs = runs(["static", "opda", "pcgrad"], **mix)
    configs = [RunConfig.from_message(config.to_message()) for config in configs]
    unbroken = train(compas, *configs)
    assert len({outcome.files["weights.safetensors"] for outcome in unbroken}) == 3
    assert train(compas, configs[1]) == unbroken[1:2]
    pack = new_pack(compas, configs)
    while not pack.done:
        pack.train_epoch()
        pack.save(tmp_path)
        torch.rand(1)
        pack = new_pack(compas, configs)
        pack.load(tmp_path)
    assert finish_all(pack) == unbroken


@pytest.mark.parametrize("mix", MIXES.values(), ids=MIXES)
def test_on_the_pretend_gpu(compas, mix):
    configs = runs(["opda", "cagrad"], **mix)
    on_cpu = new_pack(compas, configs).train()
    with PretendGpu():
        pack = new_pack(compas, configs, "cuda").train()
        assert {tensor.device.type for tensor in pack.tensors.values()} == {"cuda"}, pack.members[0].failure
        outcomes = finish_all(pack)
    for outcome, expected in zip(outcomes, on_cpu.members, strict=True):
        assert outcome.history == [pytest.approx(row, rel=1e-2, abs=1e-3) for row in expected.history]


@pytest.mark.parametrize("penalty", ["hsic", "mmd", "adversarial", OWN + "spread_gap"])
def test_every_controller_takes_each_penalty(compas, penalty):
    pack = new_pack(compas, runs(CONTROLLERS.keys() - {"proxy-lagrangian"}, penalty=penalty)).train()
    assert all(member.has_model for member in pack.members)


@pytest.mark.parametrize(("penalty", "weight"), [("hsic", 20), ("mmd", 3), ("adversarial", 2)])
def test_each_penalty_closes_the_gap(compas, penalty, weight):
    training = {"epochs": 10, "warmup_epochs": 4, "steps": 15, "average_decay": 0.9, "unlabelled_batch": 128}
    configs = runs(["base", {"name": "static", "lambda_v": weight}], "supervised", training, penalty=penalty)
    base, static = train(compas, *configs)
    assert static.result.test["dp_gap"] < base.result.test["dp_gap"] / 2


def test_a_run_keeps_its_modules_state_and_leaves_the_callers_generator(compas):
    before = torch.get_rng_state()
    (outcome,) = train(compas, *runs(["opda"], network=OWN + "Residual", training=SHORT | {"weight_decay": 10}))
    assert torch.equal(before, torch.get_rng_state())
    weights = load(outcome.files["weights.safetensors"])
    own_parts.Residual(len(weights["order"]), 2).load_state_dict(weights)
    assert (weights["scale"] == 1.5).all() and sorted(weights["order"].tolist()) == list(range(len(weights["order"])))
    assert weights["block.0.running_mean"].abs().max() > 0.01


@pytest.mark.parametrize("limit", [{"max_dp": 0.1}, {"min_ratio": 0.8, "blind": True}, {"max_eo": 0.1, "select": 0.3}])
def test_a_network_that_needs_its_code_keeps_limits(limit):
    model = FairSSLClassifier(network=own_parts.Residual, backbone="fixmatch", epochs=3, **limit)
    decisions = model.fit(X, ROWS["approved"], sensitive_features=ROWS["sex"]).predict(X)
    assert model.limit_["overall"] and set(decisions) == {"yes", "no"}
    assert model.decision_function(X[7:8]) == model.decision_function(X)[7]
    with pytest.raises(InputError, match="Reasons need"):
        model._model.explain(X)


def test_a_pickle_carries_the_networks_file(tmp_path):
    (source := tmp_path / "mine.py").write_text((ROOT / "tests" / "own_parts.py").read_text())
    model = FairSSLClassifier(network=f"{source}:Residual", backbone="uda", epochs=2).fit(X, ROWS["approved"])
    pickled, expected = pickle.dumps(model), model.predict_proba(X)
    source.unlink()
    importing.load.cache_clear()
    assert b"opda_plugin_" not in pickled  # the module that ran it, which another process would lack
    assert (pickle.loads(pickled).predict_proba(X) == expected).all()


def test_the_callers_pytorch_settings_change_nothing():
    def fit():
        model = FairSSLClassifier(network=own_parts.Residual, penalty="adversarial", backbone="uda", epochs=2)
        return model.fit(X, ROWS["approved"], ROWS["sex"]).predict_proba(X)

    expected = fit()
    with torch.inference_mode(), torch.autocast("cpu"):
        assert (fit() == expected).all()


class Wide(nn.Linear):
    def __init__(self, inputs, labels):
        super().__init__(inputs, labels + 1)


def per_row(scores, groups):
    return scores


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ({"network": Wide}, RunError, r"must give logits of the shape \(\d+, 1\)"),
        ({"network": nn.Identity}, RunError, "no parameter to train"),
        ({"network": lambda inputs, labels: 3}, RunError, "must give a torch.nn.Module"),
        ({"network": nn.Linear(2, 1)}, InputError, "not as a Linear object"),
        ({"network": "tabn"}, InputError, "Did you mean 'tabm'"),
        ({"network": OWN + "Normed", "settings": {"network.depth": 3}}, InputError, "not of the network 'Normed'"),
        ({"penalty": per_row}, RunError, "tensor of one number"),
        ({"penalty": "eop", "settings": {"penalty.rows": "gated"}}, InputError, "pass no gate"),
        ({"backbone": "supervised", "settings": {"penalty.rows": "gated"}}, InputError, "V would be 0"),
    ],
)
def test_a_bad_part_is_named(parts, error, message):
    with pytest.raises(error, match=message):
        FairSSLClassifier(**{"backbone": "fixmatch", "epochs": 2} | parts).fit(X, ROWS["approved"], ROWS["sex"])


def test_a_penalty_that_raises_for_one_run_spares_the_others(compas):
    def strict(scores, groups):
        assert scores.isfinite().all(), "not finite"
        return own_parts.spread_gap(scores, groups)

    configs = runs([{"name": "static", "lambda_v": 1e300}, "opda"], penalty=strict)
    failed, survivor = train(compas, *configs)
    assert "AssertionError: not finite" in failed.result.failure
    assert [survivor] == train(compas, configs[1])


def test_a_penalty_gets_no_row_without_a_group_and_is_not_asked_about_one_group(compas):
    seen = set()

    def watching(scores, groups):
        seen.add(tuple(groups.unique().tolist()))
        return scores.mean()

    some = np.where(np.arange(len(compas)) % 3, compas.group_codes, -1)
    for codes in (some, some.clip(max=0)):
        assert not train(replace(compas, group_codes=codes), *runs(["opda"], penalty=watching))[0].diverged
    assert seen == {(0, 1)}


def test_a_parts_source_and_arguments_are_in_the_identity(tmp_path):
    def identity(text="", **values):
        (tmp_path / "mine.py").write_text((ROOT / "tests" / "own_parts.py").read_text() + text)
        return quick(**{"network": f"{tmp_path / 'mine.py'}:Normed"} | values).identity("data")

    assert identity() == identity(**{"network.width": "16"})
    assert len({identity(), identity("# edited"), identity(**{"network.width": 8}), identity(network="mlp")}) == 4
