"""Which networks leave as plain matrices, and what becomes of the others."""

import json

import numpy as np
import pytest
import torch
from torch import nn

from opda_cli import load_model
from tests.helpers import loans, new_store, quick, read_frame, track
from tests.own_parts import Normed, Residual
from tests.processes import in_process
from trainables.networks.folding import as_layers
from trainables.problem.prepared import prepare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Functional(nn.Module):
    def __init__(self, activation):
        super().__init__()
        self.norm, self.first, self.last = nn.BatchNorm1d(3, affine=False), nn.Linear(3, 4, bias=False), nn.Linear(4, 2)
        self.activation = activation

    def forward(self, inputs):
        return self.last(self.activation(self.first(self.norm(inputs))))


def hooked():
    layer = nn.Linear(3, 2)
    layer.register_forward_hook(lambda module, inputs, output: 2 * output)
    return layer


@pytest.mark.parametrize(
    "make", [lambda: Normed(3, 2), lambda: nn.Linear(3, 2), lambda: Functional(nn.functional.relu)]
)
def test_a_chain_is_folded(make):
    torch.manual_seed(0)
    module, inputs = make(), torch.randn(50, 3) * 2 + 1
    module(inputs)  # which moves batch norm's statistics
    layers, found = as_layers(module.eval(), 3), inputs.numpy().T
    for depth, (matrix, bias) in enumerate(zip(layers[::2], layers[1::2], strict=True)):
        found = matrix @ (found.clip(0) if depth else found) + bias
    np.testing.assert_allclose(found.T, module(inputs).detach(), atol=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        hooked,
        lambda: Functional(nn.ReLU6()),
        lambda: Functional(lambda sums: sums.relu() if sums.sum() > 0 else sums),
        lambda: nn.Sequential(nn.Linear(3, 2), nn.ReLU()),
    ],
)
def test_anything_else_is_not(make):
    assert as_layers(make().eval(), 3) is None


@pytest.fixture
def tracked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = loans(1000, labelled=1)
    table, store = read_frame(frame, tmp_path).table, new_store(tmp_path)

    def train(network):
        config = quick("max-dp", network=network)
        (run_id,) = track(store, table, config)
        return run_id, frame.iloc[prepare(table, config).split.test]

    return train


@pytest.mark.parametrize("network", [{"depth": 0}, {"depth": 1}, {"depth": 4}, Normed])
def test_a_chain_is_exported_decides_as_its_run_did_and_gives_reasons(tracked, capsys, tmp_path, network):
    run_id, test = tracked(network)
    assert in_process(capsys, "export", run_id, "model")[0] == 0
    model = load_model("model")
    selected = model.predict(test)["approved_prediction"]
    tallies = json.loads((tmp_path / "model" / "result.json").read_text())["tallies"]
    assert selected.sum() == sum(tally["selected"] for tally in tallies)
    explained = model.explain(test)
    leads = model.decide(*model.read_frame(test)).leads[:, 0]
    np.testing.assert_allclose(explained.sum(axis=1) + explained.attrs["reference_margin"], leads, atol=1e-6)


def test_export_says_that_another_network_needs_its_code(tracked, capsys, tmp_path):
    code, _, said = in_process(capsys, "export", tracked(Residual)[0], "model")
    assert code == 2 and "'Residual' cannot be exported without its code" in " ".join(said.split())
    assert not (tmp_path / "model").exists() and len(list(tmp_path.rglob("weights.safetensors"))) == 1
