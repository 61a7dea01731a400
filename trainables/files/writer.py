"""Writing chunks of rows as CSV, TSV or Parquet."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from trainables.errors import InputError
from trainables.files.text import runs_as_formula


def check_ending(path: Path) -> None:
    if (ending := path.suffix.lower()) in (".xlsx", ".xls", ".ods", ".json", ".gz", ".zip"):
        raise InputError(f"Decisions cannot be written as {ending}. Name a .csv, .tsv or .parquet file.")


def write_frames(frames: Iterator[pd.DataFrame], path: Path, ending: str) -> int:
    """Returns how many cells were escaped, so that a spreadsheet will not run them."""
    if ending == ".parquet":
        first = pa.Table.from_pandas(next(frames), preserve_index=False)
        with pq.ParquetWriter(path, first.schema) as writer:
            writer.write_table(first)
            for frame in frames:
                writer.write_table(pa.Table.from_pandas(frame, first.schema, preserve_index=False))
        return 0
    separator, escaped = "\t" if ending == ".tsv" else ",", 0
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, frame in enumerate(frames):
            header = [pd.DataFrame([frame.columns], dtype="str")] if index == 0 else []
            for part in (*header, frame):
                cells, counts = zip(*(_as_text(column, separator) for _, column in part.items()), strict=True)
                lines = pc.binary_join_element_wise(*cells, separator, null_handling="replace").to_pylist()
                file.write("\n".join([*lines, ""]))
                escaped += sum(counts)
    return escaped


def _as_text(column: pd.Series, separator: str) -> tuple[pa.Array, int]:
    """pandas' own writer formats cell by cell, which would take longer than the predictions."""
    if column.dtype != "str":
        return pc.cast(pa.array(column.astype("str") if column.dtype.kind == "b" else column), pa.string()), 0
    if (formulas := runs_as_formula(column)).any():
        column = column.mask(formulas, "'" + column)
    if (quoted := column.str.contains(f'["\r\n{separator}]', na=False)).any():
        column = column.mask(quoted, '"' + column.str.replace('"', '""') + '"')
    return pc.cast(pa.array(column), pa.string()), int(formulas.sum())
