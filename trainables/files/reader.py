"""One way in for CSV, TSV, Parquet and Excel: chunks of rows, indexed by their place in the file."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from trainables.errors import InputError
from trainables.files import delimited, parquet, workbook
from trainables.files.frames import from_arrow
from trainables.files.header import REPEATED, Row, column_names
from trainables.files.leftovers import LeftOut, find_leftovers
from trainables.files.options import MAX_CELLS, MAX_ROWS, FileOptions
from trainables.files.rows import as_frames, split_at_header
from trainables.files.source import InputFile, open_source
from trainables.files.text import cell_text, name_key, stored_text
from trainables.files.values import ValueParser

_CHUNK_CELLS = 500_000
_CELL_LENGTH = 6
_FEW_ROWS = 50

Blocks = Callable[[list[str]], Iterator[pa.Table]]  # from columns' names to their cells, from row 1 on


@dataclass(frozen=True)
class TableFile:
    columns: list[str]
    chunks: Iterator[pd.DataFrame]
    parser: ValueParser
    layout: str  # how the file was read, in words
    left_out: list[str]  # a sentence on each row that is no person; it fills as the chunks are read
    stated_rows: int = 0
    stored: Blocks | None = None  # of a format whose cells have types
    row_index: Collection[str] = ()  # the columns that the file itself declares to be one

    def copier(self, names: list[str]) -> Callable[[pd.DataFrame], pa.Table]:
        """Gives these columns of each chunk in turn, as they were stored and not as they were understood."""
        if self.stored is None or not names:
            return lambda chunk: pa.table({name: pa.array(chunk[name]) for name in names})
        return _StoredRows(self.stored(names)).of


@dataclass(frozen=True)
class _Opened:
    """What each format yields."""

    columns: list[str]
    chunks: Iterator[pd.DataFrame]
    layout: str
    usual_decimal: str | None = "point"
    stated_rows: int = 0
    stored: Blocks | None = None
    row_index: Collection[str] = ()


@dataclass(frozen=True)
class _Request:
    wanted: Sequence[str]
    options: FileOptions
    narrow: bool
    left_out: LeftOut

    def needed(self, columns: list[str]) -> list[str]:
        if not self.narrow:
            return columns
        keys = set(map(name_key, self.wanted))
        return [name for name in columns if name == columns[0] or name_key(name.replace(REPEATED, "")) in keys]


def open_table(
    path: Path,
    wanted: Sequence[str],
    options: FileOptions,
    narrow: bool = False,
    whole: bool = False,
    of_people: bool = True,
) -> TableFile:
    """`wanted` names columns that should be there, which helps to find the header and the separator.

    With `narrow`, the chunks may hold only those and the first column, where a row of totals says what it is.
    `whole` says that all rows will be held in memory, so that the limit on a file's size applies.
    Only in a table `of_people` are rows left out for looking like totals or units.
    """
    request = _Request(wanted, options, narrow, LeftOut())
    if path.is_dir():
        parts, ignored = parquet.parts_in(path)
        request.left_out.sentences.extend(ignored)
        opened, packing = _open_parquet(path, parts, request), [f"{len(parts):,} files"]
    else:
        source = open_source(path)
        if whole:
            source.refuse_if_huge()
        opened, packing = _open_file(source, request), list(source.packing)
    chunks = _agreeing(opened.chunks, opened.columns, wanted)
    if of_people:
        chunks = _people(chunks, request.left_out)
    first = next(chunks, None)
    if first is None:
        raise InputError(f"{path} has a header but no rows.")
    return TableFile(
        columns=opened.columns,
        chunks=chain([first], chunks),
        parser=ValueParser(first, options, opened.usual_decimal, has_flags=True),
        layout=", ".join([*packing, opened.layout]),
        left_out=request.left_out.sentences,
        stated_rows=opened.stated_rows,
        stored=opened.stored,
        row_index=opened.row_index,
    )


def read_all(file: TableFile, on_progress: Callable[[int], None] | None = None) -> pd.DataFrame:
    chunks, rows = [], 0
    for chunk in file.chunks:
        chunks.append(chunk)
        rows += len(chunk)
        if on_progress:
            on_progress(rows)
        if max(rows, file.stated_rows) > min(MAX_ROWS, MAX_CELLS // len(file.columns)):
            raise InputError(
                f"The table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Train on a sample of it."
            )
    return pd.concat(chunks, join="inner")


def _open_file(source: InputFile, request: _Request) -> _Opened:
    mark = source.head(4)
    if mark == parquet.MARK:
        plain = source.unpacked()
        return _open_parquet(source.path, [parquet.Part(plain.location, str(source), {}, plain)], request)
    if mark in workbook.MARKS:
        return _open_workbook(source.unpacked(), request)
    return _open_text(source, request)


def _open_text(source: InputFile, request: _Request) -> _Opened:
    options = request.options
    options.refuse("sheet", f"{source} is a text file")
    delimited.refuse_arff(source)
    encoding = options.encoding or delimited.detect_encoding(source)
    text = delimited.open_text(source, encoding, request.wanted)
    header, rest = split_at_header(source, text.rows(), request.wanted)
    if text.has_row_names(header, list(islice(rest, _FEW_ROWS))):
        header = header[0], ["", *header[1]]
        request.left_out.sentences.append("The header is one name short, so the first cells were read as row names.")
    columns = column_names(header[1])
    parts = text.chunks(header, columns, request.needed(columns), _CHUNK_CELLS * _CELL_LENGTH)
    layout = f"{encoding} text, separated by {text.separator!r}{_header_place(header)}"
    if encoding == delimited.FALLBACK_ENCODING and not options.encoding:
        layout += "; if accents look wrong, use --encoding"
    chunks = as_frames(source, parts, header, columns, request.left_out)
    return _Opened(columns, chunks, layout, usual_decimal="point" if text.separator == "," else None)


def _open_workbook(source: InputFile, request: _Request) -> _Opened:
    request.options.refuse("encoding", f"{source} is a workbook")
    sheet = workbook.open_sheet(source, request.wanted, request.options.sheet)
    as_text = workbook.with_decimal_comma if request.options.decimal == "comma" else cell_text
    header, rest = split_at_header(source, sheet.rows(as_text), request.wanted)
    columns = column_names(header[1])

    def in_parts(rows: Iterator[Row]) -> Iterator[list[Row]]:
        return iter(lambda: list(islice(rows, _chunk_rows(columns))), [])

    def stored(names: list[str]) -> Iterator[pa.Table]:
        for rows in in_parts(sheet.rows(stored_text)):
            places = {name: columns.index(name) for name in names}
            yield pa.table({name: [cells[at] for _, cells in rows] for name, at in places.items()})

    chunks = as_frames(source, in_parts(rest), header, columns, request.left_out)
    return _Opened(columns, chunks, f"sheet '{sheet.name}'{_header_place(header)}", stored=stored)


def _open_parquet(path: Path, parts: list[parquet.Part], request: _Request) -> _Opened:
    for option in ("encoding", "sheet"):
        request.options.refuse(option, f"{path} is Parquet")
    table = parquet.ParquetTable(parts)
    columns = column_names(table.schema.names)
    if not columns:
        raise InputError(f"{path} is empty.")

    def stored(names: list[str], rows: int) -> Iterator[pa.Table]:
        for block in table.blocks([columns.index(name) for name in names], rows):
            yield block.rename_columns(names)

    row_index = [name for name, given in zip(columns, table.schema.names, strict=False) if given in table.row_index]
    needed = request.needed(columns)
    blocks = partial(stored, rows=_chunk_rows(needed))

    def chunks() -> Iterator[pd.DataFrame]:
        start = 1
        for block in blocks(needed):
            yield from_arrow(block).set_axis(range(start, start + len(block)))
            start += len(block)

    return _Opened(columns, chunks(), "Parquet", stated_rows=table.rows, stored=blocks, row_index=row_index)


def _chunk_rows(columns: Sequence[str]) -> int:
    return max(_CHUNK_CELLS // len(columns), 1)


def _header_place(header: Row) -> str:
    return f", header in row {header[0]}" if header[0] > 1 else ""


class _StoredRows:
    """Follows the chunks through a second reading of some columns."""

    def __init__(self, blocks: Iterator[pa.Table]) -> None:
        self._blocks = blocks
        self._held = next(blocks)
        self._first_row = 1

    def of(self, chunk: pd.DataFrame) -> pa.Table:
        positions = np.asarray(chunk.index) - self._first_row
        passed = int(positions[-1]) + 1
        while len(self._held) < passed:
            self._held = pa.concat_tables([self._held, next(self._blocks)])
        # Slices, since Arrow cannot take rows from every type.
        runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
        rows = pa.concat_tables([self._held.slice(run[0], len(run)) for run in runs])
        self._held = self._held.slice(passed)
        self._first_row += passed
        return rows


def _agreeing(chunks: Iterator[pd.DataFrame], columns: list[str], wanted: Sequence[str]) -> Iterator[pd.DataFrame]:
    """A wanted name may stand twice only over the same values, where it does not matter which column is meant."""
    by_key = {name_key(name): name for name in columns}
    keys = set(map(name_key, wanted)) & by_key.keys()
    twins = {}
    for name in columns:
        key = name_key(name.replace(REPEATED, ""))
        if key in keys and by_key[key] != name:
            twins[name] = by_key[key]
    for chunk in chunks:
        for twin, first in twins.items():
            if not chunk[twin].equals(chunk[first]):
                raise InputError(
                    f"Column {columns.index(twin) + 1} repeats the name '{first}'. Rename or remove one of the two."
                )
        yield chunk.drop(columns=list(twins)) if twins else chunk


def _people(chunks: Iterator[pd.DataFrame], left_out: LeftOut) -> Iterator[pd.DataFrame]:
    """The chunks without the rows that are no records. Each is held back until it is known not to be the last."""
    held = next(chunks, None)
    first = True
    while held is not None:
        following = next(chunks, None)
        if following is not None and len(following) < _FEW_ROWS:
            held = pd.concat([held, following], join="inner")
            continue
        yield left_out.people(held, find_leftovers(held, first, last=following is None, lines=True))
        held = following
        first = False
