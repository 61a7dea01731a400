"""Tables that are printed, and on request written into a page below a comment that names them."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

from trainables.files import markdown

Rows = Iterator[list[object]]  # the first holds the headers


def add_update_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--update", type=Path, metavar="PAGE", help="also write the results into this page")


def publish(name: str, table: Rows, page: Path | None) -> None:
    headers, *rows = table
    written, mark = markdown.table(list(map(str, headers)), rows), f"<!-- {name} -->\n"
    print(written, end="\n\n")
    if page:
        text = page.read_text(encoding="utf-8")
        page.write_text(re.sub(f"{mark}(\\|.*\n)*", lambda _: f"{mark}{written}\n", text), encoding="utf-8")
