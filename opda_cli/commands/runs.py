"""`opda runs`."""

import json
from typing import Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import note, print_table, set_verbosity
from sweeps.tracking import Experiment, ListedRun

_USUALLY_SHOWN = 20
_FIGURES = {"macro_f1": "Macro-F1", "dp_gap": "DP gap", "decision_dp_gap": "On decisions"}


def runs(
    dataset: Annotated[str | None, typer.Option(metavar="NAME", help="Only this dataset.")] = None,
    controller: Annotated[str | None, typer.Option(metavar="NAME", help="Only this controller.")] = None,
    limit: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="How many; 0 for all. Default: 20, or all as JSON.")
    ] = None,
    tracking_uri: opt.TrackingUri = None,
    experiment: opt.Experiment = None,
    as_json: opt.Json = False,
) -> None:
    """List tracked runs, newest first."""
    set_verbosity(False)
    if limit is None:
        limit = 0 if as_json else _USUALLY_SHOWN
    given = {"dataset": dataset, "controller.name": controller}
    params = {key: value for key, value in given.items() if value is not None}
    tracked = Experiment.at(tracking_uri, experiment)
    listed = tracked.newest(limit or None, params, list(_FIGURES))
    if as_json:
        print(json.dumps(listed))
    elif not listed:
        note(f"No such runs in {tracked}. Start one with: opda run --dataset compas")
    else:
        print_table(["Run", "Name", "State", *_FIGURES.values()], map(_row, listed))
        if len(listed) == limit:
            note(f"These are the newest {limit}. Use --limit 0 for all.")


def _row(run: ListedRun) -> list[object]:
    state = run.diagnosis if run.status == "FINISHED" else run.status
    figures = ["" if value is None else f"{value:.3f}" for value in run.test.values()]
    return [run.run_id[:8], run.name, state, *figures]
