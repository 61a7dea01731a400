"""Opening the MLflow store, and finding runs in it."""

import logging
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from sweeps.privacy import disable_telemetry
from trainables import names
from trainables.config import digest
from trainables.errors import InputError
from trainables.paging import search_all

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

_SQLITE = "sqlite:///"
_ARTIFACTS = "mlflow-artifacts"


@dataclass(frozen=True)
class Location:
    uri: str
    experiment: str = names.EXPERIMENT

    @classmethod
    def resolve(cls, uri: str | None = None, experiment: str = names.EXPERIMENT) -> "Location":
        uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or _SQLITE + "mlflow.db"
        if uri.startswith("file:") or ("://" not in uri and uri != "databricks"):
            raise InputError(f"'{uri}' is a file store, which MLflow has retired. Use sqlite:///mlflow.db or a server.")
        if uri.startswith(_SQLITE):
            uri = _SQLITE + str(Path(uri.removeprefix(_SQLITE)).resolve())
        return cls(uri, experiment)

    def __str__(self) -> str:
        return re.sub(r"://[^/@]+@", "://", self.uri)  # without any password

    @property
    def database(self) -> Path | None:
        return Path(self.uri.removeprefix(_SQLITE)) if self.uri.startswith(_SQLITE) else None

    @property
    def home(self) -> Path:
        return self.database.parent if self.database else Path.cwd()

    @property
    def state_folder(self) -> Path:
        """Holds what is on its way into the store."""
        store = self.database.name if self.database else str(self)
        return self.home / ".opda" / digest([store, self.experiment])[:8]

    @property
    def client_uri(self) -> str:
        """SQLAlchemy reads `?` and `%` in a path as part of the URL."""
        return self.uri.replace("%", "%25").replace("?", "%3F") if self.database else self.uri

    def lock(self) -> FileLock:
        return FileLock(self.home / ".opda" / "lock")

    def require_writable(self) -> None:
        try:
            self.state_folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.home).close()
            if self.database and self.database.exists():
                self.database.open("r+b").close()
        except OSError as error:
            raise InputError(
                f"Cannot write to {error.filename or self.home}: {error.strerror}. "
                "Work in a folder that you can write to, or point --tracking-uri at one."
            ) from None


@dataclass(frozen=True)
class Store:
    location: Location
    client: "MlflowClient"
    experiment_id: str

    def search(self, condition: str = "") -> Iterator["Run"]:
        return search_all(self.client, self.experiment_id, condition)

    def artifact_folder(self, run_id: str, artifact_uri: str) -> Path | None:
        """A SQLite store that we set up keeps its files beside it, wherever the folder has since been moved."""
        relative = f"{_ARTIFACTS}/{run_id}/artifacts"
        return self.location.home / relative if self.location.database and artifact_uri.endswith(relative) else None


def open_store(location: Location) -> Store:
    """For writing: creates the store and the experiment if need be."""
    location.require_writable()
    with location.lock(), explained(location):
        if location.database and not location.database.exists():
            _create_database(location.database)
        client = _client(location)
        if experiment_id := _experiment_id(client, location):
            return Store(location, client, experiment_id)
        artifacts = None if location.uri.startswith(("http", "databricks")) else (location.home / _ARTIFACTS).as_uri()
        kind = {"mlflow.experimentKind": "custom_model_development"}  # the UI then opens on runs, not traces
        return Store(location, client, client.create_experiment(location.experiment, artifacts, kind))


def existing_store(location: Location) -> Store | None:
    """For reading: creates nothing."""
    if location.database and not location.database.exists():
        return None
    with explained(location):
        client = _client(location)
        experiment_id = _experiment_id(client, location)
    return Store(location, client, experiment_id) if experiment_id else None


def required_store(location: Location) -> Store:
    if store := existing_store(location):
        return store
    raise InputError(f"There are no runs in {location} yet. Start one with: opda run --dataset compas")


@contextmanager
def explained(location: Location) -> Iterator[None]:
    """Turns a store's failure into a message."""
    _import_mlflow()
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield
    except (MlflowException, SQLAlchemyError, ImportError) as error:
        cause = str(error).splitlines()[0].replace(location.uri, str(location))[:300]
        raise InputError(
            f"Cannot use the MLflow store at {location}: {cause}\nCheck that it is up and intact, "
            "or name another with --tracking-uri."
        ) from None


def _import_mlflow() -> None:
    disable_telemetry()
    # Our writer retries on its own. MLflow would retry for minutes, and might create a run twice.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "60")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    import mlflow  # noqa: F401

    if not logging.getLogger("opda").isEnabledFor(logging.INFO):
        for name in ("mlflow", "alembic", "urllib3"):
            logging.getLogger(name).setLevel(logging.CRITICAL)


def _client(location: Location) -> "MlflowClient":
    from mlflow import MlflowClient

    if location.database and location.database.stat().st_size:
        with location.database.open("rb") as file:
            if file.read(6) != b"SQLite":  # MLflow would retry this for minutes
                raise InputError(f"{location.database} is not a SQLite database. Move it, or use --tracking-uri.")
    return MlflowClient(location.client_uri)


def _experiment_id(client: "MlflowClient", location: Location) -> str | None:
    experiment = client.get_experiment_by_name(location.experiment)
    if experiment and experiment.lifecycle_stage != "active":
        raise InputError(
            f"The experiment '{location.experiment}' was deleted. Use another --experiment, or restore it with "
            f"`mlflow experiments restore -x {experiment.experiment_id}`."
        )
    return experiment.experiment_id if experiment else None


def _create_database(path: Path) -> None:
    """Built aside and then moved, because MLflow cannot recover a half-made schema."""
    from mlflow.store.db.utils import _initialize_tables
    from sqlalchemy import create_engine, event

    with tempfile.TemporaryDirectory(dir=path.parent / ".opda") as scratch:
        draft = Path(scratch) / path.name
        engine = create_engine(Location(_SQLITE + str(draft)).client_uri)
        event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = OFF"))
        _initialize_tables(engine)
        engine.dispose()
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
