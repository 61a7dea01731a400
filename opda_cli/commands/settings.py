"""`opda settings`."""

from dataclasses import fields

from opda_cli.console import print_table
from trainables.config import SECTIONS
from trainables.controllers import CONTROLLERS


def settings() -> None:
    """List every constant that --set can change, with its default."""
    rows = [
        [f"{section}.{spec.name}", spec.default, spec.metadata["doc"]]
        for section, kind in SECTIONS.items()
        for spec in fields(kind)
    ]
    owners: dict[tuple[str, object, str], list[str]] = {}
    for name, controller in CONTROLLERS.items():
        for spec in fields(controller.settings_type):
            owners.setdefault((spec.name, spec.default, spec.metadata["doc"]), []).append(name)
    rows += [
        [f"controller.{key}", default, f"{', '.join(names)}: {doc}"] for (key, default, doc), names in owners.items()
    ]
    print_table(["Setting", "Default", "Meaning"], rows)
