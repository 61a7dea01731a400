"""`opda report`."""

from pathlib import Path
from typing import Annotated

import typer

from analysis.reports import REPORTS
from analysis.request import Request
from opda_cli import options as opt
from opda_cli.console import set_verbosity
from opda_cli.typed import warn_if_typed
from sweeps.tracking import Experiment
from trainables.errors import unknown_name
from trainables.files.options import table_name
from trainables.settings import number

_FORMATS = ("table", "json", "csv", "markdown", "latex")


def report(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"{', '.join(REPORTS)}, or all.")],
    datasets: Annotated[
        list[str] | None,
        typer.Option(
            "--dataset", metavar="NAME", help="Only these. Your own file goes by its name without the ending."
        ),
    ] = None,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="Only the runs on the file of this name.")] = None,
    backbone: Annotated[
        str | None, typer.Option(metavar="NAME", help="One, or all. Default: of the paper's five, fixmatch alone.")
    ] = None,
    run: Annotated[str | None, typer.Option(metavar="ID", help="Only this run, from `opda runs`.")] = None,
    utility: Annotated[str, typer.Option(metavar="f1|auc|balanced-accuracy", help="The vertical axis.")] = "f1",
    gap: Annotated[str, typer.Option(metavar="score|decision", help="The horizontal axis.")] = "score",
    large_groups: Annotated[bool, typer.Option("--large-groups", help="Leave small groups out of the gap.")] = False,
    static_lambda: Annotated[
        float | None,
        typer.Option("--lambda", metavar="W", help="Show this static weight, not the one chosen on validation."),
    ] = None,
    output_format: Annotated[
        str, typer.Option("--format", metavar="|".join(_FORMATS), help="How tables are printed.")
    ] = "table",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write tables and figures here. Default: figures only, in reports/."),
    ] = None,
    tracking_uri: opt.TrackingUri = None,
    experiment: opt.Experiment = None,
    verbose: opt.Verbose = False,
) -> None:
    """Build tables and figures from tracked runs. It never trains."""
    set_verbosity(verbose)
    if name not in (*REPORTS, "all"):
        raise unknown_name("report", name, [*REPORTS, "all"])
    if output_format not in _FORMATS:
        raise unknown_name("format", output_format, _FORMATS)
    if static_lambda is not None:
        number("--lambda", static_lambda, float, at_least=0)
    request = Request(utility, gap, large_groups, backbone, static_lambda, single_run=run is not None)
    if name != "all":
        warn_if_typed(REPORTS[name].unused_flags, f"the {name} report does not use it")

    # These bring pandas and Matplotlib, which --help does without.
    from analysis.runs import load_study
    from analysis.selection import check_request
    from opda_cli.views.reports import show_all, show_one

    tracked = Experiment.at(tracking_uri, experiment)
    wanted = list(datasets or [])
    if data:
        wanted.append(table_name(data))
    run_ids = [tracked.find(run).run_id] if run and tracked.exists() else None
    study = load_study(tracked, wanted, run_ids)
    if study:
        check_request(study.runs, request)
    if name == "all":
        show_all(study, request, output_format, out or Path("reports"))
    else:
        show_one(name, study, request, output_format, out)
