"""Choosing a device, and running on the CPU reproducibly."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from trainables.errors import InputError, unknown_name

DEVICES = ("auto", "cpu", "cuda")


def resolve_device(name: str) -> torch.device:
    if name not in DEVICES:
        raise unknown_name("device", name, DEVICES)
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("CUDA was asked for, but PyTorch finds no usable GPU here. Use --device cpu or auto.")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


@contextmanager
def reproducible_cpu() -> Iterator[None]:
    """One thread fixes the order of every sum. Denormals, which the prior breeds, would slow it severalfold."""
    threads = torch.get_num_threads()
    was_flushing = (torch.tensor(1e-39) * 1).item() == 0
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        with torch.no_grad():
            yield
    finally:
        torch.set_flush_denormal(was_flushing)
        torch.set_num_threads(threads)
