"""Choosing a device, and sharing out the cards. PyTorch and Ray are told of cards that are not there."""

import json
import os
from types import SimpleNamespace

import pytest
import torch

from sweeps.compute import cluster
from sweeps.compute.cluster import Capacity
from sweeps.compute.resources import Resources
from tests.helpers import ROOT
from tests.pipeline.checks import lambda_sweep, tracked, worker_of
from tests.pipeline.cluster import altered_copy
from tests.pretend_gpu import PretendGpu
from tests.processes import opda
from trainables.errors import InputError
from trainables.training.device import resolve_device, take_gpu_seat

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="the GPU here works")


@pytest.fixture
def chosen(monkeypatch):
    """Two cards that PyTorch reports, and cannot compute on."""
    cards = []
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "set_device", cards.append)
    return cards


def test_a_card_that_cannot_compute_is_passed_over_aloud(chosen):
    with pytest.warns(UserWarning, match="on the CPU, because PyTorch cannot compute on the GPU"):
        assert resolve_device("auto").type == "cpu"
    with pytest.raises(InputError, match="cannot compute on the GPU"):
        resolve_device("cuda")


def test_each_card_seats_four_workers_and_a_freed_seat_is_taken_again(chosen, tmp_path):
    as_a_new_worker = take_gpu_seat.__wrapped__
    seats = [as_a_new_worker(str(tmp_path)) for _ in range(9)]
    assert all(seats[:8]) and seats[8] is None and chosen == [0, 1] * 4
    seats[3].release()
    assert as_a_new_worker(str(tmp_path)) and chosen[8:] == [1]


def test_a_seated_worker_touches_only_its_own_card(tmp_path):
    with PretendGpu(cards=2):
        first_seat = take_gpu_seat.__wrapped__(str(tmp_path))
    with PretendGpu(cards=2) as gpu:
        assert take_gpu_seat.__wrapped__(str(tmp_path)) and resolve_device("cuda").type == "cuda"
    assert first_seat.is_locked and gpu.contexts == {1}


def test_the_driver_looks_for_a_card_without_touching_it():
    with PretendGpu() as gpu:
        Resources("cuda")
    assert not gpu.contexts
    with PretendGpu(cards=0), pytest.raises(InputError, match="finds no usable GPU"):
        Resources("cuda")


def tell_of(monkeypatch, nodes, gpus_in_use=0):
    """Each node is its CPUs and its GPUs."""
    gpus = sum(cards for _, cards in nodes)
    ray = SimpleNamespace(
        nodes=lambda: [{"Alive": True, "Resources": {"CPU": cpus, "GPU": cards}} for cpus, cards in nodes],
        cluster_resources=lambda: {"GPU": gpus},
        available_resources=lambda: {"GPU": gpus - gpus_in_use},
    )
    monkeypatch.setattr(cluster, "_ray", lambda: ray)


@pytest.mark.parametrize(
    ("nodes", "asked", "trials", "share"),
    [
        ([(16, 4)], 0.25, 4, 1),
        ([(16, 4)], 0.25, 8, 0.5),
        ([(16, 4)], 0.25, 12, 0.3333),
        ([(16, 4)], 0.25, 16, 0.25),
        ([(16, 2)], 0.1, 12, 0.1666),
        ([(16, 2)], 0.3, 6, 0.3),
        ([(8, 0), (2, 4), (8, 2)], 0.25, 6, 0.5),
        ([(16, 4)], 0, 4, 0),
    ],
)
def test_a_share_grows_while_all_trials_still_fit(monkeypatch, nodes, asked, trials, share):
    tell_of(monkeypatch, nodes)
    assert Capacity(1, asked).spread(trials) == Capacity(1, share)


def test_a_share_stays_as_asked_beside_someone_elses_job(monkeypatch):
    tell_of(monkeypatch, [(16, 2)], gpus_in_use=0.5)
    assert Capacity(1, 0.25).spread(2).gpus == 0.25


def test_what_is_left_of_two_cards_makes_no_slot(monkeypatch):
    tell_of(monkeypatch, [(16, 2)])
    assert Capacity(1, 0.6).slots() == 2


# Every process that loads PyTorch gets a pretend GPU. The driver says at its end whether it touched that.
WITH_A_PRETEND_GPU = """
import atexit, runpy, sys
gpu = runpy.run_path({source!r})["PretendGpu"]().__enter__()
if "sweep" in sys.argv:
    atexit.register(lambda: print("The driver's contexts:", len(gpu.contexts), file=sys.stderr))
"""
# The packs are short, so one worker could else train them all before a second has started.
WAITING_FOR_A_SECOND_WORKER = """
import os, pathlib, time
def resolve_device(name, resolve=resolve_device, started=pathlib.Path({folder!r})):
    (started / str(os.getpid())).touch()
    deadline = time.monotonic() + 90
    while len(list(started.iterdir())) < 2 and time.monotonic() < deadline:
        time.sleep(0.1)
    return resolve(name)
"""


def test_quarter_shares_spread_over_the_cards_and_the_driver_takes_none(tmp_path):
    lines = WITH_A_PRETEND_GPU.format(source=str(ROOT / "tests" / "pretend_gpu.py"))
    (tmp_path / "started").mkdir()
    lines += WAITING_FOR_A_SECOND_WORKER.format(folder=str(tmp_path / "started"))
    code = altered_copy(tmp_path / "code", {"training/device.py": lines})
    words = [*lambda_sweep(2)[0], "--device", "cuda", "--gpus-per-trial", 0.25, "--cpus-per-trial", 0.5]
    said = opda(
        tmp_path,
        *words,
        PYTHONPATH=os.pathsep.join([str(code), str(ROOT)]),
        RAY_OVERRIDE_RESOURCES=json.dumps({"GPU": 4}),
    ).stderr
    assert "The driver's contexts: 0" in said
    workers = [worker_of(run) for run in tracked(tmp_path)[2]]
    assert {worker["device"] for worker in workers} == {"cuda"}
    cards = {worker["process"]: tuple(worker["gpus"]) for worker in workers}
    assert len(set(cards.values())) == len(cards) > 1
