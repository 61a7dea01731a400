"""No uninvited network: switches off what Ray and MLflow would do on their own.

Written against Ray 2.61's source. tests/pipeline/test_network.py traces a whole run to hold it true.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch


def disable_telemetry() -> None:
    """Call this before MLflow or Ray is imported."""
    os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", DO_NOT_TRACK="true", RAY_USAGE_STATS_ENABLED="0")


def stay_on_loopback() -> None:
    """Ray's ports have no authentication, and by default they listen on the outward-facing address."""
    disable_telemetry()
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    from ray._private import ray_constants

    ray_constants.ENABLE_RAY_CLUSTER = False  # in case Ray was imported earlier


@contextmanager
def private_ray_start() -> Iterator[None]:
    """Start a local Ray inside this block.

    Ray's API server asks cloud metadata addresses where it runs, even with usage statistics and the
    dashboard off. Tune does not need that server, so it is never started. TPU detection asks too.
    """
    stay_on_loopback()
    # Other users of this machine can reach loopback too. A token of our own also spares Ray writing one to disk.
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    with (
        patch("ray._private.node.Node.start_api_server"),
        patch("ray._private.accelerators.tpu.TPUAcceleratorManager.get_current_node_num_accelerators", lambda: 0),
        patch("ray._private.accelerators.tpu._get_tpu_metadata", lambda key: None),
    ):
        yield
