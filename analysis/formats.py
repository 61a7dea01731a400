"""Reports as JSON, CSV, Markdown and LaTeX."""

import csv
import io
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

from analysis.latex import to_latex
from analysis.report import ResultTable
from trainables.errors import printable
from trainables.files import markdown
from trainables.files.text import spreadsheet_safe

JSON_FORMAT = 1


def to_json(tables: Sequence[ResultTable], notes: Sequence[str]) -> str:
    rows = {table.name: [{key: row.get(key) for key in table.columns} for row in table.rows] for table in tables}
    return (
        json.dumps({"format": JSON_FORMAT, "tables": rows, "notes": notes}, default=asdict, indent=1, allow_nan=False)
        + "\n"
    )


def to_csv(tables: Sequence[ResultTable], notes: Sequence[str]) -> str:
    """The first table alone, as a CSV file holds one. A summary's parts get a column each."""
    table = tables[0]
    rows = [{key: _parts(key, row.get(key)) for key in table.columns} for row in table.rows]
    names = [name for key in table.columns for name in dict.fromkeys(name for row in rows for name in row[key])]
    text = io.StringIO()
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: value for parts in row.values() for name, value in parts.items()} for row in rows)
    return text.getvalue()


def to_markdown(tables: Sequence[ResultTable], notes: Sequence[str]) -> str:
    blocks = []
    for table in tables:
        rows = [[dataset, *row] for dataset, section in table.by_dataset().items() for row in section]
        blocks += [f"### {table.title}", markdown.table(list(table.columns.values()), rows)]
    return "\n\n".join([*blocks, *map(markdown.escape, notes)]) + "\n"


def _parts(key: str, value: Any) -> dict[str, Any]:
    if is_dataclass(value):
        return {f"{key}_{name}": part for name, part in vars(value).items()}
    return {} if value is None else {key: spreadsheet_safe(printable(value)) if isinstance(value, str) else value}


# Each format's writer and file ending.
WRITERS: dict[str, tuple[Callable[[Sequence[ResultTable], Sequence[str]], str], str]] = {
    "json": (to_json, "json"),
    "csv": (to_csv, "csv"),
    "markdown": (to_markdown, "md"),
    "latex": (to_latex, "tex"),
}
