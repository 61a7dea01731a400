"""Results go to stdout, and everything else to stderr. Markup is off, so users' text stays text."""

import logging
import re
import sys
import warnings
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def plain(text: object, style: str = "") -> Text:
    return Text(_CONTROL.sub("\ufffd", str(text)), style=style)


def say(text: str, style: str = "") -> None:
    """Paths and commands are not broken across lines, so that they can be copied."""
    out.print(plain(text, style), soft_wrap=True)


def note(text: str, style: str = "") -> None:
    err.print(plain(text, style), soft_wrap=True)


def complain(text: str) -> None:
    err.print(plain("Error: ", "bold red") + plain(text), soft_wrap=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], console: Console = out) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for header in headers:
        table.add_column(plain(header), overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    if not console.is_terminal:  # a pipe has no width to fit
        console = Console(file=console.file, width=10_000)
    console.print(table)


def set_verbosity(verbose: bool) -> None:
    logging.getLogger("opda").setLevel(logging.INFO if verbose else logging.WARNING)
    if not verbose and not sys.warnoptions:
        warnings.simplefilter("ignore")
