"""The tables of a sweep: built-in ones, the file of `--data`, and those that a grid file describes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from opda_cli import options as opt
from opda_cli.console import note
from opda_cli.inputs import TableChoice
from sweeps.planning.grid_file import OwnTable
from trainables.data.builtin import DATASETS
from trainables.errors import InputError, unknown_name

if TYPE_CHECKING:
    from trainables.data.table import Table


def table_sources(flags: TableChoice, default: Sequence[str], own: Mapping[str, OwnTable]) -> dict[str, TableChoice]:
    """Where each comes from, by its name. `--data` and `--dataset` override the `default` names."""
    if flags.own.data or not own:
        return dict.fromkeys(flags.names(default), flags)
    names = flags.datasets or default
    for name in set(names) - {*DATASETS, *own}:
        raise unknown_name("dataset", name, [*own, *DATASETS])
    replace(flags, datasets=()).names([name for name in names if name not in own])  # it checks the other flags
    return {name: _as_flags(own[name]) if name in own else flags for name in names}


def load_available(sources: Mapping[str, TableChoice]) -> dict[str, "Table"]:
    """A built-in dataset that cannot be had is skipped. A fault in a user's own table is theirs to mend first."""
    tables = {}
    for name, source in sources.items():
        try:
            table = source.load(name)
        except InputError as error:
            if len(sources) == 1:
                raise
            if source.own.data:
                raise InputError(f"The table '{name}': {error}") from None
            note(f"Skipping {name}. {error}", "yellow")
        else:
            tables[name] = replace(table, name=name)
    if not tables:
        raise InputError("None of the datasets can be had, so there is nothing to run.")
    return tables


def _as_flags(table: OwnTable) -> TableChoice:
    return TableChoice([], opt.BuiltIn(), opt.Own(table.path, **vars(table.roles)), opt.File(**vars(table.options)))
