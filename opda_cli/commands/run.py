"""`opda run`."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import FAILED, complain, note, say, set_verbosity
from opda_cli.hints import command
from opda_cli.inputs import Source, collect_settings, label_weights
from trainables.backbones import BACKBONES
from trainables.config import RunConfig
from trainables.controllers import CONTROLLERS
from trainables.errors import InputError, RunError
from trainables.files.options import FileOptions
from trainables.names import DIVERGED, EXPERIMENT

if TYPE_CHECKING:
    from trainables.data.table import Table


def run(
    dataset: Annotated[str | None, typer.Option(help="compas (the default), adult or acs.")] = None,
    controller: Annotated[str | None, typer.Option(help=f"{', '.join(CONTROLLERS)}. Default: opda.")] = None,
    backbone: Annotated[str | None, typer.Option(help=f"{', '.join(BACKBONES)}. Default: fixmatch.")] = None,
    seed: Annotated[int, typer.Option(help="Fixes the split, the start and the batches.")] = 0,
    lambda_v: Annotated[float | None, typer.Option("--lambda", help="The static controller's weight.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the model and its card here.")] = None,
    save_split: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each row's split, as CSV.")] = None,
    data: opt.Data = None,
    labels: opt.Labels = None,
    sensitive: opt.Sensitive = None,
    drop: opt.Drop = None,
    categorical: opt.Categorical = None,
    max_dp: opt.MaxDp = None,
    group_thresholds: opt.GroupThresholds = False,
    penalty: opt.Penalty = None,
    weights: opt.LabelWeights = None,
    epochs: opt.Epochs = None,
    label_fraction: opt.LabelFraction = None,
    assignments: opt.Set = None,
    device: opt.Device = "auto",
    states: opt.States = None,
    year: opt.Year = None,
    data_dir: opt.DataDir = None,
    encoding: opt.Encoding = None,
    decimal: opt.Decimal = None,
    date_order: opt.DateOrder = None,
    sheet: opt.Sheet = None,
    tracking_uri: opt.TrackingUri = None,
    experiment: opt.Experiment = EXPERIMENT,
    as_json: opt.Json = False,
    verbose: opt.Verbose = False,
) -> None:
    """Train one model, track it in MLflow, and give a verdict."""
    set_verbosity(verbose)
    file_options = FileOptions(encoding, decimal, date_order, sheet)
    source = Source(
        [dataset] if dataset else [],
        states or [],
        year,
        data_dir,
        data,
        labels or [],
        sensitive or [],
        drop or [],
        categorical or [],
        file_options,
    )
    (name,) = source.names(["compas"])
    flags = {
        "controller.name": controller,
        "controller.lambda_v": lambda_v,
        "controller.limit": max_dp,
        "controller.group_thresholds": group_thresholds or None,
        "backbone.name": backbone,
        "penalty.name": penalty,
        "training.epochs": epochs,
        "data.label_fraction": label_fraction,
    }
    settings = {"dataset": name, "seed": seed, **collect_settings(assignments, flags)}
    settings.setdefault("controller.name", "max-dp" if max_dp is not None else "opda" if lambda_v is None else "static")
    _refuse_stray_flags(settings["controller.name"], lambda_v, max_dp, group_thresholds)
    RunConfig.from_flat(settings)  # refuse bad settings before the slow imports

    from opda_cli.views.progress import RunDisplay
    from opda_cli.views.verdict import show_verdict
    from sweeps.execute import execute
    from sweeps.export import check_destination, export_run, read_result
    from sweeps.resources import Resources
    from sweeps.store import Location

    resources, location = Resources(device), Location.resolve(tracking_uri, experiment)
    if export:
        check_destination(export)
    table = source.load(name)
    config = RunConfig.from_flat(settings | label_weights(weights, table))
    if save_split:
        _save_split(save_split, data, table, config)
    with RunDisplay() as display:
        summary = execute([config], {name: table}, location, resources, display, verbose=verbose)
    for reason in summary.crashed.values():
        raise RunError(f"The worker failed: {reason.strip().splitlines()[-1]} Repeat with --verbose to see more.")

    (tracked,) = summary.tracked.values()
    result = {
        "run_id": tracked.run_id,
        "reused": not summary.trained,
        **read_result(summary.store, tracked.run_id),
    }
    if as_json:
        print(json.dumps(result))
    if tracked.diagnosis == DIVERGED:
        complain(f"The run failed. {result['warnings'][0]}")
        raise typer.Exit(FAILED)
    if as_json:
        for warning in result["warnings"]:
            note(f"Warning: {warning}", "yellow")
    else:
        show_verdict(config.run_name(), result)
    if export:
        export_run(summary.store, tracked.run_id, export)
        note(f"The model and its card are in {export}")
    if not as_json:
        _show_next_steps(tracked.run_id[:8], export, tracking_uri, experiment)


def _refuse_stray_flags(controller: str, lambda_v: float | None, max_dp: float | None, group_thresholds: bool) -> None:
    if lambda_v is not None and controller != "static":
        raise InputError(
            f"--lambda is the weight of --controller static. '{controller}' sets its own, so leave one out."
        )
    if max_dp is not None and controller != "max-dp":
        raise InputError(f"--max-dp has a controller of its own, and '{controller}' knows no limit. Leave one out.")
    if group_thresholds and controller != "max-dp":
        raise InputError("--group-thresholds needs a limit to meet. Add --max-dp X.")


def _save_split(path: Path, data: Path | None, table: "Table", config: RunConfig) -> None:
    import numpy as np

    from trainables.data.split import split_rows
    from trainables.files.output import replacing

    split = split_rows(table, config.data, config.seed)
    parts = np.full(len(table), "train", dtype=object)
    parts[split.validation], parts[split.test] = "validation", "test"
    with replacing(path, [data] if data else []) as draft:
        draft.write_text("\n".join(["split", *parts, ""]))


def _show_next_steps(run_id: str, export: Path | None, tracking_uri: str | None, experiment: str) -> None:
    tracked = partial(command, tracking_uri=tracking_uri, experiment=experiment)
    use = (
        command("predict", export, "FILE", "--output", "decisions.csv")
        if export
        else tracked("export", run_id, "model/")
    )
    say("\nNext:", "bold")
    for step in (use, tracked("report", "trajectories", "--run", run_id), tracked("ui")):
        say(f"  {step}")
