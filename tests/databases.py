"""Real databases, which hold a table `applicants` and answer a query."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import tempfile
from pathlib import Path

import duckdb
import pandas as pd
import psycopg
import pyarrow as pa

from tests.processes import Command, free_port, unavailable

_TYPES = {"double": "DOUBLE PRECISION", "float": "REAL", "int64": "BIGINT", "bool": "BOOLEAN"}


@contextlib.contextmanager
def postgres_server():
    """Yields its URI."""
    debians = next(Path("/usr/lib/postgresql").glob("*/bin/initdb"), None)
    if not (initdb := debians or shutil.which("initdb")):
        unavailable("PostgreSQL's server programs are not installed")
    as_user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"] if os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory() as folder:
        if as_user:
            shutil.chown(folder, "nobody")
        initialise = [*as_user, initdb, "--no-sync", "--no-locale", "-E", "UTF8", "-A", "trust", "-U", "opda", "data"]
        subprocess.run(initialise, cwd=folder, check=True, capture_output=True)
        place = ["-D", "data", "-h", "127.0.0.1", "-p", port := free_port(), "-k", ""]
        with Command([*as_user, Path(initdb).with_name("postgres"), *place, "-F"], folder) as server:
            server.until(lambda: "ready to accept" in server.stderr)
            yield f"postgresql://opda@127.0.0.1:{port}/postgres"
            server.process.terminate()
            server.process.wait()


@contextlib.contextmanager
def database(name):
    """Yields a function from a query and an Arrow table of applicants to the answer."""
    with contextlib.ExitStack() as stack:
        if name == "postgresql":
            connection = psycopg.connect(stack.enter_context(postgres_server()), autocommit=True)
            connection.prepare_threshold = None  # the table changes its types
        else:
            connection = {"sqlite": sqlite3, "duckdb": duckdb}[name].connect(":memory:")
        stack.callback(connection.close)

        def answer(query, applicants):
            _load(connection, name, applicants)
            cursor = connection.execute(query)
            return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])

        yield answer


def as_shown(table):
    """For a program that has no narrow floats: each is the decimal that it shows."""
    columns = [each.cast("string").cast("double") if each.type == pa.float32() else each for each in table.columns]
    return pa.table(columns, table.column_names)


def _load(connection, name, applicants):
    connection.execute("DROP TABLE IF EXISTS applicants")
    quoted = ['"' + column.replace('"', '""') + '"' for column in applicants.column_names]
    types = [_TYPES.get(str(kind), "TEXT") for kind in applicants.schema.types]
    connection.execute(f"CREATE TABLE applicants ({', '.join(map(' '.join, zip(quoted, types, strict=True)))})")
    if name == "duckdb":
        given = applicants.rename_columns([f"c{place}" for place in range(len(quoted))])
        connection.from_arrow(given).insert_into("applicants")
        return
    marks = ", ".join(["%s" if name == "postgresql" else "?"] * len(quoted))
    rows = zip(*(column.to_pylist() for column in as_shown(applicants).columns), strict=True)
    connection.cursor().executemany(f"INSERT INTO applicants VALUES ({marks})", list(rows))
