"""The model in use, row by row: a column of its decisions or scores, or an exported champion."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from analysis.audit.counting import PEOPLE, Cells, amounts, cut
from analysis.audit.question import Columns, Question
from analysis.audit.rows import AuditRows, as_scores_are_read
from analysis.audit.spool import Spool
from analysis.audit.tape import CURRENT, Block, Tape
from analysis.audit.yes_no import read_decisions
from trainables.data.codes import CodeFinder
from trainables.data.columns import read_numbers
from trainables.data.current import holds_decisions
from trainables.data.roles import CurrentRole
from trainables.data.table import UNLABELLED, Array
from trainables.errors import InputError
from trainables.files.values import ValueParser

if TYPE_CHECKING:
    from trainables.model.trained import Model

_DECISION = "current decision"
_FEWEST_CODE_ROWS = 3


@dataclass(frozen=True)
class Understood:
    """What the model in use says of the rows on a tape."""

    name: str
    decide: Callable[[Block], Array]  # 0, 1, or negative for none
    merits: Callable[[Block], Array] | None  # higher is nearer a yes; None if it gave only decisions
    warnings: list[str] = field(default_factory=list)


class Rival(Protocol):
    def read(self, chunk: pd.DataFrame, counts: Array, weights: Array) -> dict[str, Array]:
        """The figures to keep on the tape."""

    def understood(self, tape: Tape) -> Understood:
        """After the last chunk."""


def rival_of(question: Question, columns: Columns, source: AuditRows) -> Rival | None:
    if question.champion and question.model:
        name = question.audited_champion and question.audited_champion.folder
        return _Champion(question.champion, question.model, name or "the first model", source)
    if question.current_role and columns.current:
        quota = question.limit.quota if question.limit else None
        return _Column(question.current_role, columns.current.name, columns.current.positives, quota, source.parser)
    return None


class _Champion:
    def __init__(self, model: "Model", challenger: "Model", name: str, source: AuditRows) -> None:
        self._model, self._name, self._parser = model, name, source.parser
        self._reader = model.reader(source.columns)
        self._warnings = list(model.cautions)
        wanted = challenger.labels[0]
        self._label = next((place for place, each in enumerate(model.labels) if each.name == wanted.name), 0)
        own = model.labels[self._label]
        if own.block == wanted.block and own.positive != wanted.positive and len(model.labels) == 1:
            raise InputError(
                f"A yes of the first model means '{own.block}={own.positive}', and one of the second "
                f"'{wanted.block}={wanted.positive}'. Compare two models that decide the same."
            )
        if own.name != wanted.name:
            self._warnings.append(f"Its decisions on '{own.name}' are compared with those on '{wanted.name}'.")

    def read(self, chunk: pd.DataFrame, counts: Array, weights: Array) -> dict[str, Array]:
        decided = self._model.decide(*self._reader.read(chunk, self._parser))
        return {CURRENT: decided.scores[:, self._label], _DECISION: decided.decisions[:, self._label]}

    def understood(self, tape: Tape) -> Understood:
        warnings = [*self._warnings, *self._reader.notices()]
        return Understood(
            self._name, lambda block: block.figures[_DECISION], lambda block: block.figures[CURRENT], warnings
        )


class _Column:
    """Its first values tell whether it holds decisions or scores."""

    def __init__(
        self, role: CurrentRole, name: str, positives: tuple[str, ...], quota: float | None, parser: ValueParser
    ) -> None:
        self._role, self._name, self._positives, self._quota, self._parser = role, name, positives, quota, parser
        self._direction = -1 if role.lower_is_better else 1
        self._threshold = role.threshold
        self._holds_decisions: bool | None = None
        self._values = Cells()  # of decisions; the tape then holds each row's place among them
        self._codes = CodeFinder(_FEWEST_CODE_ROWS)  # of scores

    def read(self, chunk: pd.DataFrame, counts: Array, weights: Array) -> dict[str, Array]:
        column = chunk[self._name]
        if self._holds_decisions is None:
            if column.isna().all():
                return {CURRENT: np.full(len(column), np.nan)}
            self._holds_decisions = holds_decisions(column, self._parser, self._role, bool(self._positives))
            if not self._holds_decisions and self._threshold is None and self._quota is None:
                raise InputError(
                    f"--current '{self._name}' holds scores, which need their cut-off. Add --current-threshold X, or "
                    f"a quota with --select. If they are decisions, name the yes, as in --current '{self._name}=VALUE'."
                )
        if self._holds_decisions:
            return {CURRENT: self._values.add([column], amounts(counts, weights)).astype(float)}
        scores = read_numbers(column, self._parser)
        self._codes.add(scores)
        self._threshold = as_scores_are_read(self._role.threshold, column)
        return {CURRENT: scores}

    def understood(self, tape: Tape) -> Understood:
        return self._decisions() if self._holds_decisions else self._scores(tape)

    def _decisions(self) -> Understood:
        (values,) = self._values.columns()
        decisions, warnings = read_decisions(values, self._positives, self._values.sums[:, PEOPLE], "--current")

        def decide(block: Block) -> Array:
            places = np.nan_to_num(block.figures[CURRENT], nan=-1).astype(np.intp)
            return np.asarray(np.append(decisions, UNLABELLED)[places])

        return Understood(self._name, decide, None, warnings)

    def _scores(self, tape: Tape) -> Understood:
        """As in training, a code such as -999 is no score."""
        codes = self._codes.codes()

        def merits(block: Block) -> Array:
            scores = block.figures[CURRENT]
            return np.where(np.isin(scores, [code.value for code in codes]), np.nan, self._direction * scores)

        if self._threshold is None:
            cutoff = _quota_cutoff(tape, merits, self._quota or 0)
        else:
            cutoff = self._direction * self._threshold
        warnings = []
        if codes:
            warnings.append(
                f"'{self._name}' holds what looks like a code for no value in {sum(code.rows for code in codes):,} "
                "rows, which are taken to have no score."
            )
        return Understood(self._name, lambda block: cut(merits(block), cutoff), merits, warnings)


def _quota_cutoff(tape: Tape, merits: Callable[[Block], Array], quota: float) -> float:
    """It selects as much of the quota as ties allow, or else the best alone."""
    total, best = 0.0, -np.inf
    with closing(Spool()) as spool:
        for block in tape:
            values, weights = merits(block), block.counts * block.weights
            spool.add(values, block.cells, weights, np.ones(len(values)))
            total += weights[~np.isnan(values)].sum()
            best = np.fmax.reduce(values, initial=best)
        if not total:
            return np.inf
        (best_refused,) = spool.at_ranks(np.array([total * (1 - quota) * (1 - 1e-12)]))
    return float(min(np.nextafter(best_refused, np.inf), best))
