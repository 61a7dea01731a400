"""Starting a private Ray, or joining a cluster."""

import contextlib
import gc
import logging
import math
import os
import shutil
import signal
import socket
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib import import_module
from ipaddress import ip_address
from types import ModuleType

import joblib

from sweeps import privacy
from sweeps.compute import ray_private
from sweeps.compute.janitor import session_folder
from sweeps.compute.resources import Resources
from trainables.errors import InputError
from trainables.names import PACKS_PER_GPU

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",  # MLflow is the record
    "TUNE_DISABLE_SIGINT_HANDLER": "1",  # Ctrl-C should reach our own clean-up
    "TUNE_GLOBAL_CHECKPOINT_S": "86400",  # a repeated command resumes from MLflow, not from Tune's snapshots
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_RAY_UNITS = 10_000  # Ray counts a resource in so many parts


@dataclass(frozen=True)
class Capacity:
    """What one trial asks for."""

    cpus: float
    gpus: float
    gpu_seats: str | None = None  # a folder, if the first workers take this machine's GPUs unreserved

    def slots(self) -> int:
        """How many trials the live nodes can hold at once."""
        return sum(self._slots_on(node["Resources"]) for node in _ray().nodes() if node["Alive"])

    def _slots_on(self, offered: Mapping[str, float]) -> int:
        by_cpus = _times_in(offered.get("CPU", 0), self.cpus)
        if not self.gpus:
            return by_cpus
        return min(by_cpus, int(offered.get("GPU", 0)) * _times_in(1, self.gpus))  # a share cannot span two cards

    def spread(self, trials: int) -> "Capacity":
        """With the largest share of a GPU that still lets so many trials run at once.

        Ray gives a share to the fullest card that has room, so small shares would leave the other cards idle.
        """
        if not self.gpus or _gpus_are_in_use():  # a larger share might then wait for someone else's job
            return self
        for on_each_card in range(1, _times_in(1, self.gpus)):
            wider = replace(self, gpus=_RAY_UNITS // on_each_card / _RAY_UNITS)
            if wider.slots() >= trials:
                return wider
        return self

    def shortage(self) -> InputError:
        return InputError(
            f"No Ray node offers the {self.cpus:g} CPUs and {self.gpus:g} GPUs that a trial asks for. Lower "
            "--cpus-per-trial or --gpus-per-trial. If the cluster scales up on demand, use --wait-for-nodes SECONDS."
        )


def _times_in(whole: float, share: float) -> int:
    return int(whole / share + 1e-9)  # 0.3 / 0.1 must count as three


def _gpus_are_in_use() -> bool:
    return bool(_ray().available_resources().get("GPU", 0) < _ray().cluster_resources().get("GPU", 0))


@contextlib.contextmanager
def ray_session(resources: Resources, verbose: bool, runs: int, meanwhile: Callable[[], object]) -> Iterator[Capacity]:
    """A thread calls `meanwhile` while Ray starts, in another working folder. Its errors are dropped."""
    privacy.disable_telemetry()
    os.environ.update(_TUNE_ENVIRONMENT)
    if not resources.address or _reachable_on_loopback(resources.address):
        privacy.stay_on_loopback()
    most_packs = min(runs, resources.max_concurrent or runs)
    with session_folder() as empty, contextlib.ExitStack() as ending:
        # Ray puts the current folder first on its workers' path, where a user's files could shadow ours.
        with ThreadPoolExecutor(1) as thread, contextlib.chdir(empty):
            thread.submit(meanwhile)
            if resources.address:
                ending.callback(_shut_down)
                _join(resources.address, verbose)
            else:
                with _ctrl_c_held():
                    ending.enter_context(_local_ray(most_packs * resources.cpus, verbose))
        capacity = _capacity(resources, str(empty))
        if not capacity.slots() and not resources.may_grow:
            raise capacity.shortage()
        yield capacity


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Until the block's end. A half-started Ray cannot be shut down, and crashes when Python exits."""
    pressed: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def _local_ray(most_cpus: float, verbose: bool) -> Iterator[None]:
    # At Ray's niceness of 15, any other busy program starves the workers.
    os.environ.setdefault("RAY_worker_niceness", "0")
    # glibc's cache of small blocks keeps it from reusing the holes that tensors leave, which doubles a pack's memory.
    os.environ.setdefault("GLIBC_TUNABLES", "glibc.malloc.tcache_count=0")
    shortcuts = [ray_private.no_autoscaler, ray_private.no_dashboard_agent]
    if not verbose:
        shortcuts.append(ray_private.no_log_relay)
    logs = None
    try:
        with privacy.private_ray_start(), ray_private.taking(*shortcuts):
            context = _ray().init(
                "local",
                # Ray starts a worker for each CPU at once, and a worker with no pack would load torch in vain.
                num_cpus=min(math.ceil(most_cpus), joblib.cpu_count()),
                include_dashboard=False,
                **ray_private.init_options(),
                **_logging(verbose),
            )
        logs = context["session_dir"]
        yield
    finally:
        with ray_private.taking(ray_private.abrupt_end):
            _shut_down()
        if logs and not verbose:
            shutil.rmtree(logs, ignore_errors=True)


def _shut_down() -> None:
    # If the uploader's thread collected one of Ray's objects just now, Ray would end this process.
    gc.disable()
    try:
        _ray().shutdown()
    finally:
        gc.enable()


def _ray() -> ModuleType:
    """Ray reads its variables when it is imported, and a command that reuses its runs never needs it."""
    return import_module("ray")


def _join(address: str, verbose: bool) -> None:
    ray = _ray()
    try:
        ray.init(address, **_logging(verbose))
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {str(error).splitlines()[0]} "
            "Run this on one of its nodes, with its token and the same Ray and Python versions."
        ) from None


def _logging(verbose: bool) -> dict[str, object]:
    return {"logging_level": logging.INFO if verbose else logging.CRITICAL, "log_to_driver": verbose}


def _reachable_on_loopback(address: str) -> bool:
    """Ray itself would retry a dead address for many minutes."""
    if address == "auto":
        return False
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=10) as connection:
            return ip_address(connection.getpeername()[0]).is_loopback
    except (OSError, ValueError, OverflowError):
        raise InputError(
            f"No Ray cluster answers at '{address}'. Give the head node's HOST:PORT, or leave --address out."
        ) from None


def _capacity(resources: Resources, folder: str) -> Capacity:
    gpus = resources.gpus_per_trial
    if gpus is None and resources.device == "cuda":
        gpus = 1 / PACKS_PER_GPU
    # If every trial reserved a share of a GPU, the cores beyond those few trials would idle.
    mixed = gpus is None and resources.device == "auto" and not resources.address
    return Capacity(resources.cpus, gpus or 0, folder if mixed else None)


class NodeWatch:
    """Turns a cluster that has no fitting node for too long into an error, where Tune would wait for ever."""

    def __init__(self, capacity: Capacity, seconds: float) -> None:
        self.capacity = capacity
        self.seconds = seconds
        self.checked = self.last_fit = time.monotonic()

    def check(self) -> None:
        now = time.monotonic()
        if now - self.checked < 2:
            return
        self.checked = now
        if self.capacity.slots():
            self.last_fit = now
        elif now - self.last_fit > self.seconds:
            raise self.capacity.shortage()
