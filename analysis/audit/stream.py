"""One pass over an audit's rows: their decisions, counted beside their groups, strata and outcomes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from analysis.audit.counting import PEOPLE, Cells, Counted, amounts
from analysis.audit.drift import DriftMeter
from analysis.audit.question import Columns, Question, Subject
from analysis.audit.rows import AuditRows, counts_and_weights
from analysis.audit.spool import PROBABILITY, Spool
from analysis.audit.totals import TotalsFilter
from analysis.audit.units import UnitRows, Units, unit_ids
from analysis.audit.yes_no import read_decisions, read_outcomes
from trainables.data.codes import CodeFinder, code_warnings
from trainables.data.columns import read_numbers
from trainables.data.groups import codes_for, read_groups
from trainables.data.missing import Marker
from trainables.data.table import UNLABELLED, Array
from trainables.data.weights import weight_code_warnings
from trainables.errors import InputError
from trainables.files.text import as_doubles

_FEWEST_CODE_ROWS = 3
_FEWEST_CODE_ROWS_OF_COUNTS = 2  # one row of such a table stands for many people


@dataclass(frozen=True, eq=False)
class _Decided:
    decisions: list[pd.Series | None]  # for each subject; None where a score is cut once all are known
    scores: Array | None  # of the first subject, and negated if lower is better
    beside: dict[str, Array] = field(default_factory=dict)  # what is spooled with them


class Stream:
    def __init__(self, question: Question, columns: Columns, source: AuditRows, spool: Spool) -> None:
        self._question = question
        self._columns = columns
        self._parser = source.parser
        self._spool = spool
        self._cells = [Cells() for _ in columns.subjects]
        self._unit_rows: list[list[UnitRows]] = [[] for _ in columns.subjects]
        self._shared = list(dict.fromkeys(filter(None, [*columns.sensitive, columns.within, *columns.of_model_groups])))
        self._missing = columns.missing
        self._reader = None
        self.drift = None
        if model := question.model:
            self._missing |= model.missing
            self._reader = model.reader(source.columns)
            self.drift = DriftMeter(model, columns.within) if model.profile else None
        self._score_codes = CodeFinder(_FEWEST_CODE_ROWS_OF_COUNTS if columns.count else _FEWEST_CODE_ROWS)
        self._weight_codes = {name: CodeFinder() for name in (columns.count, columns.weight) if name}
        self._weight_unit = 0.0
        self.threshold = question.threshold
        self._value_warnings: list[str] = []
        self.totals = TotalsFilter(columns, source.parser)
        self.blanked: Counter[Marker] = Counter()
        self.rows = 0  # of the table, whatever they stand for

    def read(self, chunks: Iterable[pd.DataFrame]) -> None:
        for chunk in self.totals.people(chunks):
            self._add(chunk)
        for rows in self.totals.left_out:  # so that a total that --missing names is not called misspelt
            self._missing.blank(rows, self._parser, self.blanked)

    def _add(self, chunk: pd.DataFrame) -> None:
        self.rows += len(chunk)
        chunk = self._missing.blank(chunk, self._parser, self.blanked)
        counts, weights = self._counts_and_weights(chunk)
        counting = (counts > 0) & (weights > 0)
        if not counting.any():
            return
        if not counting.all():
            chunk = chunk[counting]
            counts = counts[counting]
            weights = weights[counting]
        units = unit_ids(chunk[self._columns.unit]) if self._columns.unit else None
        decided = self._decide(chunk, counts, units)
        row_amounts = amounts(counts, weights)
        shared = [chunk[name] for name in self._shared]
        for place, (subject, decisions) in enumerate(zip(self._columns.subjects, decided.decisions, strict=True)):
            outcomes = chunk[subject.outcome.name] if subject.outcome else None
            own = [column for column in (outcomes, decisions) if column is not None]
            row_cells = self._cells[place].add([*shared, *own], row_amounts)
            scores = np.zeros(0)
            if decided.scores is not None and place == 0:
                scores = decided.scores
                self._spool.add(scores, row_cells, counts, weights, **decided.beside)
            if units is not None:
                self._unit_rows[place].append(UnitRows(units, row_cells, counts, weights, scores))

    def counted(self) -> list[Counted]:
        """After the last chunk."""
        if not len(self._cells[0].sums):
            named = " or ".join(map(repr, self._weight_codes))
            raise InputError(f"Every row has 0 in {named}, so no row counts. Name another column.")
        return list(map(self._understood, self._columns.subjects, self._cells, self._unit_rows))

    def warnings(self, first: Counted) -> list[str]:
        """After `counted`."""
        warnings = [*self.totals.warnings, *(self._reader.notices() if self._reader else ()), *self._parser.notices()]
        codes = self._score_codes.codes()
        if first.units:  # one person's score on several rows is no code, and must not be quoted
            rows = first.units.rows
            direction = self._question.direction
            codes = [code for code in codes if rows.people(rows.scores == direction * code.value) >= _FEWEST_CODE_ROWS]
        warnings += code_warnings(self._columns.subjects[0].name, codes, "It counts as a score.")
        for name, finder in self._weight_codes.items():
            warnings += weight_code_warnings(name, finder.codes())
        return warnings + list(dict.fromkeys(self._value_warnings))

    def _counts_and_weights(self, chunk: pd.DataFrame) -> tuple[Array, Array]:
        counts, weights = counts_and_weights(chunk, self._columns, self._parser)
        if name := self._columns.count:
            self._weight_codes[name].add(counts)
        if name := self._columns.weight:
            self._weight_codes[name].add(weights)
            # Any unit gives the same figures. This one keeps the squares within a float's range.
            self._weight_unit = self._weight_unit or weights.max(initial=0)
            weights = weights / (self._weight_unit or 1)
        return counts, weights

    def _decide(self, chunk: pd.DataFrame, counts: Array, units: Array | None) -> _Decided:
        model = self._question.model
        subjects = self._columns.subjects
        if model and self._reader:
            features, group_codes = self._reader.read(chunk, self._parser)
            decided = model.decide(features, group_codes)
            probabilities = None if model.calibration is None else model.calibrated(decided.plain)[:, 0]
            if self.drift:
                strata = chunk[self._columns.within] if self._columns.within else None
                self.drift.add(features, probabilities, counts, units, strata)
            decisions: list[pd.Series | None] = [
                pd.Series(values, chunk.index, name=subject.name)
                for subject, values in zip(subjects, decided.decisions.T, strict=True)
            ]
            return _Decided(
                decisions, decided.scores[:, 0], {} if probabilities is None else {PROBABILITY: probabilities}
            )
        column = chunk[subjects[0].name]
        if self._question.score is None:
            return _Decided([column], None)
        scores = read_numbers(column, self._parser)
        self._score_codes.add(scores)
        self.threshold = _as_scores_are_read(self._question.threshold, column)
        return _Decided([None], self._question.direction * scores)

    def _understood(self, subject: Subject, cells: Cells, unit_rows: list[UnitRows]) -> Counted:
        columns = iter(cells.columns())  # in the order in which `_add` gave them
        shared = {name: next(columns).reset_index(drop=True) for name in self._shared}
        sensitive = pd.concat([shared[name] for name in self._columns.sensitive], axis=1)
        read_groups(sensitive, self._columns.coded)  # it refuses a column that is continuous
        model_groups = None
        if self._question.model and self._columns.of_model_groups:
            model_groups = codes_for(
                self._question.model.groups, [shared[name] for name in self._columns.of_model_groups]
            )
        targets = np.full(len(sensitive), UNLABELLED, np.int8)
        people = cells.sums[:, PEOPLE]
        if subject.outcome:
            targets, warnings = read_outcomes(next(columns), subject.outcome, people)
            self._value_warnings += warnings
        decisions = None
        if self._question.score is None:
            decisions, warnings = read_decisions(next(columns), subject.positives, people)
            self._value_warnings += warnings
            sums = np.stack([cells.sums * (decisions == answer)[:, None] for answer in (0, 1)], axis=1)
        else:
            sums = self._spool.sums_between(np.array([self._cutoff()]), len(sensitive))
        return Counted(
            label=subject.name,
            sensitive=sensitive,
            strata=shared[self._columns.within] if self._columns.within else None,
            model_groups=model_groups,
            targets=targets,
            sums=sums,
            undecided=int(people.sum() - sums[:, :, PEOPLE].sum()),
            weighted=self._columns.weight is not None,
            units=self._units(UnitRows.joined(unit_rows), decisions, targets) if unit_rows else None,
        )

    def _cutoff(self) -> float:
        """The worst score that is selected, on the spool's scale."""
        if self.threshold is None:
            return self._spool.just_above_median
        return self._question.direction * self.threshold

    def _units(self, rows: UnitRows, decisions_of_cells: Array | None, targets: Array) -> Units:
        if decisions_of_cells is None:
            decisions = np.where(np.isnan(rows.scores), UNLABELLED, rows.scores >= self._cutoff())
        else:
            decisions = decisions_of_cells[rows.cells]
        return Units(rows, decisions, labelled=targets != UNLABELLED)


def _as_scores_are_read(threshold: float | None, scores: pd.Series) -> float | None:
    """A single-precision score is read as the decimal that it shows. So is a threshold taken from such a column."""
    if threshold is None or scores.dtype.kind != "f" or scores.dtype.itemsize != 4:
        return threshold
    narrow = pd.Series([threshold], dtype=np.float32)
    return float(as_doubles(narrow)[0]) if float(narrow[0]) == threshold else threshold
