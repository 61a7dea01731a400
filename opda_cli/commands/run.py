"""`opda run`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import FAILED, complain, note, out, say, set_verbosity
from opda_cli.hints import command
from opda_cli.inputs import TableChoice, collect_settings, label_weights
from opda_cli.typed import warn_if_typed
from sweeps.tracking import Experiment
from trainables.backbones import BACKBONES
from trainables.candidates import candidates
from trainables.config import RunConfig
from trainables.controllers import CONTROLLERS
from trainables.errors import InputError, RunError
from trainables.names import SIGNAL, check_device
from trainables.networks import SCORECARD, scorecard_settings
from trainables.tracked import History

if TYPE_CHECKING:
    from sweeps.driver.execute import Summary
    from trainables.data.table import Table
    from trainables.results.result import RunResult


_PLUGIN = "or your own as FILE.py:Name"


@opt.with_groups
def run(
    *,
    dataset: Annotated[opt.Text, typer.Option(metavar="NAME", help="From `opda data list`. Default: compas.")] = None,
    controller: Annotated[
        opt.Text, typer.Option(metavar="NAME", help=f"{', '.join(CONTROLLERS)}, {_PLUGIN}. Default: opda.")
    ] = None,
    backbone: Annotated[
        opt.Text,
        typer.Option(
            metavar="NAME",
            help=f"{', '.join(BACKBONES)}, {_PLUGIN}. Default: fixmatch, or blend with --data or --blind.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the split, the start and the batches.")] = 0,
    lambda_v: Annotated[
        opt.Number, typer.Option("--lambda", metavar="W", help="The static controller's weight.")
    ] = None,
    export: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the model and its card here.")] = None,
    save_split: Annotated[Path | None, typer.Option(metavar="FILE", help="Write each row's split, as CSV.")] = None,
    blind: Annotated[bool, opt.limit_option("--blind", None, "No sensitive input, and one cut-off for all.")] = False,
    threshold: Annotated[opt.Number, opt.limit_option("--threshold", "P", "Select from this probability up.")] = None,
    own: opt.Own,
    card: opt.Scorecard,
    limits: opt.Limits,
    training: opt.Training,
    built_in: opt.BuiltIn,
    file: opt.File,
    tracking: opt.Tracking,
    as_json: opt.Json = False,
    verbose: opt.Verbose = False,
) -> None:
    """Train one model, track it in MLflow, and give a verdict."""
    set_verbosity(verbose)
    source = TableChoice([dataset] if dataset else [], built_in, own, file)
    (name,) = source.names(["compas"])
    if lambda_v is not None:
        controller = controller or "static"
    flags = {
        "controller.name": controller,
        "controller.lambda_v": lambda_v,
        "backbone.name": backbone,
        "decision.blind": blind or None,
        "decision.threshold": threshold,
        **scorecard_settings(**vars(card)),
    }
    if card.scorecard and training.network not in (None, SCORECARD):
        raise InputError("--scorecard takes the place of a network. Leave out --network.")
    settings = {"dataset": name, "seed": seed, **collect_settings(training, limits, flags, controller)}
    is_scorecard = settings.get("network.name") == SCORECARD
    settings.setdefault("backbone.name", "blend" if blind or is_scorecard else source.default_backbone)
    chosen = settings.setdefault("controller.name", "base" if is_scorecard else "opda")
    if is_scorecard:
        warn_if_typed(["--epochs"], "a scorecard is made in one go")
    if lambda_v is not None and chosen != "static":
        raise InputError(f"--lambda is the weight of --controller static. '{chosen}' sets its own, so leave one out.")
    checked = RunConfig.from_flat(settings)  # refuse bad settings before the slow imports

    check_device(training.device)
    experiment = Experiment.at(tracking.tracking_uri, tracking.experiment)
    if export:
        experiment.check_destination(export)
    note(f"Reading {own.data or name}")
    table = source.load(name, checked.decision.blind, checked.scorecard is not None)
    config = RunConfig.from_flat(settings | label_weights(training.weights, table))
    if save_split:
        _save_split(save_split, own.data, table, config)
    runs = candidates(config)
    summary = _train(runs, table, experiment, training, verbose)
    run_ids = [summary.tracked[each.identity(table.fingerprint)].run_id for each in runs]
    run_id, result = _chosen(run_ids, experiment)
    if as_json:
        print(json.dumps({"run_id": run_id, "reused": not summary.trained, **result}))
    _show(result, table, None if own.data or as_json or is_scorecard else _signals(run_id, experiment), as_json)
    if export:
        experiment.export(run_id, export)
        note(f"The model and its card are in {export}")
    if not as_json:
        _show_next_steps(run_id[:8], export, tracking, has_epochs=not is_scorecard)


def _train(
    runs: list[RunConfig], table: "Table", experiment: Experiment, training: opt.Training, verbose: bool
) -> "Summary":
    from opda_cli.views.progress import RunDisplay
    from sweeps.compute.resources import Resources
    from sweeps.driver.execute import execute

    tables, resources = {runs[0].dataset: table}, Resources(training.device)
    with RunDisplay() as display:
        summary = execute(runs, tables, experiment, resources, display, verbose=verbose, retrain=training.retrain)
        if _lacks_record(summary, experiment):
            summary = execute(runs, tables, experiment, resources, display, verbose=verbose, retrain=True)
    for reason in summary.crashed.values():
        raise RunError(f"The worker failed: {reason.strip().splitlines()[-1]} Repeat with --verbose to see more.")
    return summary


def _signals(run_id: str, experiment: Experiment) -> dict[str, History]:
    from opda_cli.views.story import SIGNALS

    return {signal: experiment.histories([run_id], SIGNAL + signal)[run_id] for signal in SIGNALS}


def _show(result: "RunResult", table: "Table", signals: dict[str, History] | None, as_json: bool) -> None:
    from opda_cli.views.verdict import show_verdict

    if result.diverged:
        if result.failure:
            note(result.failure.rstrip())
        complain(f"The run failed. {result.warnings[0]}")
        raise typer.Exit(FAILED)
    if not as_json:
        show_verdict(result, signals)
        return
    for warning in result.warnings:
        if warning not in table.warnings:  # those were shown when it was read
            note(f"Warning: {warning}", "yellow")


def _lacks_record(summary: "Summary", experiment: Experiment) -> bool:
    """Candidates are only compared in one pack. Some may have been tracked before, apart from the others."""
    if len(summary.runs) == 1 or summary.crashed:
        return False
    results = [experiment.result(tracked.run_id) for tracked in summary.tracked.values()]
    return any(result.alternatives is None and not result.diverged for result in results)


def _chosen(run_ids: list[str], experiment: Experiment) -> tuple[str, "RunResult"]:
    """The one run, or the candidate that a blind search chose, with every candidate's run id."""
    result = experiment.result(run_ids[0])
    if result.alternatives is None or len(run_ids) == 1:
        return run_ids[0], result
    pairs = zip(result.alternatives, run_ids, strict=True)
    alternatives = tuple(replace(alternative, run_id=run_id) for alternative, run_id in pairs)
    run_id = run_ids[[alternative.chosen for alternative in alternatives].index(True)]
    return run_id, replace(experiment.result(run_id), alternatives=alternatives)


def _save_split(path: Path, data: Path | None, table: "Table", config: RunConfig) -> None:
    import numpy as np

    from trainables.data.split import split_rows
    from trainables.files.output import is_stdout, replacing, require_ours

    out.stderr = is_stdout(path)  # then the verdict must not mix with the data
    split = split_rows(table, config.data, config.seed)
    parts = np.full(len(table), "train", dtype=object)
    parts[split.validation], parts[split.test] = "validation", "test"
    with replacing(path, [data] if data else []) as draft:
        require_ours(path, b"split\n", "split")
        draft.write_text("\n".join(["split", *parts, ""]), newline="")


def _show_next_steps(run_id: str, export: Path | None, tracking: opt.Tracking, has_epochs: bool) -> None:
    tracked = tracking.command
    use = (
        command("predict", export, "FILE", "--output", "decisions.csv")
        if export
        else tracked("export", run_id, "model/")
    )
    say("\nNext:", "bold")
    curves = [tracked("report", "trajectories", "--run", run_id)] if has_epochs else []
    for step in (use, *curves, tracked("ui")):
        say(f"  {step}")
