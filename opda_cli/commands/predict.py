"""`opda predict`."""

from pathlib import Path
from typing import Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import note, say, set_verbosity
from trainables.settings import number


@opt.with_groups
def predict(
    *,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An exported model.")],
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The rows to decide on: CSV, TSV, Parquet or Excel.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .tsv or .parquet file.")],
    keep: Annotated[opt.Texts, typer.Option(metavar="COL", help="Copy this column, such as an id.")] = None,
    reasons: Annotated[int, typer.Option(metavar="N", help="Name the N columns that most moved each decision.")] = 0,
    file: opt.File,
) -> None:
    """Write a score, a decision and a probability for every row of a file, in order."""
    set_verbosity(False)
    number("--reasons", reasons, int, at_least=0, at_most=50)
    from trainables.applying.predict import predict_file

    summary = predict_file(folder, path, output, keep or [], file.options(), reasons)
    for warning in summary.warnings:
        note(f"Warning: {warning}", "yellow")
    say(f"Wrote {summary.rows:,} rows to {output}")
