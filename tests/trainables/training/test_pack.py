import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import f1_score

from tests.helpers import quick, train
from trainables.backbones import BACKBONES
from trainables.conclusions.conclusion import conclude
from trainables.conclusions.finishing import finish
from trainables.controllers import BUILT_IN
from trainables.data.builtin import load_dataset
from trainables.data.split import split_rows
from trainables.errors import InputError
from trainables.model import checksums
from trainables.problem.prepared import prepare
from trainables.training.fast import UNPENALISED
from trainables.training.pack import Pack

# A low gate opens within the few steps that these runs take.
OPEN_GATE = {"confidence": 0.6, "round_epochs": 2}


def everyone(backbone="fixmatch"):
    return [
        quick(name, backbone={"name": backbone, **OPEN_GATE})
        for name in BUILT_IN
        if name not in ("min-ratio", "max-eo", "max-fpr")
    ]


def test_the_seed_fixes_the_result(compas):
    assert train(compas, quick()) == train(compas, quick())
    assert train(compas, quick())[0].files != train(compas, quick(seed=101))[0].files


@pytest.mark.parametrize(("dataset", "backbone"), [*(("compas", name) for name in BACKBONES), ("acs", "fixmatch")])
def test_a_run_in_a_pack_is_that_run_alone_to_the_last_bit(request, dataset, backbone):
    table, configs = request.getfixturevalue(dataset), everyone(backbone)
    together = train(table, *configs)
    assert (
        len({outcome.files["weights.safetensors"] for outcome in together}) >= len(configs) - 1
    )  # --select alone has Base's weights
    for config, outcome in zip(configs, together, strict=True):
        assert train(table, config) == [outcome], config.method_name()


@pytest.mark.parametrize("labels", [1, 23])
def test_a_run_on_wide_categories_is_that_run_alone_too(labels):
    """With 23 labels, the monitor takes the members a few at a time."""
    adult = load_dataset("adult")
    table = replace(adult, labels=adult.labels[:labels], targets=adult.targets[:, :labels])
    controllers = ("base", "opda", {"name": "static", "lambda_v": 30}, "pcgrad")
    configs = [quick(each, backbone={"confidence": 0.78}, training={"monitor_rows": 1001}) for each in controllers]
    assert [train(table, config)[0] for config in configs] == train(table, *configs)


@pytest.mark.parametrize("weight", [1e30, 1e300])
def test_a_diverging_member_fails_alone(compas, weight):
    failed, survivor = train(compas, quick({"name": "static", "lambda_v": weight}), quick())
    assert failed.diverged and len(failed.history) == 3 and not failed.files
    assert [survivor] == train(compas, quick())


@pytest.mark.parametrize(("stop", "backbone"), [(2, "fixmatch"), (3, "mean-teacher"), (5, "noisy-student")])
def test_save_reload_and_continue_is_an_unbroken_run(compas, tmp_path, stop, backbone):
    configs = everyone(backbone)
    first, second = (Pack(prepare(compas, configs[0]), configs) for _ in range(2))
    for _ in range(stop):
        first.train_epoch()
    first.save(tmp_path)
    second.load(tmp_path)
    assert second.epoch == stop
    assert [finish(second.train(), index) for index in range(len(configs))] == train(compas, *configs)
    with pytest.raises(InputError, match="other settings or data"):
        Pack(first.problem, configs[:1]).load(tmp_path)


def test_hidden_labels_and_test_rows_cannot_change_training(compas):
    configs = everyone()
    split = split_rows(compas, configs[0].data, configs[0].seed)
    cells, targets, groups = compas.cells.copy(), compas.targets.copy(), compas.group_codes.copy()
    unseen = np.concatenate([np.setdiff1d(split.train, split.labelled), split.test])
    targets[unseen], cells[split.test], groups[split.test] = 1 - targets[unseen], np.nan, 1 - groups[split.test]
    altered = train(replace(compas, cells=cells, targets=targets, group_codes=groups), *configs, split=split)
    for before, after in zip(train(compas, *configs), altered, strict=True):
        assert before.history == after.history
        assert before.files["weights.safetensors"] == after.files["weights.safetensors"]
        described, again = (json.loads(each.files["model.json"]) for each in (before, after))
        # The baseline is a measurement for later audits, as the result is. No decision reads it.
        assert {key for key in described if described[key] != again[key]} == {"baseline", checksums.KEY}
        assert before.result["test"] != after.result["test"]


def test_one_step_is_one_step_of_pytorchs_adamw(compas):
    config = quick(training={"steps": 1})
    pack = Pack(prepare(compas, config), [config])
    parameters = pack.tensors["parameters"].clone()
    optimiser, engine = torch.optim.AdamW([parameters], lr=1e-3), pack.engine
    for epoch in (1, 2, 3):
        batch = next(engine.sampler.epoch(epoch))
        result = engine.forward({"parameters": parameters}, batch, epoch)
        parameters.grad = engine.gradient(parameters, result, UNPENALISED)
        optimiser.step()
        pack.train_epoch()
    torch.testing.assert_close(pack.tensors["parameters"], parameters)


def test_signals_mean_what_they_say(compas):
    config = quick(backbone=OPEN_GATE, training={"steps": 15, "average_decay": 0})
    pack = Pack(prepare(compas, config), [config]).train()
    outcome, rows = finish(pack, 0), pack.problem.split.validation
    scores, truth, last = (
        conclude(pack, 0).model.decide(compas.cells[rows], None).scores,
        compas.targets[rows],
        outcome.history[-1],
    )
    gated = np.maximum(scores, 1 - scores) >= 0.6
    assert last["risk"] == pytest.approx(1 - f1_score(truth, scores >= 0.5, average="macro", zero_division=0), abs=1e-5)
    assert last["proxy_accuracy"] == pytest.approx(((scores >= 0.5) == truth)[gated].mean(), abs=1e-5)
    assert last["spread"] == pytest.approx(scores.std(0).mean(), abs=1e-5)
    assert last["coverage"] == pytest.approx(gated.mean(), abs=0.1)
    assert 0.8 * 256 < last["ess"] <= 256
    for name in ("macro_f1", "dp_gap", "decision_dp_gap"):
        assert last[f"validation_{name}"] == pytest.approx(outcome.result["validation"][name], abs=1e-5)
    assert [row["lambda_v"] > 0 for row in outcome.history] == [False] * 3 + [True] * 5
    assert last["lambda_v"] == pytest.approx(last["budget"] * last["fairness_share"])


def test_training_leaves_the_callers_torch_settings_alone(compas):
    torch.set_num_threads(2)
    train(compas, quick())
    assert torch.get_num_threads() == 2 and (torch.tensor(1e-39) * 1).item() > 0 and torch.is_grad_enabled()
