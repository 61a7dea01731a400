"""Rows of a CSV or TSV file, whatever its encoding and separator."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import TextIO

import pandas as pd

from trainables.errors import InputError
from trainables.files.delimited_blocks import count_lines, parse_block
from trainables.files.header import HEAD_ROWS, Row, find_header
from trainables.files.options import MAX_LINE
from trainables.files.source import InputFile, endless_line

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
FALLBACK_ENCODING = "cp1252"
_MOST_SEPARATORS = 100_000  # in one line; a spreadsheet may pad its rows to 16,384 cells
_ARFF = re.compile(rb"(?i)(?:\xef\xbb\xbf)?(?:\s*%.*\n)*+\s*@relation\s")


def detect_encoding(source: InputFile) -> str:
    head = source.head(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            raise InputError(
                f"{source} is not a text file, as it holds NUL bytes. Save the table as CSV, TSV, Parquet or Excel."
            )
        return "utf-16-be" if even > odd else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    valid = invalid = 0
    for block in source.blocks():
        if not block.isascii():
            text = decoder.decode(block)
            stray = len(re.findall("[\udc80-\udcff]", text))
            invalid += stray
            valid += len(text) - len(text.encode("ascii", "ignore")) - stray
        if max(valid, invalid) >= 1000:
            break
    invalid += len(decoder.decode(b"", final=True))
    # Another code page rarely forms valid UTF-8 by chance. A mixture is damage, which reading it will report.
    return FALLBACK_ENCODING if invalid > 20 * valid else "utf-8"


def refuse_arff(source: InputFile) -> None:
    if _ARFF.match(source.head(2**20)):
        raise InputError(
            f"{source} is an ARFF file, which is not read. Save it as CSV, with the attributes' names as its header."
        )


def open_text(source: InputFile, encoding: str, wanted: Sequence[str]) -> "TextFile":
    """With the separator that reveals most of the wanted columns, and then the widest header that the rows match."""

    def merit(text: TextFile) -> tuple[int, bool, int]:
        rows, found = text.head(wanted)
        widths = [len(cells) for cells in rows] or [0]
        return found, widths[0] > 1 and widths.count(widths[0]) > len(widths) / 2, widths[0]

    merits = {text: merit(text) for text in (TextFile(source, encoding, separator) for separator in ",;\t|")}
    usual = max(merits, key=merits.__getitem__)
    spaced = _separated_by_spaces(source, encoding, wanted)
    # Spaces also stand within cells, so they must do better than any other separator.
    return spaced if merit(spaced)[:2] > merits[usual][:2] else usual


def _separated_by_spaces(source: InputFile, encoding: str, wanted: Sequence[str]) -> "TextFile":
    """Two spaces in a row enclose an empty cell, unless they align the columns."""
    single = TextFile(source, encoding, " ", padded=False)
    header, *rows = single.head(wanted)[0] or [[]]
    is_regular = all(header[1:]) and len({len(cells) for cells in rows}) == 1 and len(rows[0]) - len(header) in (0, 1)
    return single if is_regular else TextFile(source, encoding, " ")


@dataclass(frozen=True)
class TextFile:
    source: InputFile
    encoding: str
    separator: str
    padded: bool = True  # spaces before a cell are no part of it

    def rows(self, strict: bool = True) -> Iterator[Row]:
        with self._opened() as reader:
            yield from reader.rows(reader.lines(), strict)

    def head(self, wanted: Sequence[str]) -> tuple[list[list[str]], int]:
        """The likeliest header with the first rows below it, and how many of the wanted columns it names."""
        head = list(islice(self.rows(strict=False), HEAD_ROWS))
        position, found = find_header(head, wanted)
        return [cells for _, cells in head[position:] if any(cells)], found

    def has_row_names(self, header: Row, below: Sequence[Row]) -> bool:
        """R starts each row with a name of its own, and gives that column no cell in the header."""
        width = len(header[1])
        rows = [cells for _, cells in below if any(cells)]
        if len(rows) < 2 or any(len(cells) != width + 1 for cells in rows):
            return False
        if len({cells[0] for cells in rows}) < len(rows) or not any(cells[width].strip() for cells in rows):
            return False
        # An unquoted comma within a cell lengthens the rows as well.
        with self._opened() as reader:
            return self.separator != "," or next(islice(reader.lines(), header[0], None)).startswith('"')

    def chunks(self, header: Row, columns: list[str], only: list[str], size: int) -> Iterator[pd.DataFrame | list[Row]]:
        """What follows the header, some `size` characters at a time: as a frame if it is regular, and else as rows.

        The first frame has every column, since they all help to tell what the file's notation and first rows are.
        """
        # A separator at the end of each line makes columns that have no name.
        nameless = {f"\0{at}": "" for at in range(len(columns), len(header[1]))}
        titles = dict(zip(columns, header[1], strict=False)) | nameless
        with self._opened() as reader:
            next(row for row in reader.rows(reader.lines()) if row[0] == header[0])
            parsed = columns
            while text := reader.block(size):
                is_aligned = self.separator == " " and self.padded
                frame = None if is_aligned else parse_block(text, self.separator, titles, [*parsed, *nameless])
                if frame is None or any((frame.pop(name) != "").any() for name in nameless):
                    lines = chain(io.StringIO(text, newline=""), reader.lines())
                    yield list(reader.rows(lines, until=reader.line + count_lines(text)))
                else:
                    frame.index = pd.RangeIndex(reader.line, reader.line + len(frame))
                    yield frame
                    reader.line += len(frame)
                parsed = only

    @contextmanager
    def _opened(self) -> Iterator["_Lines"]:
        with self.source.open() as file, io.TextIOWrapper(file, self.encoding, newline="") as text:
            yield _Lines(self.source, text, self.separator, self.padded)


class _Lines:
    """Keeps count of an open file's lines, so that a message can name its row."""

    def __init__(self, path: InputFile, file: TextIO, separator: str, padded: bool) -> None:
        self.path = path
        self.file = file
        self.separator = separator
        self.padded = padded
        self.line = 1

    def block(self, size: int) -> str:
        with self._decoding():
            return self.file.read(size) + self._next_line()

    def lines(self) -> Iterator[str]:
        return iter(self._next_line, "")

    def _next_line(self) -> str:
        line = self.file.readline(MAX_LINE)
        if len(line) == MAX_LINE:
            raise endless_line(self.path)
        return line

    def _of_bounded_width(self, lines: Iterable[str], strict: bool) -> Iterator[str]:
        """Splitting a line into millions of cells would take minutes."""
        for line in lines:
            if len(line) > _MOST_SEPARATORS and line.count(self.separator) > _MOST_SEPARATORS:
                if strict:
                    raise endless_line(self.path)
                return
            yield line

    def rows(self, lines: Iterable[str], strict: bool = True, until: float = math.inf) -> Iterator[Row]:
        # Spaces after a closing quote are padding, which the csv module's strict mode would refuse.
        reader = csv.reader(
            self._of_bounded_width(lines, strict), delimiter=self.separator, skipinitialspace=self.padded
        )
        first = self.line
        try:
            with self._decoding():
                while self.line < until and (cells := next(reader, None)) is not None:
                    start, self.line = self.line, first + reader.line_num
                    if strict and self.line > start + 1:
                        _refuse_runaway_quote(self.path, start, cells, self.separator)
                    if cells != ["\x1a"]:
                        yield start, cells
        except csv.Error as error:
            if strict:
                raise InputError(
                    f"Row {self.line} of {self.path} cannot be read ({error}). Check its quotes."
                ) from None

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            raise InputError(
                f"{self.path} is not valid {self.file.encoding}, somewhere after row {self.line}. Save it as UTF-8, "
                "or name its encoding with --encoding."
            ) from None


def _refuse_runaway_quote(path: InputFile, row: int, cells: list[str], separator: str) -> None:
    """A quote that is never closed swallows the rows after it into one cell."""
    for cell in cells:
        later_lines = cell.splitlines()[1:]
        if len(cells) > 2 and later_lines and all(line.count(separator) >= len(cells) - 1 for line in later_lines[:2]):
            raise InputError(f"Row {row} of {path} opens a quote that it does not close. Close or remove it.")
