"""Per-epoch metrics straight into a SQLite store.

A run logs thousands of values, and MLflow's ORM takes several times as long over them as one plain insert.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

Point = tuple[str, float, int, int]  # key, value, timestamp, step

_COLUMNS = {"key", "value", "timestamp", "step", "run_uuid", "is_nan"}


def insert_points(database: Path, run_id: str, points: Sequence[Point]) -> bool:
    """False, with nothing written, if the table is not as we know it. The caller then uses MLflow's API.

    This leaves the latest values alone, so each key's last point must go through the API.
    """
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        if {row[1] for row in connection.execute("PRAGMA table_info(metrics)")} != _COLUMNS:
            return False
        connection.executemany(
            "INSERT OR IGNORE INTO metrics (key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, 0)",
            sorted((*point, run_id) for point in points),
        )
    return True
