"""What was understood of a user's file, shown before any training."""

import numpy as np

from opda_cli.console import err, note, print_table
from trainables.data.codes import code_advised_on
from trainables.data.compared import compared_groups, group_sizes
from trainables.data.group_columns import blinding_flag, without_group_columns
from trainables.data.own import Reading
from trainables.data.table import UNLABELLED, Column, Table
from trainables.errors import listing

_SHOWN = 40
_TITLES = {"number": "Numbers", "date": "Dates", "time": "Times", "category": "Categories"}


def show_understood(reading: Reading, blind: bool = False, scorecard: bool = False) -> None:
    flag = blinding_flag(scorecard)
    table = without_group_columns(reading.table, flag) if blind else reading.table
    unread = {column.name: flag for column in reading.table.columns if column not in table.columns}
    note(f"{table.source}: {len(table):,} rows ({reading.layout})", "bold")
    blanks = dict(zip(table.columns, np.isnan(table.cells).sum(0), strict=True))
    for kind, title in _TITLES.items():
        _show_list(title, [_described(column, blanks[column]) for column in table.columns if column.kind == kind])
    _show_list("Dropped", [f"{name} ({why})" for name, why in (reading.dropped | unread).items()])
    _show_list("Read as missing", [f"{column}={value}" for column, value in table.missing.markers if value])
    for warning in table.warnings:
        if not (scorecard and code_advised_on(warning)):  # the verdict names any code that gets no bin of its own
            note(f"Warning: {warning}", "yellow")
    note("")
    _show_labels(table)
    note("")
    _show_groups(table)


def _show_list(title: str, items: list[str]) -> None:
    if items:
        note(f"{title}: {listing(items, _SHOWN)}")


def _described(column: Column, blanks: int) -> str:
    details = []
    if column.kind == "category":
        details.append(f"{len(column.categories):,} values")
    if blanks:
        details.append(f"{blanks:,} missing")
    return f"{column.name} ({', '.join(details)})" if details else column.name


def _show_labels(table: Table) -> None:
    rows = []
    for label, targets in zip(table.labels, table.targets.T, strict=True):
        counts = [f"{(targets == value).sum():,}" for value in (1, 0, UNLABELLED)]
        rows.append([label.name, label.positive, *counts])
    print_table(["Label", "Positive class", "Positive", "Negative", "Unlabelled"], rows, err)


def _show_groups(table: Table) -> None:
    """Each attribute by itself. Groups that are known by their chances have their expected numbers."""
    compared = compared_groups(table)
    for attribute, sizes in zip(compared.attributes, group_sizes(table), strict=True):
        names = list(attribute.groups)
        if (left := np.array([len(table), table.has_label.sum()]) - sizes.sum(axis=0))[0] >= 0.5:
            counts_elsewhere = len(compared.attributes) > 1
            names.append("(unknown)" if counts_elsewhere else "(no group: trained on, left out of the gaps)")
            sizes = np.vstack([sizes, left.clip(0)])
        rows = [[name, *(f"{count:,.0f}" for count in counts)] for name, counts in zip(names, sizes, strict=True)]
        headers = ["Expected rows" if attribute.source.chances else "Rows", "Labelled"]
        print_table([attribute.source.name, *headers], rows, err)
        note("")
