"""Opening the MLflow store, and searching it."""

import os
import re
import tempfile
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from sweeps.passwords import has_password, without_password
from sweeps.tracking.faults import cause_of, explained, unusable
from sweeps.tracking.library import as_global_uri, import_mlflow
from sweeps.tracking.location import SQLITE, Location, scheme_of
from sweeps.tracking.mlflow_private import create_tables, try_artifacts
from sweeps.tracking.retries import RetryingReader, is_busy, with_retries
from sweeps.tracking.sqlite_direct import (
    Field,
    move_artifacts,
    read_experiment_id,
    read_histories,
    read_runs,
    read_whole_runs,
)
from trainables import names
from trainables.errors import InputError
from trainables.files.output import require_writable
from trainables.tracked import History, TrackedRun

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

RUN_ID = Field("attributes", "run_id")
RUN_NAME = Field("attributes", "run_name")
STATUS = Field("attributes", "status")

_ARTIFACTS = "mlflow-artifacts"
_ROOT_VARIABLE = "MLFLOW_DEFAULT_ARTIFACT_ROOT"
# Places where an experiment's root is a plain folder. Others, such as Databricks', may take files only within a run.
_PLAIN_ROOTS = {"file", "s3", "gs", "wasbs", "abfss", "hdfs", "ftp", "sftp", "http", "https", "mlflow-artifacts"}
_PAGE_SIZES = {"ASC": 1000, "DESC": 200}  # whoever wants the newest first rarely wants them all
_IDS_PER_SEARCH = 100
_PARALLEL_READS = 4  # as many as an MLflow server has workers


class Store:
    """Loads MLflow, and creates the database and the experiment, only when `client` or `experiment_id` is used."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._experiment_id: str | None = None

    @cached_property
    def client(self) -> "MlflowClient":
        with explained(self.location):
            self.load()
        return _connect(self.location)

    @property
    def experiment_id(self) -> str:
        self.create()
        return cast(str, self._experiment_id)

    def create(self) -> None:
        if not self.exists():
            self.location.require_writable()
            with self.location.lock(), explained(self.location):
                with_retries(self._create_experiment)

    def load(self) -> None:
        """The slow part of making the client. It does not depend on the working folder, so a thread may do it."""
        import_mlflow()
        if self.location.database and not self.location.database.exists():
            _create_database(self.location)

    def exists(self) -> bool:
        database = self.location.database
        if database and not database.exists():
            return False
        if database and not self._experiment_id:
            self._experiment_id = read_experiment_id(database, self.location.experiment)
        if not self._experiment_id:
            self._experiment_id = self._ask_for_experiment()
        return bool(self._experiment_id)

    def experiment_name(self, experiment_id: str) -> str | None:
        """Of any experiment in the store. None if none has this id."""
        if self.location.database and not self.location.database.exists():
            return None
        with explained(self.location):
            try:
                experiment = with_retries(lambda: self.client.get_experiment(experiment_id), retry_if=is_busy)
            except import_mlflow().MlflowException as error:
                if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                    return None
                raise
        return str(experiment.name)

    def search(self, condition: str = "", order: str = "ASC", deleted: bool = False) -> Iterator["Run"]:
        """Every page. Oldest first by default, so that runs added meanwhile do not shift the pages."""
        views = import_mlflow().entities.ViewType
        token = None
        while True:
            page = self.client.search_runs(
                [self.experiment_id],
                condition,
                run_view_type=views.DELETED_ONLY if deleted else views.ACTIVE_ONLY,
                max_results=_PAGE_SIZES[order],
                order_by=[f"attributes.start_time {order}"],
                page_token=token,
            )
            yield from page
            token = page.token
            if not token:
                return

    def find(self, prefix: str, tags: Collection[str], deleted: bool = False) -> "Run":
        """The one run whose id starts with `prefix`, among those that have any of these tags."""
        found = []
        if re.fullmatch(r"[0-9a-f]{4,32}", prefix):
            searched = self.search(f"attributes.run_id LIKE '{prefix}%'", deleted=deleted)
            found = [run for run in searched if run.data.tags.keys() & tags]
        if len(found) != 1:
            kind, listing = ("deleted runs", "The MLflow UI") if deleted else ("runs", "`opda runs`")
            raise InputError(
                f"{len(found) or 'No'} {kind} have an id that starts with '{prefix}'. {listing} lists the ids."
            )
        return found[0]

    def select(
        self, fields: Sequence[Field], tag: str, value: str | None = None, order: str = "ASC"
    ) -> Iterator[tuple[Any, ...]]:
        """These fields of the runs with a tag, by start time. `value` is a hash of ours, never a user's text."""
        if not self.exists():
            return
        if database := self.location.database:
            rows = read_runs(database, self.experiment_id, fields, tag, value or "%", order)
            if rows is not None:
                yield from rows
                return
        condition = f"tags.`{tag}` = '{value}'" if value else f"tags.`{tag}` LIKE '%'"
        for run in self.search(condition, order):
            yield tuple(_cell(run, field) for field in fields)

    def whole_runs(self, run_ids: Sequence[str] | None = None) -> list[TrackedRun]:
        if not self.exists():
            return []
        if self.location.database:
            runs = read_whole_runs(self.location.database, self.experiment_id, run_ids)
            if runs is not None:
                return runs
        searched = self.search() if run_ids is None else self._search_ids(run_ids)
        return [TrackedRun(run.info.run_id, run.info.status, run.data.tags, run.data.metrics) for run in searched]

    def histories(self, run_ids: Sequence[str], metric: str, epochs: range) -> dict[str, History]:
        if self.location.database:
            histories = read_histories(self.location.database, run_ids, metric, epochs)
            if histories is not None:
                return histories
        client = self.client

        def history(run_id: str) -> History:
            points = client.get_metric_history(run_id, metric)
            return {point.step: point.value for point in points if point.step in epochs}

        with ThreadPoolExecutor(_PARALLEL_READS) as threads:  # MLflow's client asks for one run at a time
            return dict(zip(run_ids, threads.map(history, run_ids), strict=True))

    def artifact_folder(self, run_id: str, artifact_uri: str | None = None) -> Path | None:
        """A SQLite store that we set up keeps its files beside it, wherever the folder has since been moved."""
        relative = f"{_ARTIFACTS}/{run_id}/artifacts"
        if self.location.database and (artifact_uri or relative).endswith(relative):
            return self.location.home / relative
        return None

    @contextmanager
    def writing_artifacts(self, run_id: str, artifact_uri: str, name: str) -> Iterator[Path]:
        """A folder whose files become the run's artifacts below `name`."""
        if beside := self.artifact_folder(run_id, artifact_uri):
            (beside / name).mkdir(parents=True, exist_ok=True)
            yield beside / name
            return
        with tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch)
            self.client.log_artifacts(run_id, scratch, name)

    def follow_move(self) -> None:
        """MLflow keeps the absolute path of each run's files, and its UI finds none once the folder has moved."""
        if self.location.database:
            move_artifacts(self.location.database, self.location.home / _ARTIFACTS)

    def try_writing(self) -> None:
        """Finds out before training whether its results can be stored."""
        location = self.location
        self.follow_move()
        with explained(location):
            root = self.client.get_experiment(self.experiment_id).artifact_location
            if not location.database:
                with_retries(self._mark_experiment)
        try:
            if location.database and root.endswith(_ARTIFACTS):
                require_writable(location.home / _ARTIFACTS)
            elif not location.is_managed and scheme_of(root) in _PLAIN_ROOTS:
                with_retries(lambda: try_artifacts(root, location.client_uri))
        except Exception as error:  # each kind of artifact store has errors of its own
            raise InputError(
                f"The experiment '{location.experiment}' keeps its models in {without_password(root)}, which cannot "
                f"be written: {cause_of(error, location)}\nGive this machine access to it, or use another --experiment."
            ) from None

    def _search_ids(self, run_ids: Sequence[str]) -> Iterator["Run"]:
        for start in range(0, len(run_ids), _IDS_PER_SEARCH):
            listed = ", ".join(f"'{run_id}'" for run_id in run_ids[start : start + _IDS_PER_SEARCH])
            yield from self.search(f"attributes.run_id IN ({listed})")

    def _mark_experiment(self) -> None:
        self.client.set_experiment_tag(self.experiment_id, names.TAG_FORMAT, str(names.TRACKING_FORMAT))

    def _ask_for_experiment(self) -> str | None:
        name = self.location.experiment
        with explained(self.location):
            experiment = with_retries(lambda: self.client.get_experiment_by_name(name), retry_if=is_busy)
        if experiment is None:
            return None
        if experiment.lifecycle_stage != "active":
            raise InputError(
                f"The experiment '{name}' was deleted. Use another --experiment, or restore it with "
                f"`mlflow experiments restore -x {experiment.experiment_id}`."
            )
        return str(experiment.experiment_id)

    def _create_experiment(self) -> None:
        if not self.exists():
            kind = {"mlflow.experimentKind": "custom_model_development"}  # the UI then opens on runs, not traces
            root = _artifact_root(self.location)
            self._experiment_id = self.client.create_experiment(self.location.experiment, root, kind)


def _cell(run: "Run", field: Field) -> Any:
    if field.kind == "attributes":
        return getattr(run.info, field.key)
    return getattr(run.data, field.kind).get(field.key)


def _connect(location: Location) -> "MlflowClient":
    """A database is first opened by hand, since MLflow would retry one that it cannot open for minutes."""
    if location.database:
        with location.database.open("rb") as file:
            if file.read(6) not in (b"SQLite", b""):
                raise InputError(f"{location.database} is not a SQLite database. Move it, or use --tracking-uri.")
    try:
        if location.is_sql and not location.database:
            sqlalchemy = import_module("sqlalchemy")
            sqlalchemy.create_engine(location.uri, poolclass=sqlalchemy.NullPool).connect().close()
        with as_global_uri(location.uri) if location.is_managed else nullcontext():
            client = import_mlflow().MlflowClient(location.client_uri)
    except Exception as error:  # a URI that does not parse raises anything, and a traceback would quote it
        raise unusable(location, error) from None
    return cast("MlflowClient", client if location.database else RetryingReader(client))


def _artifact_root(location: Location) -> str | None:
    if location.database:
        return (location.home / _ARTIFACTS).as_uri()
    if not location.is_sql:
        return None
    root = os.environ.get(_ROOT_VARIABLE)
    if not root:
        raise InputError(
            f"{location} is shared, so a new experiment needs a place for models that all its users reach. "
            f"Name one, as in: export {_ROOT_VARIABLE}=s3://BUCKET/models"
        )
    if "://" not in root:
        root = Path(root).expanduser().resolve().as_uri()
    if has_password(root):
        raise InputError(
            f"{_ROOT_VARIABLE} holds a password, which MLflow would store with every run, for all its users to read. "
            "Take it out of the URI, and give it in that storage's own variables or configuration file."
        )
    try:  # an experiment's root cannot be corrected later
        try_artifacts(root, location.uri)
    except Exception as error:
        raise InputError(f"Cannot write to {_ROOT_VARIABLE}, {root}: {cause_of(error, location)}") from None
    return root


def _create_database(location: Location) -> None:
    """Built aside and then moved, because MLflow cannot recover a half-made schema."""
    path = cast(Path, location.database)
    with location.lock(), tempfile.TemporaryDirectory(dir=path.parent / ".opda") as scratch:
        if path.exists():
            return
        draft = Path(scratch) / path.name
        create_tables(Location(SQLITE + str(draft)).client_uri)
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
