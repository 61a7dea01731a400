"""Whole fits on the pretend GPU, held to the CPU's."""

import copy
import pickle

import numpy as np
import pytest
import torch
from torch import nn

from opda_cli import FairnessMeter, FairSSLClassifier
from tests.helpers import ROOT, loans, quick
from tests.pretend_gpu import PretendGpu
from trainables.backbones import BACKBONES
from trainables.candidates import candidates
from trainables.conclusions.finishing import finish_all
from trainables.controllers import BUILT_IN
from trainables.problem.prepared import prepare
from trainables.training.pack import Pack

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"epochs": 5, "warmup_epochs": 2, "steps": 3}
ROWS = loans(400)
X = ROWS[["income", "debt", "city"]]


@pytest.fixture
def gpu():
    with PretendGpu() as pretend:
        yield pretend


def runs(controllers, backbone="fixmatch", training=SHORT, **values):
    backbone = {"name": backbone, "confidence": 0.6, "round_epochs": 2}  # a low gate opens within these few steps
    return [quick(name, backbone=backbone, training=training, **values) for name in controllers]


def new_pack(table, configs, device):
    return Pack(prepare(table, configs[0]), configs, device)


def assert_alike(pack, on_cpu):
    """Only the CPU looks inputs up and skips gated rows, so the sums differ in their order."""
    for name, tensor in pack.tensors.items():
        assert tensor.device.type == pack.device.type
        torch.testing.assert_close(tensor.cpu(), on_cpu.tensors[name], rtol=1e-3, atol=1e-4)
    for member, expected in zip(pack.members, on_cpu.members, strict=True):
        assert member.has_model and member.kept_epoch == expected.kept_epoch, member.failure
        assert member.history == [pytest.approx(row, rel=1e-2, abs=1e-3) for row in expected.history]


def fitted_alike(table, configs):
    on_cpu = new_pack(table, configs, "cpu").train()
    with PretendGpu():
        pack = new_pack(table, configs, "cuda").train()
        assert pack.device.type == "cuda"
        assert_alike(pack, on_cpu)
        return finish_all(pack), on_cpu


@pytest.mark.parametrize("backbone", BACKBONES)
def test_every_backbone(compas, backbone):
    fitted_alike(compas, runs(["opda", "pcgrad"], backbone))


def test_every_controller_and_a_plug_in(compas):
    fitted_alike(compas, runs([*BUILT_IN, f"{ROOT / 'examples' / 'own_controller.py'}:Mgda"]))


@pytest.mark.parametrize("penalty", [{"name": "eod"}, {"name": "eop", "estimate": "batch"}])
def test_other_penalties_on_many_labels_and_wide_categories(adult, penalty):
    fitted_alike(adult, runs(["static"], penalty=penalty))


@pytest.mark.parametrize("limit", ["min-ratio", "max-eo"])
def test_a_blind_search_chooses_the_same_candidate(compas, limit):
    (config,) = runs([limit], decision={"blind": True})
    outcomes, on_cpu = fitted_alike(compas, candidates(config))
    assert any(any(member.weights.multipliers) for member in on_cpu.members)
    found, expected = (each[0].result["alternatives"] for each in (outcomes, finish_all(on_cpu)))
    assert [(each["chosen"], each["verdict"]) for each in found] == [
        (each["chosen"], each["verdict"]) for each in expected
    ]


def test_a_diverging_member_fails_alone(compas, gpu):
    pack = new_pack(compas, runs([{"name": "static", "lambda_v": 1e300}, "cagrad"]), "cuda").train()
    assert [member.has_model for member in pack.members] == [False, True]


@pytest.mark.parametrize("stop", [1, 3], ids=["in the warm-up", "after it"])
@pytest.mark.parametrize("devices", [("cuda", "cpu"), ("cpu", "cuda"), ("cuda", "cuda")], ids="-".join)
def test_a_checkpoint_carries_on_on_any_device(compas, tmp_path, devices, stop):
    configs = runs(["opda", "proxy-lagrangian"], "mean-teacher")
    unbroken = new_pack(compas, configs, "cpu").train()
    with PretendGpu():
        first, second = (new_pack(compas, configs, device) for device in devices)
        for _ in range(stop):
            first.train_epoch()
        first.save(tmp_path)
        second.load(tmp_path)
        assert second.epoch == stop
        assert_alike(second.train(), unbroken)


@pytest.mark.parametrize("backbone", BACKBONES)
def test_no_step_reads_a_value_back_from_the_card(compas, gpu, backbone):
    def waits(steps):
        training = {"epochs": 3, "warmup_epochs": 1, "steps": steps}
        configs = runs(["static", "pcgrad", "cagrad", "proxy-lagrangian"], backbone, training)
        pack, before = new_pack(compas, configs, "cuda"), gpu.waits
        pack.train()
        return gpu.waits - before

    assert waits(steps=1) == waits(steps=2) > 0


def fit(device, **arguments):
    model = FairSSLClassifier(max_dp=0.1, epochs=3, settings={"training.steps": 3}, device=device, **arguments)
    return model.fit(X, ROWS["approved"], ROWS["sex"], sample_weight=1 + ROWS["debt"])


@pytest.mark.parametrize(("device", "blind"), [("auto", False), ("cuda", True)])
def test_an_estimator_fitted_on_a_gpu_needs_none_afterwards(device, blind):
    with PretendGpu() as gpu:
        stored = pickle.dumps(fit(device, blind=blind))
    assert gpu.waits > 3 and b"torch" not in stored
    np.testing.assert_allclose(
        pickle.loads(stored).predict_proba(X), fit("cpu", blind=blind).predict_proba(X), atol=1e-4
    )


def test_a_fit_on_the_cpu_leaves_the_card_alone(gpu):
    fit("cpu")
    assert not gpu.contexts


@pytest.mark.parametrize("labels", [1, 3])
def test_the_meter_follows_a_module_to_its_device(gpu, labels):
    def epoch(network, device):
        random = torch.Generator().manual_seed(0)
        rows = torch.randn(64, 4, generator=random).to(device)
        groups = (rows[:, 0] > 0).long()
        meter = FairnessMeter(network.to(device), groups, confidence=0.55)
        optimiser = torch.optim.SGD(network.parameters(), lr=0.1)
        for _ in range(3):
            logits = network(rows)
            loss = (logits.square() * meter.gate(logits)).mean()
            optimiser.zero_grad()
            (loss + sum(meter.penalties(logits, groups, loss))).backward()
            optimiser.step()
        return meter.signals(network(rows), (rows[:, :labels] > 0).long().cpu())

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = nn.Linear(4, labels)
    assert epoch(copy.deepcopy(network), "cuda") == epoch(network, "cpu")


SWITCHES = (torch.backends, torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)
ALLOWING_TF32 = {
    "precision": lambda: torch.set_float32_matmul_precision("high"),
    "allow_tf32": lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", True),
    "for products": lambda: setattr(torch.backends.cuda.matmul, "fp32_precision", "tf32"),
    "for everything": lambda: setattr(torch.backends, "fp32_precision", "tf32"),
}


def precisions():
    try:
        old = torch.get_float32_matmul_precision()
    except RuntimeError:  # the newer switches contradict it
        old = None
    return [old, *(switch.fp32_precision for switch in SWITCHES)]


@pytest.fixture
def default_precision():
    def reset():
        torch.set_float32_matmul_precision("highest")
        for switch in SWITCHES:
            switch.fp32_precision = "none"

    reset()
    yield
    reset()


@pytest.mark.parametrize("allow", ALLOWING_TF32.values(), ids=ALLOWING_TF32)
def test_a_callers_tf32_stays_out_of_a_fit_and_is_put_back(compas, gpu, default_precision, allow):
    pack = new_pack(compas, runs(["opda"]), "cuda")
    allow()
    before = precisions()
    pack.train()
    assert gpu.precisions == {"ieee"} and precisions() == before
    torch.eye(2, device="cuda") @ torch.eye(2, device="cuda")
    assert gpu.precisions == {"ieee", "tf32"}


def test_the_general_switch_still_rules_after_a_fit(default_precision):
    torch.backends.fp32_precision = "tf32"
    fit("cpu")
    torch.backends.fp32_precision = "ieee"
    assert precisions() == ["highest", "ieee", "ieee", "ieee"]
