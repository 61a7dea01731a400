"""`opda settings`."""

from dataclasses import fields
from typing import Annotated

import typer

from opda_cli import options as opt
from opda_cli.console import print_table
from trainables.backbones import backbone_settings
from trainables.config import SECTIONS
from trainables.controllers import BUILT_IN, controller_settings
from trainables.limits.kinds import Limit
from trainables.networks import NETWORKS, network_settings
from trainables.penalties import PENALTIES, penalty_settings
from trainables.settings import RETIRED, Settings

Row = tuple[str, object, str]  # a key, its default and its meaning


def settings(
    controller: Annotated[
        opt.Text, typer.Option(metavar="NAME", help="Only this controller's, such as your own.")
    ] = None,
    backbone: Annotated[str, typer.Option(metavar="NAME", help="With this backbone's, such as your own.")] = "fixmatch",
    network: Annotated[opt.Text, typer.Option(metavar="NAME", help="Only this network's, such as your own.")] = None,
    penalty: Annotated[opt.Text, typer.Option(metavar="NAME", help="Only this penalty's, such as your own.")] = None,
) -> None:
    """List every constant that --set can change, with its default."""
    shared = [
        row
        for kind in (SECTIONS | {"backbone": backbone_settings(backbone)[1], "limit": Limit}).values()
        for row in _rows(kind)
    ]
    parts: list[tuple[str, type[Settings]]] = [
        *map(network_settings, [network] if network else NETWORKS),
        *map(penalty_settings, [penalty] if penalty else PENALTIES),
        *((kind.name, kind) for kind in map(controller_settings, [controller] if controller else BUILT_IN)),
    ]
    owners: dict[Row, list[str]] = {}
    for name, kind in parts:
        for row in _rows(kind):
            if row not in shared:
                owners.setdefault(row, []).append(name)
    own = [(key, default, f"{', '.join(names)}: {doc}".rstrip(": ")) for (key, default, doc), names in owners.items()]
    print_table(["Setting", "Default", "Meaning"], [list(row) for row in (*shared, *own)])


def _rows(kind: type[Settings]) -> list[Row]:
    rows = [(f"{kind.section}.{spec.name}", spec.default, spec.metadata.get("doc", "")) for spec in fields(kind)]
    return [row for row in rows if row[2] != RETIRED]
