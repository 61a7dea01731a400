"""`opda audit`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opda_cli import console
from opda_cli import options as opt
from opda_cli.console import FAILED, note, paragraph, print_table, say, set_verbosity
from opda_cli.views.rows_done import rows_done
from trainables.errors import InputError, listing
from trainables.files.output import is_stdout
from trainables.limits.kinds import LIMIT_FLAGS, choose_limit

if TYPE_CHECKING:
    from analysis.audit.result import Audit

_STYLES = {"good": "bold green", "bad": "bold red", "unsure": "bold yellow"}


def _in_panel(panel: str) -> Any:
    return lambda flag, value, text: typer.Option(flag, metavar=value, help=text, rich_help_panel=panel)


_decisions, _groups, _rows = map(_in_panel, ("The decisions", "Who is compared with whom", "What a row means"))
_current = _in_panel("The model in use")


@dataclass(frozen=True)
class _Asked:
    """The fields of `Question` that need no reading."""

    decision: Annotated[opt.Texts, _decisions("--decision", "COL[=POSITIVE]", "The decisions. Repeatable.")] = None
    score: Annotated[opt.Text, _decisions("--score", "COL", "Or a score, cut at --threshold.")] = None
    threshold: Annotated[opt.Number, _decisions("--threshold", "X", "Scores of X and up are selected.")] = None
    lower_is_better: Annotated[bool, _decisions("--lower-is-better", None, "Select X and below, as for a risk.")] = (
        False
    )
    label: Annotated[opt.Texts, _decisions("--label", "COL[=POSITIVE]", "The true outcomes, where known.")] = None
    sensitive: Annotated[opt.Texts, _groups("--sensitive", "COL", "The groups. Several add intersections.")] = None
    separately: Annotated[bool, _groups("--separately", None, "Judge within each sensitive column by itself.")] = False
    bands: Annotated[opt.Texts, _groups("--bands", "COL=EDGE,EDGE", "Groups made of a number, as in age=25,62.")] = None
    group_chances: Annotated[
        opt.Texts, _groups("--group-chances", "NAME=COL,COL", "Groups known only as probabilities, a column for each.")
    ] = None
    reference: Annotated[opt.Texts, _groups("--reference", "COL=VALUE", "Default: the most selected large group.")] = (
        None
    )
    within: Annotated[opt.Text, _groups("--within", "COL", "Audit each job or office, and pool them.")] = None
    standard: Annotated[opt.Text, _groups("--standard", "nyc-144", "Add the tables of Local Law 144.")] = None
    categorical: Annotated[opt.Texts, _groups("--categorical", "COL", "Its many numbers are codes of groups.")] = None
    missing: Annotated[opt.Texts, _rows("--missing", "COL=VALUE", "A value that means: nothing here. Repeatable.")] = (
        None
    )
    unlabelled: Annotated[opt.Texts, _rows("--unlabelled", "VALUE", "A further value that means: no label.")] = None
    count: Annotated[opt.Text, _rows("--count", "COL", "Each row stands for this many people.")] = None
    weight: Annotated[opt.Text, _rows("--weight", "COL", "Survey or sampling weights.")] = None
    unit: Annotated[opt.Text, _rows("--unit", "COL", "Identifies a person, whose rows count as one.")] = None
    current: Annotated[opt.Text, _current("--current", "COL[=YES]", "Its score or decision, to compare with.")] = None
    current_threshold: Annotated[
        opt.Number, _current("--current-threshold", "SCORE", "Its cut-off. Default: the quota of --select.")
    ] = None
    current_lower_is_better: Annotated[bool, _current("--current-lower-is-better", None, "It is a risk score.")] = False


@opt.with_groups
def audit(
    *,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The people: CSV, TSV, Parquet or Excel.")],
    asked: _Asked,
    model: Annotated[
        list[Path] | None,
        _decisions("--model", "DIR", "Decide by an export, with its limit. Two: the one in use first."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR|FILE", help="Write a page and a workbook, or one .html, .xlsx or .csv.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 unless the limit is met.")] = False,
    fail_on: Annotated[
        opt.Texts, typer.Option(metavar="limit|drift|outcomes", help="Exit with 1 only on such news. Repeatable.")
    ] = None,
    limits: opt.Limits,
    file: opt.File,
    as_json: opt.Json = False,
) -> None:
    """Compare groups' rates in anyone's decisions, and judge a limit."""
    set_verbosity(False)
    limit = choose_limit(**vars(limits))
    options = file.options()
    from analysis.audit.audit import audit_file
    from analysis.audit.model import open_models
    from analysis.audit.pages.files import audit_paths, write_audit
    from analysis.audit.question import Question

    given = {name: value for name, value in vars(asked).items() if value is not None}
    alarms = [word.strip().casefold() for text in fail_on or () for word in text.split(",")]
    question = Question(**given, **open_models(model or []), limit=limit, fail_on=alarms)
    if strict and not question.limit:
        raise InputError(f"--strict needs a limit to judge. Add {LIMIT_FLAGS}, or --select.")
    if out:
        audit_paths(out)
    if out and is_stdout(out):
        if as_json:
            raise InputError(f"--json and --out {out} would mix. Leave one out.")
        console.out.stderr = True
    with rows_done("Read") as on_progress:
        found = audit_file(path, question, options, on_progress)
    written = write_audit(found, out, [path]) if out else []
    if as_json:
        print(json.dumps(found.to_json(), allow_nan=False))
    else:
        _show(found)
    for warning in found.warnings:
        note(f"Warning: {warning}", "yellow")
    for each in written:
        note(f"Wrote {each}")
    if raised := [alarm for alarm in found.alarms if alarm in question.fail_on]:
        note(f"Failing on {listing(raised)}.", "bold red")
    if raised or (strict and not found.passes):
        raise typer.Exit(FAILED)


def _show(found: "Audit") -> None:
    from analysis.audit.pages.document import short_form
    from trainables.documents.blocks import Bullets, Grid, Paragraph

    for block in short_form(found):
        match block:
            case Grid(headers, rows):
                print_table(headers, rows)
                say("")
            case Paragraph(text, tone):
                paragraph(text, _STYLES.get(tone, ""))
            case Bullets(items):
                paragraph("\n".join(f"  {item}" for item in items))
