"""`opda data`."""

from pathlib import Path
from typing import Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import print_table, say
from opda_cli.help import Command, Group
from opda_cli.inputs import TableChoice
from trainables.data.builtin import DATASETS, Selection, dataset_files

app = typer.Typer(
    help="List and fetch the built-in datasets, or write an example table.", no_args_is_help=True, cls=Group
)


@app.command("list", cls=Command, epilog="Example: opda data list --data-dir data/")
def list_datasets(data_dir: opt.DataDir = None) -> None:
    """Show the datasets, and which are in the data folder."""
    from trainables.data.download import data_folder, locate

    folder = data_folder(data_dir)
    present = {
        name: all(locate(file, folder) for file in dataset_files(name, Selection(), folder)) for name in DATASETS
    }
    print_table(
        ["Name", "Fetched", "What"],
        [[name, "yes" if present[name] else "no", what] for name, what in DATASETS.items()],
    )
    say(f"\nData folder: {folder}")


@app.command(cls=Command, epilog="Example: opda data fetch adult")
@opt.with_groups
def fetch(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(DATASETS)}.")], built_in: opt.BuiltIn
) -> None:
    """Download a dataset, and check it."""
    source = TableChoice([name], built_in)
    table = source.load(source.names([])[0])
    say(f"{table.source}: {len(table):,} rows, {len(table.labels)} labels, {len(table.groups.names)} groups.")


@app.command(cls=Command, epilog="Example: opda data example trial/")
def example(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")] = Path("."),
    data_dir: opt.DataDir = None,
) -> None:
    """Write four files of real rows from Adult, to try the other commands on."""
    from trainables.data.builtin.example import KNOWN_OUTCOMES, write_example
    from trainables.data.download import data_folder

    written = write_example(folder, data_folder(data_dir))
    (people, earlier), (applicants, later), (loans, _), (months, _) = written.items()
    say(f"{people}: {len(earlier):,} people. For {KNOWN_OUTCOMES:,} of them, high_income is known.")
    say(f"{applicants}: {len(later):,} others, to decide on.")
    say(f"{loans} and {months}: the same two, with the score of a model in use.")
    say("They are from Adult, an extract of a 1994 US census survey (Becker and Kohavi, UCI, CC BY 4.0).")
