"""Writing tables as an Excel workbook, in which users' text stays text."""

import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from trainables.errors import printable

_NOT_IN_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 48
_NOTES_WIDTH = 120


def write_workbook(path: Path, title: str, notes: Sequence[str], tables: Mapping[str, pd.DataFrame]) -> None:
    """The first sheet holds the title and the notes, and each table gets one."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.properties.title = _text(title)
    book.properties.creator = "opda"
    summary = book.active
    summary.title = "summary"
    _fill(summary, [[text] for text in (title, *notes)])
    summary.column_dimensions["A"].width = _NOTES_WIDTH
    for (cell,) in summary.rows:
        cell.alignment = Alignment(wrap_text=True, vertical="top")
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        _fill(sheet, [list(table.columns), *table.itertuples(index=False)])
        sheet.freeze_panes = "A2"
        for number, (header, column) in enumerate(table.items(), 1):
            texts = [header, *(value for value in column if isinstance(value, str))]
            longest = max(10, *map(len, texts))
            sheet.column_dimensions[get_column_letter(number)].width = min(longest + 2, _WIDEST_COLUMN)
    for sheet in book:
        for cell in sheet[1]:
            cell.font = Font(bold=True)
    with path.open("wb") as file:
        book.save(file)


def has_title(path: Path, start: str) -> bool:
    try:
        with zipfile.ZipFile(path) as book:
            return f">{start}".encode() in book.read("docProps/core.xml")
    except (zipfile.BadZipFile, KeyError):
        return False


def _fill(sheet: Any, rows: Iterable[Sequence[Any]]) -> None:
    for row_number, row in enumerate(rows, 1):
        for column_number, value in enumerate(row, 1):
            if isinstance(value, str):
                cell = sheet.cell(row_number, column_number, _text(value))
                cell.data_type = "s"  # else a leading equals sign makes a formula
                cell.quotePrefix = True  # and so would editing the cell
            elif not pd.isna(value):
                sheet.cell(row_number, column_number, value)


def _text(value: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", printable(value))
