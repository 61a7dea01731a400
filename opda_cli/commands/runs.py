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
        _print(listed)
        if len(listed) == limit:
            note(f"These are the newest {limit}. Use --limit 0 for all.")


def _print(listed: list[ListedRun]) -> None:
    rows = [_row(run) for run in listed]
    headers = [name for name in rows[0] if name != "Limit" or any(run.limit_verdict for run in listed)]
    print_table(headers, [[row[name] for name in headers] for row in rows])


def _row(run: ListedRun) -> dict[str, object]:
    state = run.diagnosis if run.status == "FINISHED" else run.status
    if run.stopped_after_epoch:
        state = f"stopped at epoch {run.stopped_after_epoch}"
    figures = {_FIGURES[name]: "" if value is None else f"{value:.3f}" for name, value in run.test.items()}
    return {"Run": run.run_id[:8], "Name": run.title, "State": state, "Limit": run.limit_verdict or "", **figures}
