"""One way in for CSV, TSV, Parquet and Excel files: chunks of rows, indexed by their place in the file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from trainables.errors import InputError, unknown_name
from trainables.files import delimited
from trainables.files.frames import plain_columns
from trainables.files.header import HEAD_ROWS, REPEATED, Row, column_names, find_header
from trainables.files.leftovers import without_leftovers
from trainables.files.options import MAX_BYTES, MAX_CELLS, MAX_ROWS, FileOptions
from trainables.files.text import cell_text, name_key
from trainables.files.values import ValueParser

_CHUNK_CELLS = 500_000
_CELL_LENGTH = 6
_FEW_ROWS = 50


@dataclass(frozen=True)
class TableFile:
    columns: list[str]
    chunks: Iterator[pd.DataFrame]
    parser: ValueParser
    layout: str  # how the file was read, in words
    left_out: list[str]  # a sentence on each row that is no person; it fills as the chunks are read
    stated_rows: int = 0


def open_table(path: Path, wanted: Sequence[str], options: FileOptions, narrow: bool = False) -> TableFile:
    """`wanted` names columns that should be there, which helps to find the header and the separator.

    With `narrow`, the chunks may hold only those and the first column, where a row of totals says what it is.
    """
    if not path.is_file():
        raise InputError(f"There is no file at {path}. Check the path.")
    with path.open("rb") as file:
        magic = file.read(4)
    decimal: str | None = "point"
    stated_rows = 0
    if magic == b"PAR1":
        columns, chunks, stated_rows = _open_parquet(path)
        layout = "Parquet"
    elif magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        sheet, rows = _open_workbook(path, wanted, options.sheet)
        header, rest = _split_at_header(path, rows, wanted)
        columns = column_names(header[1])
        size = max(_CHUNK_CELLS // len(columns), 1)
        chunks = _frames(path, iter(lambda: list(islice(rest, size)), []), header, columns, columns)
        layout = f"sheet '{sheet}'"
    else:
        encoding = options.encoding or delimited.detect_encoding(path)
        separator = delimited.detect_separator(path, encoding, wanted)
        header, _ = _split_at_header(path, delimited.read_rows(path, encoding, separator), wanted)
        columns, keys = column_names(header[1]), set(map(name_key, wanted))
        only = [
            name for name in columns if not narrow or name_key(name.replace(REPEATED, "")) in keys or name == columns[0]
        ]
        parts = delimited.read_chunks(path, encoding, separator, header, only, columns, _CHUNK_CELLS * _CELL_LENGTH)
        chunks = _frames(path, parts, header, columns, only)
        layout = f"{encoding} text, separated by {separator!r}"
        if encoding == delimited.FALLBACK_ENCODING and not options.encoding:
            layout += "; if accents look wrong, use --encoding"
        decimal = "point" if separator == "," else None
    left_out: list[str] = []
    chunks = _people(_agreeing(chunks, columns, wanted), left_out)
    first = next(chunks, None)
    if first is None:
        raise InputError(f"{path} has a header but no rows.")
    return TableFile(
        columns, chain([first], chunks), ValueParser(first, options, decimal), layout, left_out, stated_rows
    )


def refuse_huge_file(path: Path) -> None:
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**30} GiB. Train on a sample of it.")


def read_all(file: TableFile) -> pd.DataFrame:
    chunks, rows = [], 0
    for chunk in file.chunks:
        chunks.append(chunk)
        rows += len(chunk)
        if max(rows, file.stated_rows) > min(MAX_ROWS, MAX_CELLS // len(file.columns)):
            raise InputError(
                f"The table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Train on a sample of it."
            )
    return pd.concat(chunks)


def _split_at_header(path: Path, rows: Iterator[Row], wanted: Sequence[str]) -> tuple[Row, Iterator[Row]]:
    head = list(islice((row for row in rows if any(map(str.strip, row[1]))), HEAD_ROWS))
    if not head:
        raise InputError(f"{path} is empty.")
    position, _ = find_header(head, wanted)
    return head[position], chain(head[position + 1 :], rows)


def _frames(
    path: Path, parts: Iterable[pd.DataFrame | list[Row]], header: Row, columns: list[str], only: list[str]
) -> Iterator[pd.DataFrame]:
    """Rows become frames, without those that are empty or repeat the header."""
    width = len(columns)
    for part in parts:
        if isinstance(part, pd.DataFrame):
            yield part
        elif rows := [row for row in part if any(map(str.strip, row[1])) and row[1] != header[1]]:
            for number, cells in rows:
                if len(cells) != width and (len(cells) < width or any(map(str.strip, cells[width:]))):
                    raise InputError(
                        f"Row {number} of {path} has {len(cells)} cells, but the header has {width}. "
                        "Complete or remove that row, and put quotes around cells that hold the separator."
                    )
            by_column = zip(columns, zip(*(cells for _, cells in rows), strict=False), strict=False)
            data = {name: pd.array(cells, dtype="str") for name, cells in by_column if name in only}
            yield pd.DataFrame(data, index=[number for number, _ in rows])


def _agreeing(chunks: Iterator[pd.DataFrame], columns: list[str], wanted: Sequence[str]) -> Iterator[pd.DataFrame]:
    """A wanted name may stand twice only over the same values, where it does not matter which column is meant."""
    by_key, keys = {name_key(name): name for name in columns}, set(map(name_key, wanted))
    twins = {
        name: by_key[key]
        for name in columns
        if (key := name_key(name.replace(REPEATED, ""))) in keys & by_key.keys() and by_key[key] != name
    }
    for chunk in chunks:
        for twin, first in twins.items():
            if not chunk[twin].equals(chunk[first]):
                raise InputError(
                    f"Column {columns.index(twin) + 1} repeats the name '{first}'. Rename or remove one of the two."
                )
        yield chunk.drop(columns=list(twins)) if twins else chunk


def _people(chunks: Iterator[pd.DataFrame], left_out: list[str]) -> Iterator[pd.DataFrame]:
    """The chunks without a row of units or of totals. Each is held back until it is known not to be the last."""
    held, first = next(chunks, None), True
    while held is not None:
        following = next(chunks, None)
        if following is not None and len(following) < _FEW_ROWS:
            held = pd.concat([held, following])
            continue
        people, said = without_leftovers(held, first, last=following is None)
        left_out += said
        yield people
        held, first = following, False


def _open_workbook(path: Path, wanted: Sequence[str], sheet: str | None) -> tuple[str, Iterator[Row]]:
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if sheet is not None and sheet not in book.sheet_names:
            raise unknown_name("sheet", sheet, book.sheet_names)
        sheets = {name: book.get_sheet_by_name(name) for name in ([sheet] if sheet else book.sheet_names)}
    except CalamineError as error:
        raise InputError(f"{path} is not a readable workbook ({error}). Unpack it, or save it again.") from None

    def rows(name: str) -> Iterator[Row]:
        if sheets[name].height:
            for number, cells in enumerate(sheets[name].iter_rows(), 1):
                yield number, list(map(cell_text, cells))

    found = {name: find_header(list(islice(rows(name), HEAD_ROWS)), wanted)[1] for name in sheets}
    best = [name for name in sheets if found[name] == max(found.values())]
    if len(best) > 1 and found[best[0]]:
        raise InputError(f"The sheets '{best[0]}' and '{best[1]}' of {path} both fit. Choose one with --sheet.")
    return best[0], rows(best[0])


def _open_parquet(path: Path) -> tuple[list[str], Iterator[pd.DataFrame], int]:
    def damaged(error: Exception) -> InputError:
        return InputError(f"{path} is not a readable Parquet file ({error}). Save it again.")

    try:
        file = pq.ParquetFile(path)
    except (pa.ArrowException, OSError) as error:
        raise damaged(error) from None
    stored = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    columns = column_names(stored)

    def chunks() -> Iterator[pd.DataFrame]:
        start = 1
        try:
            for batch in file.iter_batches(max(_CHUNK_CELLS // max(len(columns), 1), 1), columns=stored):
                frame = plain_columns(batch.to_pandas(ignore_metadata=True).set_axis(columns, axis=1))
                yield frame.set_axis(range(start, start + len(frame)))
                start += len(frame)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from None

    return columns, chunks(), file.metadata.num_rows
