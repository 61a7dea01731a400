"""Refusing a worker that would not train what the driver means."""

from typing import Any

REFUSED = "refused"


def guarded(trainable: Any) -> Any:
    """On an unfit node, the first result says why under REFUSED. An exception there would be retried.

    Ray sends what is defined in here by value, so it also runs where another opda is installed. For the same
    reason, it may import nothing of ours that an earlier release lacks before the versions have been compared.
    """

    def installed() -> str:
        from importlib.metadata import PackageNotFoundError, version

        from trainables.config import METHOD_VERSION

        try:
            return f"opda {version('opda-cli')} (method version {METHOD_VERSION})"
        except PackageNotFoundError:
            return f"an opda that pip did not install (method version {METHOD_VERSION})"

    expected = installed()

    def fault() -> str | None:
        import ray

        if installed() != expected:
            return f"has {installed()}, but this command is {expected}. Install the same one on every node."
        from trainables.training.device import cuda_fault

        if ray.get_gpu_ids() and (why := cuda_fault()):
            return f"reserved a GPU, but {why}. Install a PyTorch that fits its GPUs, or train with --device cpu."
        return None

    class Guarded(trainable):
        def setup(self, config: dict[str, Any]) -> None:
            self.fault = fault()
            if not self.fault:
                super().setup(config)

        def reset_config(self, new_config: dict[str, Any]) -> bool:
            return bool(self.fault or super().reset_config(new_config))

        def load_checkpoint(self, checkpoint: Any) -> None:
            if not self.fault:
                super().load_checkpoint(checkpoint)

        def step(self) -> Any:
            if not self.fault:
                return super().step()
            import socket

            import ray

            node = f"{socket.gethostname()} ({self._local_ip}, id {ray.get_runtime_context().get_node_id()[:8]})"
            return {REFUSED: f"The Ray node {node} {self.fault}", "done": True}

    Guarded.__name__ = trainable.__name__
    return Guarded
