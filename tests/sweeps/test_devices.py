"""Choosing a device. There may be no GPU here, so PyTorch is told of cards that it then cannot compute on."""

import pytest
import torch

from trainables.errors import InputError
from trainables.training.device import resolve_device, take_gpu_seat

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="the GPU here works")


@pytest.fixture
def chosen(monkeypatch):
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
