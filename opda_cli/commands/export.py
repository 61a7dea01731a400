"""`opda export`."""

from pathlib import Path
from typing import Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import say, set_verbosity
from opda_cli.hints import command
from sweeps.tracking import Experiment


def export(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A run's id, or its start, from `opda runs`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the model and its card.")],
    tracking_uri: opt.TrackingUri = None,
    experiment: opt.Experiment = None,
) -> None:
    """Write any tracked run's model and model card to a folder."""
    set_verbosity(False)
    tracked = Experiment.at(tracking_uri, experiment)
    found = tracked.find(run)
    tracked.export(found.run_id, folder)
    say(f"Exported {found.name} ({found.diagnosis}) to {folder}")
    say(f"Next: {command('predict', folder, 'FILE', '--output', 'decisions.csv')}")
