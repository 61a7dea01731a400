"""Importing MLflow, which takes seconds, and so happens only here and on first use."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

from sweeps.privacy import disable_telemetry

URI_VARIABLE = "MLFLOW_TRACKING_URI"
_DEFAULTS = {
    # We retry on our own. MLflow would retry for minutes, and might create a run twice.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "60",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


@cache
def import_mlflow() -> ModuleType:
    disable_telemetry()
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    import mlflow
    import mlflow.entities

    is_verbose = logging.getLogger("opda").isEnabledFor(logging.INFO)
    if not is_verbose:
        for name in ("mlflow", "alembic", "urllib3"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
    return mlflow


@contextmanager
def as_global_uri(uri: str) -> Iterator[None]:
    """For plug-ins such as SageMaker's, which sign a request for MLflow's global URI, and not for their client's.

    It stays set, unless the block fails.
    """
    mlflow = import_mlflow()
    before = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None
    _set_global_uri(uri)
    try:
        yield
    except Exception:
        _set_global_uri(before)
        raise


def _set_global_uri(uri: str | None) -> None:
    given = os.environ.get(URI_VARIABLE)
    import_mlflow().set_tracking_uri(uri)
    # MLflow sets the variable too. The commands that we suggest must go by the user's own.
    os.environ.pop(URI_VARIABLE, None)
    if given is not None:
        os.environ[URI_VARIABLE] = given
