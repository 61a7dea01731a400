"""`opda sweep`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import BAD_INPUT, FAILED, complain, note, say, set_verbosity
from opda_cli.inputs import TableChoice, collect_settings, label_weights
from opda_cli.sweep_tables import load_available, table_sources
from opda_cli.typed import warn_if_typed, warn_of_no_effect
from sweeps.compute.resources import Resources
from sweeps.planning import plans
from sweeps.planning.grid_file import GridFile, read_grid_file
from sweeps.planning.grids import DEFAULT_SEEDS, MAX_RUNS, Choices, built_in_among, expand
from sweeps.tracking import Experiment
from trainables.backbones import STUDY_BACKBONES, backbone_settings
from trainables.config import RunConfig
from trainables.data.builtin import PAPER_DATASETS
from trainables.errors import InputError
from trainables.limits.kinds import choose_limit
from trainables.settings import number

if TYPE_CHECKING:
    from trainables.data.table import Table

_REPORTS = {
    "seeds": ("main",),
    "target": ("saturation",),
    "sensitivity": ("frontier", "sensitivity"),
    "backbones": ("backbones",),
    "estimates": ("estimates",),
    "labels": ("labels",),
    "paper": ("all",),
}


@opt.with_groups
def sweep(
    *,
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"{', '.join(plans.PLANS)}, or FILE.toml.")],
    datasets: Annotated[
        opt.Texts, typer.Option("--dataset", metavar="NAME", help="Default: compas; for paper, its three.")
    ] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="How many seeds. Default: 10.")] = None,
    first_seed: Annotated[int, typer.Option(metavar="N", help="Where the seeds start. Tune from 100 up.")] = 0,
    controllers: Annotated[
        opt.Texts, typer.Option("--controller", metavar="NAME", help="Only these. Your own, as FILE.py:Name, is added.")
    ] = None,
    backbones: Annotated[
        opt.Texts, typer.Option("--backbone", metavar="NAME", help="These, or all: the paper's five.")
    ] = None,
    lambdas: Annotated[list[float] | None, typer.Option("--lambda", metavar="W", help="These static weights.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the runs, and which are done.")] = False,
    own: opt.Own,
    limits: opt.Limits,
    training: opt.Training,
    scheduling: opt.Scheduling,
    built_in: opt.BuiltIn,
    reading: opt.File,
    tracking: opt.Tracking,
    as_json: opt.Json = False,
    verbose: opt.Verbose = False,
) -> None:
    """Train many runs. Finished runs are reused, so repeating a command resumes it."""
    started = time.monotonic()
    set_verbosity(verbose)
    resources = Resources(training.device, **vars(scheduling))
    file = read_grid_file(Path(name)) if name.lower().endswith(".toml") else None
    usual = (file and file.datasets) or (list(PAPER_DATASETS) if name == "paper" else ["compas"])
    sources = table_sources(TableChoice(datasets or [], built_in, own, reading), usual, file.tables if file else {})
    limit = choose_limit(**vars(limits))
    # Without a limit of its own, --group-thresholds or --margin is for the limited runs of a grid.
    settings = collect_settings(training, limits, {}, limit.name if limit else "max-dp")
    choices = Choices(
        datasets=list(sources),
        seeds=_seeds(seeds, first_seed, file.seeds if file else None),
        backbones=list(STUDY_BACKBONES) if backbones == ["all"] else backbones or (),
        controllers=controllers or (),
        lambdas=lambdas or (),
        limit=settings.pop("controller.name") if limit else None,
        settings=(file.settings if file else {}) | settings,
    )
    runs = _plan(name, file, choices, sources)
    _warn_of_idle_choices(choices, runs)
    if not resources.address:
        warn_if_typed(["--wait-for-nodes"], "no node joins a local Ray. It is for a cluster given as --address")

    from analysis.runs import load_study
    from opda_cli.views.progress import SweepDisplay
    from opda_cli.views.summary import show_plan, show_summary
    from opda_cli.views.sweep_figures import log_figures
    from sweeps.driver.execute import execute

    experiment = Experiment.at(tracking.tracking_uri, tracking.experiment)
    if not dry_run:
        note(f"Reading {own.data or ', '.join(choices.datasets)}")
    tables = load_available(sources)
    skipped = [dataset for dataset in choices.datasets if dataset not in tables]
    runs = _with_label_weights([run for run in runs if run.dataset in tables], training.weights, tables)
    failures = 0
    if dry_run:
        show_plan(runs, tables, experiment, training.retrain, as_json)
    else:
        with SweepDisplay() as display:
            summary = execute(
                runs, tables, experiment, resources, display, f"sweep {Path(name).name}", verbose, training.retrain
            )
        study = load_study(experiment, run_ids=[run.run_id for run in summary.tracked.values()])
        failures = show_summary(summary, study, skipped, time.monotonic() - started, as_json)
        reports = _REPORTS.get(name, ("frontier",))
        if not as_json:
            say("Next: " + "\n      ".join(tracking.command("report", report) for report in reports))
        log_figures(summary, study, reports, experiment)
    if skipped:
        complain(f"Skipped for want of data: {', '.join(skipped)}. Supply it, and repeat this command.")
    if failures:
        raise typer.Exit(FAILED)
    if skipped:
        raise typer.Exit(BAD_INPUT)


def _plan(name: str, file: GridFile | None, choices: Choices, sources: dict[str, TableChoice]) -> list[RunConfig]:
    """Each table has the default backbone that it has in `opda run`, so the two commands share their runs."""
    runs = []
    for backbone in dict.fromkeys(source.default_backbone for source in sources.values()):
        datasets = [dataset for dataset, source in sources.items() if source.default_backbone == backbone]
        part = replace(choices, datasets=datasets, default_backbone=backbone)
        runs += expand(file.grids, part) if file else plans.plan(name, part)
    if len(runs) > MAX_RUNS:
        raise InputError(f"That makes {len(runs):,} runs, and a sweep holds at most {MAX_RUNS:,}. Use fewer tables.")
    return runs


def _seeds(count: int | None, first: int, from_file: range | list[int] | None) -> range | list[int]:
    if count is None and isinstance(from_file, list):
        warn_if_typed(["--first-seed"], "the grid file lists its seeds. Add --seeds N to replace them")
        return from_file
    if count is None:
        count = len(from_file) if from_file else DEFAULT_SEEDS
    return range(first, first + number("--seeds", count, int, at_least=1, below=2**32))


def _warn_of_idle_choices(choices: Choices, runs: list[RunConfig]) -> None:
    """A sweep's own lists win over these flags. A plug-in controller is always added."""
    controllers = {run.named.name for run in runs}
    backbones = {run.backbone.name for run in runs}
    weights = {getattr(run.controller, "lambda_v", None) for run in runs}
    idle = [f"--controller {name}" for name in built_in_among(choices.controllers) if name not in controllers]
    idle += [f"--backbone {name}" for name in choices.backbones if backbone_settings(name)[0] not in backbones]
    idle += [f"--lambda {weight:g}" for weight in choices.lambdas if weight not in weights]
    if choices.limit and choices.limit not in controllers:
        idle.append(f"--{choices.limit}")
    for option in idle:
        warn_of_no_effect(option, "this sweep holds no such run")


def _with_label_weights(
    runs: list[RunConfig], weights: list[str] | None, tables: dict[str, "Table"]
) -> list[RunConfig]:
    if not weights:
        return runs
    resolved = {name: label_weights(weights, table).get("penalty.label_weights", ()) for name, table in tables.items()}
    return [replace(run, penalty=replace(run.penalty, label_weights=resolved[run.dataset])) for run in runs]
