"""Plain SQL for a SQLite store. Where MLflow's tables have changed, callers fall back on its API.

A run logs thousands of values, and MLflow's ORM takes several times as long over them. A lookup needs a few
cells, and importing MLflow takes seconds. Tests hold both ways equal.
"""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from trainables.tracked import History, TrackedRun


class Point(NamedTuple):
    """One value of a metric. It is finite."""

    key: str
    value: float
    timestamp: int  # in milliseconds
    step: int


class Field(NamedTuple):
    """One cell of a run."""

    kind: str  # attributes, tags, params or metrics
    key: str


_PAIR = {"key", "value", "run_uuid"}
_METRIC = {*_PAIR, "timestamp", "step", "is_nan"}
_SCHEMA = {"params": _PAIR, "tags": _PAIR, "metrics": _METRIC, "latest_metrics": _METRIC}
_TABLES = {"tags": "tags", "params": "params", "metrics": "latest_metrics"}
_ATTRIBUTES = {"run_id": "run_uuid", "run_name": "name", "status": "status"}
_POINT = "(key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, 0)"
_IS_LISTED = "run_uuid IN (SELECT value FROM json_each(?))"  # one parameter, however many runs


def write_batch(
    database: Path, run_id: str, points: Sequence[Point], params: Mapping[str, str], tags: Mapping[str, str]
) -> bool:
    """Points come in the order of their steps. False, with nothing written, if MLflow's tables have changed."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        for table, columns in _SCHEMA.items():
            if {row[1] for row in connection.execute(f"PRAGMA table_info({table})")} != columns:
                return False
        rows = [(*point, run_id) for point in points]
        connection.executemany(f"INSERT OR IGNORE INTO metrics {_POINT}", sorted(rows, key=lambda row: row[0]))
        connection.executemany(
            f"INSERT INTO latest_metrics {_POINT} ON CONFLICT (key, run_uuid) DO UPDATE "
            "SET value = excluded.value, timestamp = excluded.timestamp, step = excluded.step "
            "WHERE excluded.step > step",
            {row[0]: row for row in rows}.values(),
        )
        for table, pairs in (("params", params), ("tags", tags)):
            statement = f"INSERT OR REPLACE INTO {table} (key, value, run_uuid) VALUES (?, ?, ?)"
            connection.executemany(statement, [(*pair, run_id) for pair in pairs.items()])
    return True


def move_artifacts(database: Path, root: Path) -> None:
    """Points whatever was kept in another folder of `root`'s name at `root`. MLflow's API cannot change these paths."""
    values = {"root": root.as_uri(), "elsewhere": f"file:*/{root.name}"}
    moved = (
        "SELECT run_uuid FROM runs WHERE artifact_uri GLOB :elsewhere || '/' || run_uuid || '/artifacts' "
        "AND artifact_uri != :root || '/' || run_uuid || '/artifacts'"
    )
    with suppress(sqlite3.Error), closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        run_ids = [run_id for (run_id,) in connection.execute(moved, values)]
        # A database that was copied alone must still find its files where they are.
        here = [((root / run_id / "artifacts").as_uri(), run_id) for run_id in run_ids if (root / run_id).is_dir()]
        connection.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", here)
        connection.execute(
            "UPDATE experiments SET artifact_location = :root "
            "WHERE artifact_location GLOB :elsewhere AND artifact_location != :root",
            values,
        )


def read_experiment_id(database: Path, name: str) -> str | None:
    """None unless the name means one active experiment."""
    rows = _read(database, "SELECT experiment_id, lifecycle_stage FROM experiments WHERE name = ?", [name])
    match rows:
        case [(experiment_id, "active")]:
            return str(experiment_id)
    return None


def read_runs(
    database: Path, experiment_id: str, fields: Sequence[Field], tag: str, pattern: str, order: str
) -> list[tuple[Any, ...]] | None:
    """See `Store.select`."""
    columns, keys = [], []
    for field in fields:
        if field.kind == "attributes":
            columns.append(f"runs.{_ATTRIBUTES[field.key]}")
        else:
            columns.append(f"(SELECT value FROM {_TABLES[field.kind]} WHERE key = ? AND run_uuid = runs.run_uuid)")
            keys.append(field.key)
    query = (
        f"SELECT {', '.join(columns)} FROM tags AS wanted JOIN runs USING (run_uuid) "
        "WHERE wanted.key = ? AND wanted.value LIKE ? AND experiment_id = ? AND lifecycle_stage = 'active' "
        f"ORDER BY start_time {order}, run_uuid"
    )
    return _read(database, query, [*keys, tag, pattern, experiment_id])


def read_whole_runs(
    database: Path, experiment_id: str, run_ids: Sequence[str] | None = None
) -> list[TrackedRun] | None:
    """The active runs, or those of these ids, with their tags and latest metrics, oldest first."""
    condition, values = "experiment_id = ?", [experiment_id]
    if run_ids is not None:
        condition += f" AND {_IS_LISTED}"
        values.append(json.dumps(run_ids))
    pairs = "(SELECT json_group_object(key, {}) FROM {} WHERE run_uuid = runs.run_uuid)"
    # SQLite's own JSON would round a number to 15 digits.
    metrics = pairs.format("quote(value)", "latest_metrics")
    query = (
        f"SELECT run_uuid, status, {pairs.format('value', 'tags')}, {metrics} FROM runs "
        f"WHERE {condition} AND lifecycle_stage = 'active' ORDER BY start_time, run_uuid"
    )
    if (rows := _read(database, query, values)) is None:
        return None
    return [
        TrackedRun(run_id, status, json.loads(tags), {key: float(text) for key, text in json.loads(values).items()})
        for run_id, status, tags, values in rows
    ]


def read_histories(database: Path, run_ids: Sequence[str], metric: str, epochs: range) -> dict[str, History] | None:
    query = f"SELECT run_uuid, step, value FROM metrics WHERE {_IS_LISTED} AND key = ? AND step >= ? AND step < ?"
    if (rows := _read(database, query, [json.dumps(run_ids), metric, epochs.start, epochs.stop])) is None:
        return None
    histories: dict[str, History] = {run_id: {} for run_id in run_ids}
    for run_id, epoch, value in rows:
        histories[run_id][epoch] = value
    return histories


def _read(database: Path, query: str, values: Sequence[str | int]) -> list[tuple[Any, ...]] | None:
    try:
        with closing(sqlite3.connect(database, timeout=60)) as connection:
            return connection.execute(query, values).fetchall()
    except sqlite3.Error:
        return None
