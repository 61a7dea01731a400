"""Finding the header among a file's first rows, below any title."""

import re
from collections.abc import Sequence

from trainables.errors import InputError
from trainables.files.options import MAX_COLUMNS
from trainables.files.text import name_key, tidy

HEAD_ROWS = 60
UNNAMED = "unnamed column "
REPEATED = " (repeated)"
_NUMBER = re.compile(r"\s*[-+]?\.?\d[-+\d.,/:eE ]*")

Row = tuple[int, list[str]]  # its number in the file, and its cells


def find_header(head: Sequence[Row], wanted: Sequence[str]) -> tuple[int, int]:
    """The header's position, and how many of the wanted columns it names."""
    keys = {name_key(name) for name in wanted}
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in head]
    wide = [position for position, count in enumerate(filled) if count > max(filled) / 2]
    found = {position: len(keys & {name_key(cell) for cell in head[position][1]}) for position in wide}
    best = max(wide, key=found.__getitem__, default=0)
    return best, found.get(best, 0)


def looks_like_a_record(cells: Sequence[str], below: Sequence[Row]) -> bool:
    """Most of its cells are numbers, or stand again in their column. The names 0, 1, 2 are pandas' own."""
    filled = {place: cell for place, cell in enumerate(cells) if cell.strip()}
    if list(filled.values()) == [str(number) for number in range(len(filled))]:
        return False
    others = [row for _, row in below if len(row) == len(cells) and row != cells]
    values = [cell for at, cell in filled.items() if _NUMBER.fullmatch(cell) or any(row[at] == cell for row in others)]
    return len(values) > len(filled) / 2


def column_names(cells: Sequence[str]) -> list[str]:
    """Distinct names. A repeated one is marked."""
    tidied = [tidy(cell) for cell in cells]
    while tidied and not tidied[-1]:
        tidied.pop()
    if len(tidied) > MAX_COLUMNS:
        raise InputError(f"The table has {len(tidied):,} columns, and the limit is {MAX_COLUMNS:,}. Remove some.")
    names: dict[str, str] = {}
    for position, name in enumerate(tidied, 1):
        unique = name or f"{UNNAMED}{position}"
        while name_key(unique) in names:
            unique += REPEATED
        names[name_key(unique)] = unique
    return list(names.values())
