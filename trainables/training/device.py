"""Choosing a device, and running on the CPU reproducibly."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import torch
from filelock import FileLock, Timeout

from trainables.errors import InputError
from trainables.names import PACKS_PER_GPU, check_device


def resolve_device(name: str) -> torch.device:
    check_device(name)
    if name == "cpu" or not (fault := cuda_fault()):
        return torch.device("cpu" if name == "cpu" else "cuda")
    if name == "cuda":
        raise InputError(f"CUDA was asked for, but {fault}. Use --device cpu or auto.")
    if torch.cuda.is_available():
        warnings.warn(f"Training on the CPU, because {fault}.", stacklevel=2)
    return torch.device("cpu")


def cuda_fault() -> str | None:
    """`is_available` is also true of a card that this build has no kernels for, so an operation is tried."""
    if not torch.cuda.is_available():
        return "PyTorch finds no usable GPU here"
    try:
        ones = torch.ones(2, 2, device="cuda")
        (ones @ ones).sum().item()
    except (RuntimeError, AssertionError) as error:
        return f"PyTorch cannot compute on the GPU ({str(error).strip().partition(chr(10))[0]})"
    return None


@cache  # which also holds the lock for as long as this process lives
def take_gpu_seat(folder: str) -> FileLock | None:
    """Workers on one machine share its GPUs through locks in `folder`. None means that all seats are taken."""
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    for seat in range(PACKS_PER_GPU * gpus):
        with suppress(Timeout):
            lock = FileLock(Path(folder) / f"gpu-seat-{seat}", timeout=0)
            lock.acquire()
            with suppress(RuntimeError):  # `cuda_fault` will say what is wrong
                torch.cuda.set_device(seat % gpus)
            return lock
    return None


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
