"""Choosing a device, and keeping the caller's PyTorch settings out of our results."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout

from trainables.errors import InputError
from trainables.names import PACKS_PER_GPU, check_device

CPU = torch.device("cpu")
_NO_GPU = "PyTorch finds no usable GPU here"


def resolve_device(name: str) -> torch.device:
    check_device(name)
    if name == "cpu" or not (fault := cuda_fault()):
        return torch.device("cpu" if name == "cpu" else "cuda")
    if name == "cuda":
        raise _no_cuda(fault)
    if torch.cuda.is_available():
        warnings.warn(f"Training on the CPU, because {fault}.", stacklevel=2)
    return torch.device("cpu")


def check_gpu_is_present() -> None:
    """For a process that will not train. Trying the card would hold hundreds of its megabytes until the end."""
    if not torch.cuda.device_count():
        raise _no_cuda(_NO_GPU)


def _no_cuda(fault: str) -> InputError:
    return InputError(f"CUDA was asked for, but {fault}. Use --device cpu or auto.")


def cuda_fault() -> str | None:
    """`is_available` is also true of a card that this build has no kernels for, so an operation is tried."""
    if not torch.cuda.is_available():
        return _NO_GPU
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


def as_tensor(values: Any, device: torch.device) -> torch.Tensor:
    with np.errstate(over="ignore"):  # a huge weight becomes infinite, and fails its own run only
        return torch.from_numpy(np.ascontiguousarray(values, dtype=np.float32)).to(device)


@contextmanager
def reproducible_cpu() -> Iterator[None]:
    """One thread fixes the order of every sum. Denormals, which the prior breeds, would slow it severalfold."""
    with ExitStack() as undo:
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        undo.callback(torch.set_flush_denormal, _flushes_denormals())
        torch.set_flush_denormal(True)
        # What the caller has set for networks of their own must not change our results.
        if torch.is_inference_mode_enabled():
            undo.enter_context(torch.inference_mode(False))
        undo.enter_context(torch.no_grad())
        for kind in ("cpu", "cuda"):
            if torch.is_autocast_enabled(kind):
                undo.enter_context(torch.autocast(kind, enabled=False))
        if torch.get_default_device().type != "cpu":
            undo.enter_context(torch.device("cpu"))
        undo.enter_context(_single_precision_products())
        yield


@contextmanager
def seeded(key: Sequence[int], device: torch.device) -> Iterator[None]:
    """For modules, which draw from PyTorch's own generators. The caller gets those back as they were."""
    seed = int(np.random.SeedSequence(key).generate_state(1)[0])
    with ExitStack() as undo:
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        torch.default_generator.manual_seed(seed)
        if device.type == "cuda":
            undo.callback(torch.cuda.set_rng_state, torch.cuda.get_rng_state())
            torch.cuda.manual_seed(seed)
        yield


@contextmanager
def _single_precision_products() -> Iterator[None]:
    """No TF32 or bfloat16. PyTorch has an old switch and newer ones, and refuses to read the old while they differ."""
    with ExitStack() as undo:
        for backend in (torch.backends.cuda, torch.backends.mkldnn):
            switch: Any = getattr(backend, "matmul", None)
            if hasattr(switch, "fp32_precision"):  # older versions have only the old switch
                undo.callback(_restore_precision, switch, switch.fp32_precision)
                switch.fp32_precision = "ieee"
        undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        torch.set_float32_matmul_precision("highest")
        yield


def _restore_precision(switch: Any, precision: str) -> None:
    """A switch at "none" reads as the general one above it, and should go on following that."""
    switch.fp32_precision = "none"
    if switch.fp32_precision != precision:
        switch.fp32_precision = precision


def _flushes_denormals() -> bool:
    """PyTorch has a setter for this, and no getter."""
    denormal = torch.tensor(1e-39, dtype=torch.float32, device="cpu")
    return (denormal * 1).item() == 0
