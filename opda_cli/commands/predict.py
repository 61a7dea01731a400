"""`opda predict`."""

from pathlib import Path
from typing import Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import note, say, set_verbosity
from trainables.errors import InputError, unknown_name
from trainables.settings import number

_REASONS_FOR = ("all", "rejected")
_USUAL_REASONS = 4


@opt.with_groups
def predict(
    *,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An exported model.")],
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The rows to decide on: CSV, TSV, Parquet or Excel.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .tsv or .parquet file, or - for stdout.")
    ],
    keep: Annotated[opt.Texts, typer.Option(metavar="COL", help="Copy this column, such as an id.")] = None,
    reasons: Annotated[int, typer.Option(metavar="N", help="Name the N columns that most moved each decision.")] = 0,
    reasons_for: Annotated[
        opt.Text, typer.Option(metavar="all|rejected", help="Whose reasons to give. Default: all.")
    ] = None,
    reason_codes: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own reasons: a table of column, code and reason. Implies --reasons 4."),
    ] = None,
    missing: Annotated[
        opt.Texts, typer.Option(metavar="COL=VALUE", help="A value that means: nothing here. Repeatable.")
    ] = None,
    file: opt.File,
) -> None:
    """Write a score, a decision and a probability for every row of a file, in order."""
    set_verbosity(False)
    number("--reasons", reasons, int, at_least=0, at_most=50)
    if reasons_for not in (None, *_REASONS_FOR):
        raise unknown_name("value of --reasons-for", str(reasons_for), _REASONS_FOR)
    if reason_codes and not reasons:
        reasons = _USUAL_REASONS
    if reasons_for and not reasons:
        raise InputError("--reasons-for says whose reasons to give. Say how many, with --reasons N.")
    from opda_cli.views.rows_done import rows_done
    from trainables.files.output import is_stdout
    from trainables.predict import predict_file

    with rows_done("Decided on") as on_progress:
        summary = predict_file(
            folder,
            path,
            output,
            keep or [],
            file.options(),
            reasons,
            only_rejected=reasons_for == "rejected",
            reason_codes=reason_codes,
            missing=missing or [],
            on_progress=on_progress,
        )
    for warning in summary.warnings:
        note(f"Warning: {warning}", "yellow")
    tell = note if is_stdout(output) else say
    tell(f"Wrote {summary.rows:,} rows to {output}")
