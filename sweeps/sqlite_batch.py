"""`log_batch` for a SQLite store, as plain inserts.

A run logs thousands of values, and MLflow's ORM takes several times as long over them. A test holds the
rows written here equal to those that MLflow's API writes.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

Point = tuple[str, float, int, int]  # key, value, timestamp, step; values are finite

_PAIR = {"key", "value", "run_uuid"}
_METRIC = {*_PAIR, "timestamp", "step", "is_nan"}
_SCHEMA = {"params": _PAIR, "tags": _PAIR, "metrics": _METRIC, "latest_metrics": _METRIC}
_POINT = "(key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, 0)"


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
