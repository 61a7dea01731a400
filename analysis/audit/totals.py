"""The margins of a table of counts: values such as 'Total', whose rows count other rows' people again."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.audit.counting import distinct_rows
from analysis.audit.question import Columns
from analysis.audit.rows import counts_and_weights, in_chunks
from trainables.data.table import Array
from trainables.files.text import TEXT, value_key
from trainables.files.values import ValueParser

_TOTAL = (
    r"\W*((.+ )?(sub-?)?totals?|totals? .+|all|all (persons|people|groups|ages|races|sexes|genders|applicants)|overall|"
    r"both sexes|sum|summe|gesamt\w*|insgesamt|ensemble|totaa?le?|suma)\W*"
)
_MOST_CELLS = 5_000_000  # of a table that is held in memory to be summed up
_MOST_CELLS_OF_WEIGHTS = 200_000  # a larger table with weights is one of people
_MOST_TRIED = 5  # values of one column
_COMMON = 0.2  # of all counts; a total holds half, or less where some margins are missing
_ROUNDED = 0.02  # a published total may fall this far short of its parts
_SUPPRESSED = 0.25  # or exceed them by this, where small or unknown categories are not listed
_BEYOND_CHANCE = 200  # the odds against a real value's counts being the sum of the others'


@dataclass(frozen=True, eq=False)
class _Value:
    """One value of a column, beside the others, in each *cell*: a combination of the other columns that are audited."""

    column: str
    text: str | None  # None for a blank, which is how SQL marks a total
    is_named_total: bool
    rows: Array  # the mask of those that hold it
    beside_others: Array  # of those, the ones in a cell that holds another value too
    own: Array  # its count in each such cell
    others: Array  # the sum of the other values' counts
    runner_up: Array  # the count of the commonest of them

    def __str__(self) -> str:
        return f"{'A blank' if self.text is None else repr(self.text)} in '{self.column}'"

    def is_total(self) -> bool:
        """A word for a total need only come near the sum. Any other value must equal it, beyond coincidence."""
        if self.is_named_total:
            return self._is_near_the_sum()
        # With the others in the same proportions in every cell, an even design gives such sums too.
        return self._is_the_sum() and bool(np.ptp(self.runner_up / self.own) > 1e-9)

    def is_suspect(self) -> bool:
        return len(self.own) > 0 and (self.is_named_total or self._is_the_sum())

    def _is_near_the_sum(self) -> bool:
        is_enough = (self.own >= (1 - _ROUNDED) * self.others).all()
        return bool(is_enough and 0 < self.own.sum() <= (1 + _SUPPRESSED) * self.others.sum())

    def _is_the_sum(self) -> bool:
        if self.beside_others.sum() >= (~self.rows).sum():  # a total takes fewer rows than its parts
            return False
        log_odds = np.log(np.maximum(4 * np.pi * self.own, 1)).sum() / 2  # against Poisson counts that tie everywhere
        return bool(log_odds > np.log(_BEYOND_CHANCE) and np.allclose(self.own, self.others, rtol=1e-9, atol=0))


class TotalsFilter:
    """Leaves the totals out of a table's chunks. Its attributes fill as those are read."""

    def __init__(self, columns: Columns, parser: ValueParser) -> None:
        self._columns = columns
        self._parser = parser
        self.warnings: list[str] = []
        self.left_out: list[pd.DataFrame] = []
        self.overruled: set[str] = set()  # columns in which --categorical kept what would be a total

    def people(self, chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        chunks = iter(chunks)
        if (self._columns.count or self._columns.weight) and not self._columns.unit:
            held: list[pd.DataFrame] = []
            room = _MOST_CELLS if self._columns.count else _MOST_CELLS_OF_WEIGHTS
            while room >= 0 and (chunk := next(chunks, None)) is not None:
                held.append(chunk)
                room -= chunk.size
            yield from in_chunks(self._checked(pd.concat(held), is_whole=room >= 0))
        yield from chunks

    def _checked(self, table: pd.DataFrame, is_whole: bool) -> pd.DataFrame:
        """One total at a time, since the margins of a rolled-up table add up only once the finer ones are gone."""
        counts = np.multiply(*counts_and_weights(table, self._columns, self._parser))
        while is_whole and (total := self._next_total(table, counts)):
            rows = total.rows if total.column in self._columns.audited else total.beside_others
            self.warnings.append(
                f"{total} is a total: its counts are the sum of the others'. Its rows were left out. "
                f"If they are people of their own, add --categorical '{total.column}'."
            )
            self.left_out.append(table[rows])
            table = table[~rows]
            counts = counts[~rows]
        self.warnings += [
            f"{each} may be a total, but its counts do not prove that, so they count as people. "
            "If it is one, remove its rows."
            for each in self._candidates(table, counts)
            if each.is_suspect() and not self._is_overruled(each)
        ]
        return table

    def _next_total(self, table: pd.DataFrame, counts: Array) -> _Value | None:
        totals = (each for each in self._candidates(table, counts) if each.is_total())
        return next((each for each in totals if not self._is_overruled(each)), None)

    def _is_overruled(self, value: _Value) -> bool:
        """What the user has declared holds: a value that is a yes, or a column of real categories."""
        if value.column in self._columns.categorical:
            self.overruled.add(value.column)
            return True
        return value_key(value.text or "") in map(value_key, self._columns.yes_values(value.column))

    def _candidates(self, table: pd.DataFrame, counts: Array) -> Iterator[_Value]:
        """A total in a column that is not audited doubles every count, so those are searched too, last."""
        audited = self._columns.audited
        for name in dict.fromkeys([*audited, *table.columns]):
            if name not in (self._columns.count, self._columns.weight):
                yield from _values(table, counts, name, [other for other in audited if other != name])


def _values(table: pd.DataFrame, counts: Array, name: str, others: Sequence[str]) -> Iterator[_Value]:
    """Those with a word for a total, and those that are common enough to be the sum of the rest."""
    codes, values = pd.factorize(table[name], use_na_sentinel=False)
    is_named = np.zeros(len(values), bool)
    if not pd.api.types.is_numeric_dtype(values):
        is_named = np.asarray(values.astype(TEXT).str.fullmatch(_TOTAL, case=False, na=False), bool)
    sums = np.bincount(codes, counts)
    is_common = (sums >= _COMMON * sums.sum()) & (len(values) > 2)
    commonest_first = np.argsort(-sums, kind="stable")
    places = commonest_first[(is_named | is_common)[commonest_first]][:_MOST_TRIED]
    if len(values) < 2 or not len(places):
        return
    _, cells = distinct_rows(table[list(others)])
    for place in places:
        rows = codes == place
        runner_up = codes == commonest_first[commonest_first != place][0]
        own, of_others, of_runner_up = (np.bincount(cells, counts * each) for each in (rows, ~rows, runner_up))
        shared = (own > 0) & (of_others > 0)
        yield _Value(
            column=name,
            text=None if pd.isna(values[place]) else str(values[place]).strip() or None,
            is_named_total=bool(is_named[place]),
            rows=rows,
            beside_others=rows & shared[cells],
            own=own[shared],
            others=of_others[shared],
            runner_up=of_runner_up[shared],
        )
