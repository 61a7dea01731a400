"""A Parquet file, or a folder of parts with its partition columns, as one table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from trainables.errors import InputError, listing
from trainables.files.source import InputFile
from trainables.files.text import name_key

MARK = b"PAR1"

_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_TABLE_LOGS = ("_delta_log", ".hoodie", "metadata/version-hint.text")
_BUFFER_BYTES = 2**20


@dataclass(frozen=True)
class Part:
    path: Path
    name: str  # for messages
    partition: dict[str, str | None]  # from folders such as sex=F. Text, so that 01730 stays as it was written
    source: InputFile | None = None  # keeps an unpacked copy alive


class ParquetTable:
    def __init__(self, parts: Sequence[Part]) -> None:
        pa.array(pd.array([], "period[D]"))  # this makes pandas teach Arrow its types, or periods would be integers
        self._parts = parts
        self.rows = 0
        self.row_index: set[str] = set()  # the columns that only number the rows
        schemas = []
        for part in parts:
            with _opened(part) as file:
                self.rows += file.metadata.num_rows
                self.row_index.update(_ranges_in(file))
                schemas.append(_schema_of(file, part))
        self.schema = _common_schema(parts, schemas)

    def blocks(self, positions: Sequence[int], rows: int) -> Iterator[pa.Table]:
        """The columns at these positions, in the types that they were stored in. Small parts are joined."""
        schema = pa.schema([self.schema.field(position) for position in positions])
        waiting: list[pa.Table] = []
        waiting_rows = 0
        for part in self._parts:
            for block in self._blocks_of(part, schema, rows):
                waiting.append(block)
                waiting_rows += len(block)
                if waiting_rows >= rows / 2:
                    yield pa.concat_tables(waiting)
                    waiting, waiting_rows = [], 0
        if waiting_rows:
            yield pa.concat_tables(waiting)

    @staticmethod
    def _blocks_of(part: Part, schema: pa.Schema, rows: int) -> Iterator[pa.Table]:
        with _opened(part) as file:
            stored = [name for name in schema.names if name in file.schema_arrow.names]
            partition = {name: pa.scalar(value, pa.string()) for name, value in part.partition.items()}
            ranges = _ranges_in(file)
            start = 0
            for batch in file.iter_batches(rows, columns=stored, use_threads=False):
                end = start + len(batch)
                columns = {name: pa.repeat(value, len(batch)) for name, value in partition.items()}
                columns |= {name: pa.array(numbers[start:end], pa.int64()) for name, numbers in ranges.items()}
                columns |= {name: batch[name] for name in stored}
                yield pa.Table.from_arrays([columns[name] for name in schema.names], schema=schema)
                start = end


def parts_in(folder: Path) -> tuple[list[Part], list[str]]:
    """The parts in the order of their names, with part-2 before part-10; and a warning on any other files."""
    if any((folder / name).exists() for name in _TABLE_LOGS) or any(folder.glob("metadata/*.metadata.json")):
        raise InputError(
            f"{folder} is a Delta, Hudi or Iceberg table, whose files may hold rows that were since deleted. "
            "Export its current rows as Parquet."
        )
    parts, others = [], []
    for path in sorted(folder.rglob("*"), key=_natural_order):
        inner = path.relative_to(folder)
        if any(name.startswith((".", "_")) and "=" not in name for name in inner.parts):
            continue
        if path.is_dir():
            if path.is_symlink():
                raise InputError(
                    f"{path} is a link to a folder, which is not followed. Copy or link its files instead."
                )
            continue
        with path.open("rb") as file:
            head = file.read(len(MARK))
        if head == MARK or path.suffix.lower() == ".parquet":
            parts.append(Part(path, str(path), _partition_of(inner)))
        elif head:
            others.append(inner)
    if not parts:
        raise InputError(
            f"{folder} is a folder with no Parquet file in it. Name one file, or a folder of Parquet parts."
        )
    return parts, [f"Not read, as they are no Parquet files: {listing(others)}."] if others else []


def _natural_order(path: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in path.parts]


def _partition_of(inner: Path) -> dict[str, str | None]:
    partition = {}
    for folder in inner.parent.parts:
        name, equals, value = folder.partition("=")
        if equals:
            partition[unquote(name)] = None if value == _NULL_PARTITION else unquote(value)
    return partition


@contextmanager
def _opened(part: Part) -> Iterator[pq.ParquetFile]:
    try:
        # Left to itself, Arrow keeps all that it has read of a file in memory.
        # It would also read Spark's times in nanoseconds, which wrap around after the year 2262.
        with pq.ParquetFile(
            part.path, pre_buffer=False, buffer_size=_BUFFER_BYTES, coerce_int96_timestamp_unit="us"
        ) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{part.name} is not a readable Parquet file ({error}). Save it again.") from None


def _ranges_in(file: pq.ParquetFile) -> dict[str, range]:
    """pandas stores a named index of evenly spaced numbers in the metadata alone. Other tools may leave that stale."""
    try:
        indexes = file.schema_arrow.pandas_metadata["index_columns"]
        named = [index for index in indexes if isinstance(index, dict) and index["name"] is not None]
        ranges = {str(index["name"]): range(index["start"], index["stop"], index["step"]) for index in named}
    except (TypeError, KeyError, ValueError):
        return {}
    taken = set(map(name_key, file.schema_arrow.names))
    return {
        name: rows
        for name, rows in ranges.items()
        if len(rows) == file.metadata.num_rows and name_key(name) not in taken
    }


def _schema_of(file: pq.ParquetFile, part: Part) -> pa.Schema:
    fields = [field.with_nullable(True) for field in file.schema_arrow if not field.name.startswith("__index_level_")]
    fields += [pa.field(name, pa.int64()) for name in _ranges_in(file)]
    names = [field.name for field in fields]
    if len(set(names)) < len(names):
        raise InputError(f"{part.name} has the column '{max(names, key=names.count)}' twice. Rename one of the two.")
    return pa.schema([*fields, *((name, pa.string()) for name in part.partition if name not in names)])


def _common_schema(parts: Sequence[Part], schemas: Sequence[pa.Schema]) -> pa.Schema:
    """A column may be stored wider in one part than in another, but no part may lack it."""
    common = schemas[0]
    for part, schema in zip(parts[1:], schemas[1:], strict=True):
        if odd := sorted(set(schema.names) ^ set(common.names)):
            raise InputError(
                f"Only one of {parts[0].name} and {part.name} has the column '{odd[0]}'. "
                "Keep the parts of one table in a folder of their own."
            )
        if schema.equals(common):
            continue
        try:
            common = pa.unify_schemas([_decoded(common), _decoded(schema)], promote_options="permissive")
        except pa.ArrowException as error:
            raise InputError(f"{part.name} does not fit the parts before it ({error}). Save them alike.") from None
    return common


def _decoded(schema: pa.Schema) -> pa.Schema:
    return pa.schema(
        field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field for field in schema
    )
