"""One pass over an audit's rows: their decisions, counted beside their groups, strata and outcomes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.audit.counting import PEOPLE, Cells, Counted, amounts
from analysis.audit.drift import DriftMeter
from analysis.audit.question import Columns, Question, Subject
from analysis.audit.rows import AuditRows
from analysis.audit.spool import Spool
from analysis.audit.yes_no import read_decisions, read_outcomes
from trainables.data.codes import CodeFinder, code_warnings
from trainables.data.columns import read_numbers
from trainables.data.groups import read_groups
from trainables.data.missing import Marker
from trainables.data.table import UNLABELLED, Array
from trainables.data.weights import read_weights, weight_code_warnings
from trainables.errors import InputError
from trainables.files.text import as_doubles

_FEWEST_CODE_ROWS = 3
_FEWEST_CODE_ROWS_OF_COUNTS = 2  # one row of such a table stands for many people


@dataclass(frozen=True, eq=False)
class _Decided:
    decisions: list[pd.Series | None]  # for each subject; None where a score is cut once all are known
    scores: Array | None  # of the first subject, and negated if lower is better


class Stream:
    def __init__(self, question: Question, columns: Columns, source: AuditRows, spool: Spool) -> None:
        self._question = question
        self._columns = columns
        self._parser = source.parser
        self._spool = spool
        self._cells = [Cells() for _ in columns.subjects]
        self._missing = columns.missing
        self._reader = None
        self.drift = None
        if model := question.model:
            self._missing |= model.missing
            self._reader = model.reader(source.columns)
            self.drift = DriftMeter(model) if model.profile else None
        self._score_codes = CodeFinder(_FEWEST_CODE_ROWS_OF_COUNTS if columns.count else _FEWEST_CODE_ROWS)
        self._weight_codes = {name: CodeFinder() for name in (columns.count, columns.weight) if name}
        self._weight_unit = 0.0
        self._threshold = question.threshold
        self._value_warnings: list[str] = []
        self.blanked: Counter[Marker] = Counter()
        self.rows = 0  # of the table, whatever they stand for

    def add(self, chunk: pd.DataFrame) -> None:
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
        decided = self._decide(chunk, counts)
        row_amounts = amounts(counts, weights)
        shared = [chunk[name] for name in (*self._columns.sensitive, self._columns.within) if name is not None]
        for subject, cells, decisions in zip(self._columns.subjects, self._cells, decided.decisions, strict=True):
            outcomes = chunk[subject.outcome.name] if subject.outcome else None
            own = [column for column in (outcomes, decisions) if column is not None]
            row_cells = cells.add([*shared, *own], row_amounts)
            if decided.scores is not None and cells is self._cells[0]:
                self._spool.add(decided.scores, row_cells, counts, weights)

    def counted(self) -> list[Counted]:
        """After the last chunk."""
        if not len(self._cells[0].sums):
            named = " or ".join(map(repr, self._weight_codes))
            raise InputError(f"Every row has 0 in {named}, so no row counts. Name another column.")
        return [self._understood(each, cells) for each, cells in zip(self._columns.subjects, self._cells, strict=True)]

    def warnings(self) -> list[str]:
        """After `counted`."""
        warnings = self._reader.notices() if self._reader else []
        warnings += self._parser.notices()
        warnings += code_warnings(self._columns.subjects[0].name, self._score_codes.codes(), "It counts as a score.")
        for name, finder in self._weight_codes.items():
            warnings += weight_code_warnings(name, finder.codes())
        return warnings + list(dict.fromkeys(self._value_warnings))

    def _counts_and_weights(self, chunk: pd.DataFrame) -> tuple[Array, Array]:
        counts = weights = np.ones(len(chunk))
        if name := self._columns.count:
            counts = read_weights(chunk[name], self._parser, "--count")
            self._weight_codes[name].add(counts)
        if name := self._columns.weight:
            weights = read_weights(chunk[name], self._parser, "--weight")
            self._weight_codes[name].add(weights)
            # Any unit gives the same figures. This one keeps the squares within a float's range.
            self._weight_unit = self._weight_unit or weights.max(initial=0)
            weights = weights / (self._weight_unit or 1)
        return counts, weights

    def _decide(self, chunk: pd.DataFrame, counts: Array) -> _Decided:
        model = self._question.model
        subjects = self._columns.subjects
        if model and self._reader:
            features, group_codes = self._reader.read(chunk, self._parser)
            if self.drift:
                self.drift.add(features, counts)
            decided = model.decide(features, group_codes)
            decisions: list[pd.Series | None] = [
                pd.Series(values, chunk.index, name=subject.name)
                for subject, values in zip(subjects, decided.decisions.T, strict=True)
            ]
            return _Decided(decisions, decided.scores[:, 0])
        column = chunk[subjects[0].name]
        if self._question.score is None:
            return _Decided([column], None)
        scores = read_numbers(column, self._parser)
        self._score_codes.add(scores)
        self._threshold = _as_scores_are_read(self._question.threshold, column)
        return _Decided([None], self._question.direction * scores)

    def _understood(self, subject: Subject, cells: Cells) -> Counted:
        columns = iter(cells.columns())  # in the order in which `add` gave them
        sensitive = pd.concat([next(columns).reset_index(drop=True) for _ in self._columns.sensitive], axis=1)
        read_groups(sensitive, self._columns.coded)  # it refuses a column that is continuous
        strata = next(columns) if self._columns.within else None
        targets = np.full(len(sensitive), UNLABELLED, np.int8)
        if subject.outcome:
            targets, warnings = read_outcomes(next(columns), subject.outcome)
            self._value_warnings += warnings
        if self._question.score is None:
            decisions, warnings = read_decisions(next(columns), subject.positive)
            self._value_warnings += warnings
            sums = np.stack([cells.sums * (decisions == answer)[:, None] for answer in (0, 1)], axis=1)
        elif self._threshold is None:
            sums = self._spool.sums_around_median(len(sensitive))
        else:
            cutoff = self._question.direction * self._threshold
            sums = self._spool.sums_between(np.array([cutoff]), len(sensitive))
        return Counted(
            label=subject.name,
            sensitive=sensitive,
            strata=strata,
            targets=targets,
            sums=sums,
            undecided=int(cells.sums[:, PEOPLE].sum() - sums[:, :, PEOPLE].sum()),
            weighted=self._columns.weight is not None,
        )


def _as_scores_are_read(threshold: float | None, scores: pd.Series) -> float | None:
    """A single-precision score is read as the decimal that it shows. So is a threshold taken from such a column."""
    if threshold is None or scores.dtype.kind != "f" or scores.dtype.itemsize != 4:
        return threshold
    narrow = pd.Series([threshold], dtype=np.float32)
    return float(as_doubles(narrow)[0]) if float(narrow[0]) == threshold else threshold
