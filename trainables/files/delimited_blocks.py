"""Parsing a block of regular lines at once, which is some ten times quicker than going row by row."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv


def parse_block(lines: list[str], separator: str, header: dict[str, str], only: list[str]) -> pd.DataFrame | None:
    """None unless each line is one whole row that needs no care. `header` holds each column's cell in the header."""
    text = "".join(lines)
    if ' "' in text or "\x1a" in text or text.count('"') % 2:
        return None
    try:
        table = csv.read_csv(
            pa.BufferReader(text.encode()),
            csv.ReadOptions(column_names=list(header), use_threads=False, block_size=2**30),
            csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            csv.ConvertOptions(
                column_types=dict.fromkeys(only, pa.large_string()), include_columns=only, check_utf8=False
            ),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if len(table) != len(lines) or _has_blank_or_header(table, header):
        return None
    padded = f"{separator} " in text or "\n " in text or text.startswith(" ")
    if padded and '"' in text:
        return None
    return pd.DataFrame(
        {name: pd.array(pc.utf8_ltrim(table[name], " ") if padded else table[name], dtype="str") for name in only}
    )


def _has_blank_or_header(table: pa.Table, header: dict[str, str]) -> bool:
    for name in table.column_names:
        suspects = pa.array(["", header[name].strip()], pa.large_string())
        table = table.filter(pc.is_in(pc.utf8_trim_whitespace(table[name]), suspects))
        if len(table) == 0:
            return False
    return True
