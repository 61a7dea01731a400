"""New rows in a model's columns. The command, the estimator and a served model all read through here."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trainables.data.codes import Code, CodeFinder
from trainables.data.columns import cells_for
from trainables.data.encoder import Encoder, Feature
from trainables.data.group_options import NO_GROUP_OPTIONS, GroupOptions
from trainables.data.groups import codes_for
from trainables.data.missing import MissingValues
from trainables.data.table import NO_GROUP, Array, Column, Groups
from trainables.data.yes_no import SPELLINGS, declared_column
from trainables.files.text import distinct, first_place
from trainables.files.values import ValueParser


@dataclass
class _Surprises:
    """The rows in which one feature holds what training did not."""

    feature: Feature
    column: Column
    unseen: int = 0
    missing: int = 0
    wild: int = 0
    first_wild: str = ""
    finder: CodeFinder = field(default_factory=CodeFinder)

    def add(self, given: pd.Series, exact: Array, cells: Array) -> None:
        feature = self.feature
        missing = np.isnan(cells)
        if self.column.notation in SPELLINGS and missing.any():
            unseen = missing & (distinct(given)[0] >= 0)
            self.unseen += int(unseen.sum())
            missing &= ~unseen
        if not feature.marks_missing:
            self.missing += int(missing.sum())
        if feature.column.is_coded:
            self.unseen += int((feature.slots[cells[~missing].astype(np.intp)] == len(feature.kept)).sum())
            return
        if feature.column.kind == "number":
            self.finder.add(exact)
        if (wild := feature.scaling.wild(cells)).any():
            self.wild += int(wild.sum())
            self.first_wild = self.first_wild or first_place(given, wild)

    def notices(self, reins_in: bool) -> list[str]:
        wild = "lie far outside the usual range" + ", and were reined in" * reins_in
        findings = [
            (self.unseen, "hold a value that was rare or unseen in training."),
            (self.missing, "lack a value, which never happened in training."),
            (self.wild, f"{wild}. The first is in {self.first_wild}."),
        ]
        return [f"'{self.feature.column.name}': {rows:,} rows {what}" for rows, what in findings if rows]

    def new_codes(self) -> list[Code]:
        low, high = self.feature.usual or (np.inf, -np.inf)
        known = self.feature.sentinels
        return [
            code
            for code in self.finder.codes()
            if not low <= code.value <= high and float(np.float32(code.value)) not in known
        ]


class RowReader:
    """Reads chunk after chunk, and counts what the user should hear of.

    `found` gives the table's name for each of the model's columns. `groups` is None unless thresholds depend on them.
    `exact` keeps the cells in double precision, in which a database too would compare them with a scorecard's edges.
    """

    def __init__(
        self,
        encoder: Encoder,
        groups: Groups | None,
        found: dict[str, str],
        missing: MissingValues,
        exact: bool = False,
        group_options: GroupOptions = NO_GROUP_OPTIONS,
    ) -> None:
        self.found = found
        self._exact = exact
        self._groups = groups
        self._group_options = group_options
        self._missing = missing
        self._surprises = [_Surprises(feature, declared_column(feature)) for feature in encoder.features]
        self._rows_without_group = 0

    def read(
        self, frame: pd.DataFrame, parser: ValueParser, groups: Sequence[pd.Series] | None = None
    ) -> tuple[Array, Array | None]:
        """The rows' cells, and their groups if the thresholds depend on them. `groups` may be given apart.

        With `--separately` the groups are rows × columns, since training need not have seen a row's intersection.
        """
        frame = self._missing.blank(frame, parser)
        columns = [each.column for each in self._surprises]
        data = [frame[self.found[column.name]] for column in columns]
        exact = cells_for(columns, data, parser, self._exact)
        cells = exact.astype(np.float32)
        for index, surprises in enumerate(self._surprises):
            surprises.add(data[index], exact[:, index], cells[:, index])
        if self._groups is None:
            return exact if self._exact else cells, None
        if groups:
            sensitive = self._missing.blank(pd.concat(groups, axis=1).set_axis(self._groups.columns, axis=1))
        else:
            sensitive = frame[[self.found[name] for name in self._groups.columns]]
        values = [series for _, series in self._group_options.banded(sensitive, parser).items()]
        if apart := self._groups.apart:
            codes = np.column_stack([codes_for(own, [series]) for own, series in zip(apart, values, strict=True)])
        else:
            codes = codes_for(self._groups, values)
        self._rows_without_group += int((codes == NO_GROUP).any(axis=tuple(range(1, codes.ndim))).sum())
        return cells, codes

    def notices(self) -> list[str]:
        notices = [text for surprises in self._surprises for text in surprises.notices(reins_in=not self._exact)]
        if self._rows_without_group:
            what = "have no known group, and got the shared threshold"
            if self._group_options.separately:
                what = "have no known group in some sensitive column, and only the others moved their threshold"
            notices.append(f"{self._rows_without_group:,} rows {what}.")
        return notices

    def new_codes(self) -> dict[str, list[Code]]:
        """By column: the codes among its numbers that the model does not know."""
        return {each.feature.column.name: codes for each in self._surprises if (codes := each.new_codes())}
