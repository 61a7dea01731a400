"""`opda delete`."""

from typing import Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import say, set_verbosity
from sweeps.tracking import Experiment

_NAMES_SHOWN = 5


@opt.with_groups
def delete(
    *,
    ids: Annotated[list[str], typer.Argument(metavar="ID", help="Runs, from `opda runs`, or a sweep's parent run.")],
    sweep: Annotated[bool, typer.Option("--sweep", help="With all that the same sweep trained.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Bring deleted runs back.")] = False,
    tracking: opt.Tracking,
) -> None:
    """Delete runs or a whole sweep. They can be brought back until `mlflow gc` removes them."""
    set_verbosity(False)
    experiment = Experiment.at(tracking.tracking_uri, tracking.experiment)
    titles = experiment.delete(ids, sweep, undo)
    say(f"{'Restored' if undo else 'Deleted'} {len(titles):,} {'run' if len(titles) == 1 else 'runs'}:")
    for title in titles[::-1][:_NAMES_SHOWN]:
        say(f"  {title}")
    if len(titles) > _NAMES_SHOWN:
        say(f"  and {len(titles) - _NAMES_SHOWN:,} more")
    if not undo:
        say("To undo it: " + tracking.command("delete", *ids, *(["--sweep"] if sweep else []), "--undo"))
