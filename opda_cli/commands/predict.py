"""`opda predict`."""

from pathlib import Path
from typing import Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import note, say, set_verbosity
from trainables.files.options import FileOptions


def predict(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An exported model.")],
    file: Annotated[Path, typer.Argument(help="The rows to decide on: CSV, TSV, Parquet or Excel.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .tsv or .parquet file.")],
    keep: Annotated[list[str] | None, typer.Option(metavar="COL", help="Copy this column, such as an id.")] = None,
    encoding: opt.Encoding = None,
    decimal: opt.Decimal = None,
    date_order: opt.DateOrder = None,
    sheet: opt.Sheet = None,
) -> None:
    """Write a score and a decision for every row of a file, in order."""
    set_verbosity(False)
    from trainables.applying.predict import predict_file

    summary = predict_file(folder, file, output, keep or [], FileOptions(encoding, decimal, date_order, sheet))
    for warning in summary.warnings:
        note(f"Warning: {warning}", "yellow")
    say(f"Wrote {summary.rows:,} rows to {output}")
