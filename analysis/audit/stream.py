"""One pass over an audit's rows: their decisions, counted beside their groups, strata and outcomes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.audit.counting import PEOPLE, Cells, Counted, amounts, cut
from analysis.audit.current import rival_of
from analysis.audit.drift import DriftMeter
from analysis.audit.question import Columns, Question, Subject
from analysis.audit.rows import AuditRows, as_scores_are_read, counts_and_weights
from analysis.audit.spool import Spool
from analysis.audit.tape import PROBABILITY, SCORE, Block, Tape, chances_key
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

_FEWEST_CODE_ROWS = 3
_FEWEST_CODE_ROWS_OF_COUNTS = 2  # one row of such a table stands for many people


@dataclass(frozen=True, eq=False)
class _Decided:
    decisions: list[pd.Series | None]  # for each subject; None where a score is cut once all are known
    figures: dict[str, Array]  # the first subject's score and probability, if it has them


class Stream:
    def __init__(self, question: Question, columns: Columns, source: AuditRows, spool: Spool) -> None:
        self._question = question
        self._columns = columns
        self._parser = source.parser
        self._spool = spool
        self._cells = [Cells() for _ in columns.subjects]
        self._tapes = [Tape() for _ in columns.subjects]
        self._unit_rows: list[list[UnitRows]] = [[] for _ in columns.subjects]
        self._reader = None
        self.drift = None
        if model := question.model:
            self._reader = model.reader(source.columns)
            self.drift = DriftMeter(model, columns.within) if model.profile else None
        self.rival = rival_of(question, columns, source)
        # Else a row's decision or its squared weight is known only at the end.
        self._sums_chances_at_once = not (question.score or columns.unit or self.rival)
        keeps_chances = columns.options.chances and not self._sums_chances_at_once
        self._keeps_rows = bool(self.rival or keeps_chances or (model and columns.subjects[0].outcome))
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
            self._columns.missing.blank(rows, self._parser, self.blanked)

    def close(self) -> None:
        for tape in self._tapes:
            tape.close()

    def _add(self, rows: pd.DataFrame) -> None:
        self.rows += len(rows)
        chunk = rows = self._columns.missing.blank(rows, self._parser, self.blanked)
        if model := self._question.model:  # a champion reads `rows`, as it has missing values of its own
            chunk = model.missing.blank(rows, self._parser)
        counts, weights = self._counts_and_weights(chunk)
        counting = (counts > 0) & (weights > 0)
        if not counting.any():
            return
        if not counting.all():
            rows, chunk = rows[counting], chunk[counting]
            counts, weights = counts[counting], weights[counting]
        units = unit_ids(chunk[self._columns.unit]) if self._columns.unit else None
        decided = self._decide(chunk, counts, units)
        chances = {each.attribute: each.read(chunk, self._parser) for each in self._columns.options.chances}
        of_first = decided.figures | (self.rival.read(rows, counts, weights) if self.rival else {})
        row_amounts = amounts(counts, weights)
        shared = self._shared_columns(chunk)
        for place, (subject, decisions) in enumerate(zip(self._columns.subjects, decided.decisions, strict=True)):
            outcomes = chunk[subject.outcome.name] if subject.outcome else None
            own = [column for column in (outcomes, decisions) if column is not None]
            row_cells = self._cells[place].add([*shared, *own], row_amounts)
            figures = {} if place else dict(of_first)
            for attribute, values in chances.items():
                if self._sums_chances_at_once:
                    self._cells[place].add_chances(attribute, row_cells, values, row_amounts)
                else:
                    figures[chances_key(attribute)] = values
            if SCORE in figures:
                self._spool.add(figures[SCORE], row_cells, counts, weights)
            if figures and self._keeps_rows:
                self._tapes[place].add(row_cells, counts, weights, figures)
            if units is not None:
                self._unit_rows[place].append(
                    UnitRows(units, row_cells, counts, weights, figures.get(SCORE, np.zeros(0)))
                )

    def _shared_columns(self, chunk: pd.DataFrame) -> list[pd.Series]:
        """What every label's cells are made of."""
        columns, model = self._columns, self._question.model
        banded = columns.options.banded(chunk, self._parser)
        shared = [banded[name] for name in columns.sensitive]
        shared += [chunk[name] for name in (*columns.true_groups.values(), columns.within) if name]
        if model and columns.of_model_groups:
            banded = model.group_options.banded(chunk, self._parser)
            codes = codes_for(model.groups, [banded[name] for name in columns.of_model_groups])
            shared.append(pd.Series(codes, chunk.index, name="the model's groups"))
        return shared

    def counted(self) -> list[Counted]:
        """After the last chunk."""
        if not len(self._cells[0].sums):
            named = " or ".join(map(repr, self._weight_codes))
            raise InputError(f"Every row has 0 in {named}, so no row counts. Name another column.")
        return list(map(self._understood, self._columns.subjects, self._cells, self._tapes, self._unit_rows))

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
            figures = {SCORE: decided.scores[:, 0]}
            return _Decided(decisions, figures if probabilities is None else figures | {PROBABILITY: probabilities})
        column = chunk[subjects[0].name]
        if self._question.score is None:
            return _Decided([column], {})
        scores = read_numbers(column, self._parser)
        self._score_codes.add(scores)
        self.threshold = as_scores_are_read(self._question.threshold, column)
        return _Decided([None], {SCORE: self._question.direction * scores})

    def _understood(self, subject: Subject, cells: Cells, tape: Tape, unit_rows: list[UnitRows]) -> Counted:
        columns = iter(cells.columns())  # in the order in which `_add` gave them
        sure = {name: next(columns).reset_index(drop=True) for name in self._columns.sensitive}
        sensitive = pd.DataFrame(sure, pd.RangeIndex(len(cells.sums)))
        if sure:  # it refuses a column that is continuous
            read_groups(sensitive, self._columns.coded, self._columns.options.separately)
        true_groups = {each.attribute: each.known(next(columns)) for each in self._columns.true_groups}
        strata = next(columns) if self._columns.within else None
        model_groups = next(columns).to_numpy() if self._columns.of_model_groups else None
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

        def decide(block: Block) -> Array:
            return cut(block.figures[SCORE], self._cutoff()) if decisions is None else decisions[block.cells]

        return Counted(
            label=subject.name,
            sensitive=sensitive,
            true_groups=true_groups,
            strata=strata,
            model_groups=model_groups,
            targets=targets,
            sums=sums,
            undecided=int(people.sum() - sums[:, :, PEOPLE].sum()),
            weighted=self._columns.weight is not None,
            units=self._units(UnitRows.joined(unit_rows), decisions, targets) if unit_rows else None,
            chance_sums=cells.chance_sums,
            tape=tape,
            decide=decide,
        )

    def _cutoff(self) -> float:
        """The worst score that is selected, on the spool's scale."""
        if self.threshold is None:
            return self._spool.just_above_median
        return self._question.direction * self.threshold

    def _units(self, rows: UnitRows, decisions_of_cells: Array | None, targets: Array) -> Units:
        decisions = cut(rows.scores, self._cutoff()) if decisions_of_cells is None else decisions_of_cells[rows.cells]
        return Units(rows, decisions, labelled=targets != UNLABELLED)
