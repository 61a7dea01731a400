"""The rows of an audit, from a file or from a data frame."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.audit.question import Columns
from trainables.data.table import Array
from trainables.data.weights import read_weights
from trainables.errors import InputError
from trainables.files.frames import as_frame
from trainables.files.leftovers import without_leftovers
from trainables.files.options import FileOptions
from trainables.files.reader import open_table
from trainables.files.text import as_doubles
from trainables.files.values import ValueParser

_CHUNK_ROWS = 100_000
_HEAD_ROWS = 5_000


@dataclass(frozen=True)
class AuditRows:
    name: str
    columns: Sequence[str]
    chunks: Iterable[pd.DataFrame]  # they may hold only the wanted columns
    parser: ValueParser
    left_out: list[str]  # a sentence on each row that is no person; it fills as the chunks are read
    head: Callable[[], pd.DataFrame]  # the first rows, with all their columns


def file_source(
    path: Path, wanted: Sequence[str], options: FileOptions, on_progress: Callable[[int], None], narrow: bool
) -> AuditRows:
    file = open_table(path, wanted, options, narrow=narrow)
    first = next(file.chunks)

    def head() -> pd.DataFrame:
        has_all = len(first.columns) == len(file.columns)
        return (first if has_all else next(open_table(path, wanted, options).chunks)).head(_HEAD_ROWS)

    chunks = _reporting(chain([first], file.chunks), on_progress)
    return AuditRows(
        name=path.name, columns=file.columns, chunks=chunks, parser=file.parser, left_out=file.left_out, head=head
    )


def frame_source(frame: Any) -> AuditRows:
    rows, left_out = without_leftovers(as_frame(frame))
    if rows.empty:
        raise InputError("The table has no rows, so there is nothing to audit.")
    return AuditRows(
        name="data frame",
        columns=list(rows.columns),
        chunks=in_chunks(rows),
        parser=ValueParser(rows, FileOptions()),
        left_out=left_out,
        head=lambda: rows.head(_HEAD_ROWS),
    )


def counts_and_weights(rows: pd.DataFrame, columns: Columns, parser: ValueParser) -> tuple[Array, Array]:
    counts = weights = np.ones(len(rows))
    if columns.count:
        counts = read_weights(rows[columns.count], parser, "--count")
    try:
        if columns.weight:
            weights = read_weights(rows[columns.weight], parser, "--weight")
    except InputError as error:
        if not columns.weight_is_the_models:
            raise
        raise InputError(f"{error} The model names these weights. To audit without them, add --weight ''.") from None
    return counts, weights


def as_scores_are_read(threshold: float | None, scores: pd.Series) -> float | None:
    """A single-precision score is read as the decimal that it shows. So is a threshold taken from such a column."""
    if threshold is None or scores.dtype.kind != "f" or scores.dtype.itemsize != 4:
        return threshold
    narrow = pd.Series([threshold], dtype=np.float32)
    return float(as_doubles(narrow)[0]) if float(narrow[0]) == threshold else threshold


def in_chunks(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return (rows.iloc[start : start + _CHUNK_ROWS] for start in range(0, len(rows), _CHUNK_ROWS))


def _reporting(chunks: Iterable[pd.DataFrame], on_progress: Callable[[int], None]) -> Iterator[pd.DataFrame]:
    rows = 0
    for chunk in chunks:
        yield chunk
        rows += len(chunk)
        on_progress(rows)
