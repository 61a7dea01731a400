"""Where a sweep runs, and what each trial may use."""

import os
from dataclasses import dataclass

from sweeps.passwords import without_password
from trainables.errors import InputError
from trainables.names import check_device
from trainables.settings import number


@dataclass(frozen=True)
class Resources:
    device: str = "auto"
    address: str | None = None
    cpus_per_trial: float | None = None
    gpus_per_trial: float | None = None
    max_concurrent: int | None = None
    storage_path: str | None = None
    wait_for_nodes: float = 0

    def __post_init__(self) -> None:
        check_device(self.device)
        number("--cpus-per-trial", self.cpus, float, at_least=0.01)
        number("--wait-for-nodes", self.wait_for_nodes, float, at_least=0)
        gpus = number("--gpus-per-trial", self.gpus_per_trial or 0, float, at_least=0, at_most=1)
        if self.max_concurrent is not None:
            number("--max-concurrent", self.max_concurrent, int, at_least=1)
        if 0 < gpus < 0.01 or (self.cpus > 1 and self.cpus % 1):
            raise InputError("A share of a CPU or GPU must lie between 0.01 and 1, or be a whole number.")
        if (self.device == "cpu" and gpus) or (self.device == "cuda" and self.gpus_per_trial == 0):
            raise InputError(f"--device {self.device} contradicts --gpus-per-trial {gpus:g}. Leave one out.")
        self._check_address()
        if self.device == "cuda" and not self.address:
            from trainables.training.device import check_gpu_is_present  # it brings torch

            check_gpu_is_present()

    @property
    def cpus(self) -> float:
        """What a trial reserves."""
        return 1 if self.cpus_per_trial is None else self.cpus_per_trial

    @property
    def may_grow(self) -> bool:
        """Whether the user expects an autoscaler to add nodes."""
        return bool(self.address and self.wait_for_nodes)

    def cores_for_each(self, packs: int, cores_here: int) -> int:
        """Unless the user has set a bound, packs on a private Ray share out this machine's cores."""
        if self.address or self.max_concurrent or self.cpus_per_trial is not None:
            return max(int(self.cpus), 1)
        return max(cores_here // packs, 1)

    def _check_address(self) -> None:
        given = "--address"
        if self.address == "auto" and os.environ.get("RAY_ADDRESS"):  # which is what Ray would connect to
            given = "RAY_ADDRESS"
            object.__setattr__(self, "address", os.environ[given])
        if self.address and any(mark in self.address for mark in "/@?"):
            raise InputError(
                f"{given} takes the cluster's HOST:PORT, or auto, not {without_password(self.address)}. "
                "To work from outside the cluster, submit this command with `ray job submit`."
            )
