"""From the rows of a text file or a sheet to frames."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import pandas as pd

from trainables.errors import InputError
from trainables.files.header import HEAD_ROWS, Row, find_header, looks_like_a_record
from trainables.files.leftovers import LeftOut, odd_line
from trainables.files.source import InputFile
from trainables.files.text import TEXT, name_key


def split_at_header(source: InputFile, rows: Iterator[Row], wanted: Sequence[str]) -> tuple[Row, Iterator[Row]]:
    head = list(islice((row for row in rows if _has_text(row[1])), HEAD_ROWS))
    if not head:
        raise InputError(f"{source} is empty.")
    position, found = find_header(head, wanted)
    if wanted and not found and looks_like_a_record(head[position][1], head[position + 1 :]):
        raise InputError(
            f"{source} seems to have no header: no row names the column '{wanted[0]}', and row {head[position][0]} "
            "looks like a record. Add a first row with the columns' names."
        )
    return head[position], chain(head[position + 1 :], rows)


def as_frames(
    source: InputFile, parts: Iterable[pd.DataFrame | list[Row]], header: Row, columns: list[str], left_out: LeftOut
) -> Iterator[pd.DataFrame]:
    """Without the rows that are empty or repeat the header. A part that is a frame already passes through."""
    titles = list(map(name_key, header[1]))
    for part in parts:
        if isinstance(part, pd.DataFrame):
            yield part
            continue
        rows = [row for row in part if _has_text(row[1]) and not _repeats(row[1], titles)]
        if records := _records(source, rows, len(columns), left_out):
            by_column = zip(*(cells for _, cells in records), strict=False)
            data = {name: pd.array(cells, dtype=TEXT) for name, cells in zip(columns, by_column, strict=False)}
            yield pd.DataFrame(data, index=[number for number, _ in records])


def _has_text(cells: Sequence[str]) -> bool:
    return any(map(str.strip, cells))


def _repeats(cells: Sequence[str], titles: Sequence[str]) -> bool:
    return len(cells) == len(titles) and all(name_key(cell) == title for cell, title in zip(cells, titles, strict=True))


def _records(source: InputFile, rows: list[Row], width: int, left_out: LeftOut) -> list[Row]:
    """The rows that have a cell for each column. Any other is a note or the like, or else an error."""
    records, misfits = [], []
    for number, cells in rows:
        if len(cells) == width or (len(cells) > width and not _has_text(cells[width:])):
            records.append((number, cells))
        else:
            misfits.append((number, cells))
    for number, cells in misfits:
        what = odd_line(cells, at_end=not records or number > records[-1][0])
        if what is None:
            all_longer = all(len(row) == width + 1 for _, row in rows)
            raise InputError(
                f"Row {number} of {source} has {len(cells)} cells, but the header has {width}. "
                "Complete or remove that row, and put quotes around cells that hold the separator."
                + (" If the rows start with row names, add a name for that column to the header." if all_longer else "")
            )
        left_out.add(number, what)
    return records
