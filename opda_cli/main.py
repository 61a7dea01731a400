"""The `opda` command."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from opda_cli.commands import audit, data, export, predict, report, run, runs, settings, sweep, ui
from opda_cli.console import BAD_INPUT, FAILED, INTERRUPTED, complain
from opda_cli.help import Command, Group
from sweeps.privacy import disable_telemetry
from trainables.errors import InputError, RunError

app = typer.Typer(
    help="Fair semi-supervised learning on tables. Start with: opda run --dataset compas",
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_OWN = "--data loans.csv --label approved --sensitive sex"
_EXAMPLES: dict[Callable[..., None], str] = {
    run.run: f"run {_OWN} --max-dp 0.05 --export model/",
    predict.predict: "predict model/ applicants.csv --output decisions.csv --keep id --reasons 4",
    audit.audit: "audit decisions.csv --decision hired --sensitive sex --min-ratio 0.8 --out audit/",
    export.export: "export 3f9a1c2e model/",
    sweep.sweep: "sweep lambda --dataset compas --seeds 3",
    report.report: "report frontier --gap decision",
    runs.runs: "runs --dataset compas --controller opda",
    ui.ui: "ui --port 5001",
    settings.settings: "settings --controller opda",
}
for command, example in _EXAMPLES.items():
    app.command(cls=Command, epilog=f"Example: opda {example}")(command)
app.add_typer(data.app, name="data")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"opda {version('opda-cli')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    disable_telemetry()
    # Our matrices are small, and idle BLAS threads would spin on cores that the workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A shell starts background jobs with Ctrl-C ignored, which would make a sweep hard to stop cleanly.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a character in a user's data
    # The libraries load a million lasting objects. Searching those for cycles, also at exit, costs over a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="opda")
    except InputError as error:
        complain(str(error))
        sys.exit(BAD_INPUT)
    except RunError as error:
        complain(str(error))
        sys.exit(FAILED)
    except OSError as error:
        complain(
            f"{error.filename or 'The system refused'}: {error.strerror or error}. "
            "Check the path, its permissions and the free space."
        )
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
