"""The `opda` command."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from opda_cli.console import BAD_INPUT, FAILED, INTERRUPTED, complain
from opda_cli.help import Command, Group
from sweeps.privacy import disable_telemetry
from trainables.errors import InputError, RunError

# Each command is the function of its name, in the module of its name in `opda_cli.commands`.
_EXAMPLES = {
    "run": "--data people.csv --label high_income --sensitive sex --min-ratio 0.8 --export model/",
    "predict": "model/ applicants.csv --output decisions.csv --keep id --reasons 4",
    "audit": "decisions.csv --decision hired --sensitive sex --min-ratio 0.8 --out audit/",
    "export": "3f9a1c2e model/",
    "sweep": "lambda --dataset compas --seeds 3",
    "report": "frontier --gap decision",
    "runs": "--dataset compas --controller opda",
    "delete": "3f9a1c2e --sweep",
    "ui": "--port 5001",
    "settings": "--controller opda",
}
COMMANDS = (*_EXAMPLES, "data")


def make_app(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        help="Fair semi-supervised learning on tables. Start with: opda run --dataset compas",
        cls=Group,
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for name in commands:
        module = import_module(f"opda_cli.commands.{name}")
        if name in _EXAMPLES:
            app.command(cls=Command, epilog=f"Example: opda {name} {_EXAMPLES[name]}")(getattr(module, name))
        else:
            app.add_typer(module.app, name=name)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version  # slow to import

        print(f"opda {version('opda-cli')}")
        raise typer.Exit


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
    # Once glibc has freed a block this large, it reuses smaller ones, and does not ask the kernel for each chunk anew.
    bytes(16 * 2**20)
    named = [word for word in sys.argv[1:2] if word in COMMANDS]
    try:
        app = make_app(named or COMMANDS)  # a command starts sooner without the others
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
