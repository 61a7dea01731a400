"""Starting a private Ray, or joining a cluster."""

import contextlib
import logging
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Any

from sweeps import privacy
from sweeps.resources import Resources
from trainables.errors import InputError

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",  # MLflow is the record
    "TUNE_DISABLE_SIGINT_HANDLER": "1",  # Ctrl-C should reach our own clean-up
    "TUNE_GLOBAL_CHECKPOINT_S": "86400",  # a repeated command resumes from MLflow, not from Tune's snapshots
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_SMALLEST_GPU_SHARE = 0.25


@dataclass(frozen=True)
class Capacity:
    """What one trial asks for."""

    cpus: float
    gpus: float

    def slots(self) -> int:
        """How many trials the live nodes can hold at once."""
        import ray

        request = {name: amount for name, amount in (("CPU", self.cpus), ("GPU", self.gpus)) if amount}
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        return sum(int(min(node.get(name, 0) / amount for name, amount in request.items()) + 1e-9) for node in nodes)

    def shortage(self) -> InputError:
        return InputError(
            f"No Ray node offers the {self.cpus:g} CPUs and {self.gpus:g} GPUs that a trial asks for. Lower "
            "--cpus-per-trial or --gpus-per-trial. If the cluster scales up on demand, use --wait-for-nodes SECONDS."
        )


@contextlib.contextmanager
def ray_session(resources: Resources, verbose: bool = False) -> Iterator[Capacity]:
    privacy.disable_telemetry()
    os.environ.update(_TUNE_ENVIRONMENT)
    if not resources.address:
        os.environ.setdefault("RAY_worker_niceness", "0")  # at Ray's 15, any other busy program starves the workers
    if resources.address and _reachable_on_loopback(resources.address):
        privacy.stay_on_loopback()
    local = None
    empty = tempfile.mkdtemp(prefix="opda-")
    try:
        # Ray puts the current folder first on its workers' path, where a user's files could shadow our packages.
        with (
            contextlib.chdir(empty),
            contextlib.nullcontext() if resources.address else privacy.private_ray_start(),
        ):
            context = _connect(resources.address, verbose)
        local = None if resources.address else context["session_dir"]
        capacity = Capacity(resources.cpus_per_trial, _gpus_per_trial(resources))
        if not capacity.slots() and not (resources.address and resources.wait_for_nodes):
            raise capacity.shortage()
        yield capacity
    finally:
        import ray

        ray.shutdown()
        shutil.rmtree(empty, ignore_errors=True)
        if local and not verbose:
            shutil.rmtree(local, ignore_errors=True)


def _connect(address: str | None, verbose: bool) -> Any:
    import ray

    level = logging.INFO if verbose else logging.CRITICAL
    options: dict[str, Any] = {} if address else {"include_dashboard": False}
    try:
        return ray.init(address or "local", logging_level=level, log_to_driver=verbose, **options)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        if address is None:
            raise
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {str(error).splitlines()[0]} "
            "Run this on one of its nodes, with the same Ray and Python versions."
        ) from None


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


def _gpus_per_trial(resources: Resources) -> float:
    import ray

    if resources.gpus_per_trial is not None or resources.device == "cpu":
        return resources.gpus_per_trial or 0
    if resources.device == "cuda":
        return _SMALLEST_GPU_SHARE
    if resources.address or not ray.cluster_resources().get("GPU"):
        return 0
    import torch

    return _SMALLEST_GPU_SHARE if torch.cuda.is_available() else 0


class NodeWatch:
    """Turns a cluster that has no fitting node for too long into an error, where Tune would wait for ever."""

    def __init__(self, capacity: Capacity, patience: float) -> None:
        self.capacity, self.patience = capacity, patience
        self.checked = self.last_fit = time.monotonic()

    def check(self) -> None:
        now = time.monotonic()
        if now - self.checked < 2:
            return
        self.checked = now
        if self.capacity.slots():
            self.last_fit = now
        elif now - self.last_fit > self.patience:
            raise self.capacity.shortage()
