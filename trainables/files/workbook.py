"""The sheet of a workbook that holds the table."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from trainables.errors import InputError, unknown_name
from trainables.files.header import HEAD_ROWS, Row, find_header
from trainables.files.source import ZIP_MARK, InputFile
from trainables.files.text import cell_text

MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Sheet:
    name: str
    cells: CalamineSheet

    def rows(self, as_text: Callable[[object], str] = cell_text) -> Iterator[Row]:
        """A merged cell's value stands in each of its rows. A row with nothing else, as in a tall note, stays empty."""
        if self.cells.start is None:
            return
        merges = defaultdict(list)  # by top row: the place in a row, and the bottom row
        for (top, left), (bottom, _) in self.cells.merged_cell_ranges or ():
            merges[top].append((left - self.cells.start[1], bottom))
        from_above: dict[int, tuple[str, int]] = {}
        for row, cells in enumerate(self.cells.iter_rows()):
            texts = list(map(as_text, cells))
            for place, (text, bottom) in from_above.items() if any(texts) else ():
                if row <= bottom:
                    texts[place] = text
            from_above |= {at: (texts[at], bottom) for at, bottom in merges.get(row, ()) if 0 <= at < len(texts)}
            yield row + 1, texts


def open_sheet(source: InputFile, wanted: Sequence[str], name: str | None) -> Sheet:
    """The sheet of that name, or else the one that has most of the wanted columns."""
    try:
        with source.open() as file:
            book = CalamineWorkbook.from_filelike(file)
        if name is not None and name not in book.sheet_names:
            raise unknown_name("sheet", name, book.sheet_names)
        sheets = [Sheet(each, book.get_sheet_by_name(each)) for each in ([name] if name else book.sheet_names)]
    except CalamineError as error:
        raise InputError(f"{source} is not a readable workbook ({error}). Save it again.") from None
    found = [find_header(list(islice(sheet.rows(), HEAD_ROWS)), wanted)[1] for sheet in sheets]
    best = [sheet for sheet, count in zip(sheets, found, strict=True) if count == max(found)]
    if len(best) > 1 and max(found):
        raise InputError(
            f"The sheets '{best[0].name}' and '{best[1].name}' of {source} both fit. Choose one with --sheet."
        )
    return best[0]


def with_decimal_comma(cell: object) -> str:
    """Where the sheet's text has decimal commas, its typed numbers must read the same way."""
    return cell_text(cell).replace(".", ",") if isinstance(cell, float) else cell_text(cell)
