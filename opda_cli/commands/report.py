"""`opda report`."""

import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import typer

from analysis.reports import CURVE_FLAGS, REPORTS
from analysis.request import Request
from opda_cli import options as opt
from opda_cli.console import set_verbosity
from opda_cli.typed import warn_if_typed
from sweeps.passwords import without_password
from sweeps.tracking import Experiment
from trainables.errors import InputError, unknown_name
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
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Only runs with this setting, and those that lack it. Repeatable."),
    ] = None,
    run: Annotated[str | None, typer.Option(metavar="ID", help="Only this run, from `opda runs`.")] = None,
    utility: Annotated[str, typer.Option(metavar="f1|auc|balanced-accuracy", help="The vertical axis.")] = "f1",
    gap: Annotated[str, typer.Option(metavar="score|decision", help="The horizontal axis.")] = "score",
    large_groups: Annotated[bool, typer.Option("--large-groups", help="Leave small groups out of the gap.")] = False,
    static_lambda: Annotated[
        float | None,
        typer.Option("--lambda", metavar="W", help="Show this static weight, not the one chosen on validation."),
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="SETTING", help="A curve's horizontal axis. Default: lambda_v.")
    ] = None,
    y: Annotated[
        list[str] | None,
        typer.Option("--y", metavar="METRIC", help="A curve's metric. Repeatable. Default: the utility and the gap."),
    ] = None,
    output_format: Annotated[
        str, typer.Option("--format", metavar="|".join(_FORMATS), help="How tables are printed.")
    ] = "table",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write tables, figures and a manifest here. Default: figures, in reports/."),
    ] = None,
    tracking_uris: Annotated[
        list[str] | None,
        typer.Option(
            "--tracking-uri",
            metavar="URI",
            help="MLflow store. Repeatable. Default: MLFLOW_TRACKING_URI, else sqlite:///mlflow.db.",
            rich_help_panel="Tracking",
        ),
    ] = None,
    experiments: Annotated[
        list[str] | None,
        typer.Option(
            "--experiment",
            metavar="NAME",
            help="Repeatable. Default: MLFLOW_EXPERIMENT_NAME or MLFLOW_EXPERIMENT_ID, else opda.",
            rich_help_panel="Tracking",
        ),
    ] = None,
    verbose: opt.Verbose = False,
) -> None:
    """Build tables and figures from tracked runs. It never trains."""
    set_verbosity(verbose)
    _check_options(name, output_format, static_lambda)
    conditions = [_condition(text) for text in where or ()]
    if backbone is None and any(key in ("backbone", "backbone.name") for key, _ in conditions):
        backbone = "all"  # of those that are left
    request = Request(utility, gap, large_groups, backbone, static_lambda, run is not None, x, tuple(y or ()))

    # These bring pandas and Matplotlib, which --help does without.
    from analysis.manifest import check_manifest, write_manifest
    from analysis.runs import load_study
    from analysis.selection import check_request
    from analysis.sources import Sources
    from opda_cli.views.reports import show_all, show_one

    tracked = _experiments(tracking_uris or [None], experiments or [None])
    wanted = list(datasets or [])
    if data:
        wanted.append(table_name(data))
    study = load_study(Sources(tracked), wanted, _find(run, tracked) if run else None, conditions)
    if study:
        check_request(study.runs, request)
    if name == "all":
        out = out or Path("reports")
    if out:
        check_manifest(out)
    if out and name == "all":
        written = show_all(study, request, output_format, out)
    else:
        written = show_one(name, study, request, output_format, out)
    if out and study:
        write_manifest(out, written, study.runs, _command(), [str(each) for each in tracked])


def _check_options(name: str, output_format: str, static_lambda: float | None) -> None:
    if name not in (*REPORTS, "all"):
        raise unknown_name("report", name, [*REPORTS, "all"])
    if output_format not in _FORMATS:
        raise unknown_name("format", output_format, _FORMATS)
    if static_lambda is not None:
        number("--lambda", static_lambda, float, at_least=0)
    if name != "all":
        unused = (*REPORTS[name].unused_flags, *(() if name == "curve" else CURVE_FLAGS))
        warn_if_typed(unused, f"the {name} report does not use it")


def _condition(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise InputError(f"--where takes KEY=VALUE, as in --where data.label_fraction=0.1, not '{text}'.")
    return key.strip(), value.strip()


def _experiments(uris: Sequence[str | None], names: Sequence[str | None]) -> list[Experiment]:
    """Each of these experiments in each store that has it. Among several, one that adds nothing is a mistake."""
    pairs = {(uri, name): Experiment.at(uri, name) for uri in uris for name in names}
    if len(pairs) == 1:
        return list(pairs.values())
    found = {pair: each for pair, each in pairs.items() if each.exists()}
    for (uri, name), each in pairs.items():
        if uri not in (store for store, _ in found) or name not in (experiment for _, experiment in found):
            raise InputError(f"There are no runs in {each}. Correct --tracking-uri or --experiment, or leave it out.")
    return list(found.values())


def _find(prefix: str, tracked: list[Experiment]) -> list[str] | None:
    """The id of the run, from the first experiment that has it."""
    *first, last = tracked
    for each in first:
        with suppress(InputError):
            return [each.find(prefix).run_id]
    return [last.find(prefix).run_id] if last.exists() else None


def _command() -> str:
    """As it was typed, without any store's password."""
    words = []
    for previous, word in pairwise(sys.argv):
        flag, equals, value = word.partition("=")
        if flag == "--tracking-uri" and equals:
            words.append(f"{flag}={without_password(value)}")
        else:
            words.append(without_password(word) if previous == "--tracking-uri" else word)
    return shlex.join(["opda", *words])
