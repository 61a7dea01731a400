"""The audited decisions beside those of the model in use, on the people who have both."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from analysis.audit.comparing import compare, why_void
from analysis.audit.counting import Counted, Grouping
from analysis.audit.current import Understood
from analysis.audit.question import Columns, Question
from analysis.audit.tape import PROBABILITY, SCORE, Block
from trainables.counts.aucs import ScorePairs, compare_aucs
from trainables.counts.swaps import count_swaps
from trainables.data.groups import name_apart
from trainables.data.table import UNLABELLED, Array
from trainables.errors import InputError
from trainables.results import comparison, current
from trainables.results.comparison import Compared


def beside_current(question: Question, columns: Columns, counted: Counted, rival: Understood) -> current.Comparison:
    theirs = counted.recounted(_where_decided(rival.decide, counted.decide))
    ours = counted.recounted(_where_decided(counted.decide, rival.decide))
    if not ours.people.any():
        raise InputError(f"No row has both a decision and a value of --current '{rival.name}'. Check the column.")
    columns = replace(columns, reference={})  # these rows may lack it, and no figure here has one
    sides = compare([theirs], columns), compare([ours], columns)
    void = why_void(sides[0], recorded=True)
    of_cells = _count(theirs, ours)
    pairs = _Pairs(ours, rival.merits) if rival.merits and not question.decision else None

    def by(grouping: Grouping) -> Compared:
        swaps, labelled = (_by_group(grouping, each) for each in of_cells)
        return Compared(counted.label, grouping.groups.names, swaps, labelled)

    audited = question.audited_model
    compared = replace(
        by(sides[0].groupings[-1]),
        aucs=compare_aucs(pairs) if pairs else None,
        threshold=audited.threshold if audited else None,
        rows_left_out=round(counted.people.sum() - ours.people.sum()) + counted.undecided,
        outcomes_are_void=bool(void),
        names=(rival.name, (audited and audited.folder) or counted.label),
        limits=(sides[0].verdict(question.limit, void), sides[1].verdict(question.limit, void)),
        attributes=(sides[0].attributes, sides[1].attributes),
    )
    found = comparison.compare(compared)
    swaps = found.swaps if columns.sensitive else ()
    if len(sides[0].sources) > 1:
        alone = [each for each in sides[0].groupings if len(each.groups.columns) == 1]
        swaps = tuple(
            replace(group, group=name_apart(each.groups.columns[0], group.group or "(no group)"))
            for each in alone
            for group in comparison.compare(by(each)).swaps
        )
    return replace(found, swaps=swaps)


def _where_decided(decide: Callable[[Block], Array], other: Callable[[Block], Array]) -> Callable[[Block], Array]:
    return lambda block: np.where(other(block) < 0, UNLABELLED, decide(block))


def _count(theirs: Counted, ours: Counted) -> list[Array]:
    """`count_swaps` for each cell: with the squares that rates of selection take, and with those of outcomes."""
    by_unit = ours.units.row_squares() if ours.units else (None, None)
    sums = [np.zeros(1), np.zeros(1)]
    for block in ours.tape:
        rows = theirs.decide(block), ours.decide(block), ours.targets[block.cells], block.cells
        for place, squares in enumerate(by_unit):
            sums[place] = sums[place] + count_swaps(
                *rows,
                len(ours.targets),
                weights=block.weights,
                squares=None if squares is None else squares[block.span],
                people=block.counts,
                chances=block.figures.get(PROBABILITY),
            )
    return [each[:-1] for each in sums]


def _by_group(grouping: Grouping, of_cells: Array) -> Array:
    sums = np.zeros((len(grouping.groups.names) + 1, *of_cells.shape[1:]))
    np.add.at(sums, grouping.places, of_cells)
    return sums


@dataclass(frozen=True)
class _Pairs:
    """Both scores of each row, as often as they are asked for."""

    ours: Counted
    merits: Callable[[Block], Array]

    def __iter__(self) -> Iterator[ScorePairs]:
        by_unit = self.ours.units.row_squares()[1] if self.ours.units else None
        for block in self.ours.tape:
            weights = block.counts * block.weights
            squares = weights * block.weights if by_unit is None else by_unit[block.span]
            yield ScorePairs(self.merits(block), block.figures[SCORE], self.ours.targets[block.cells], weights, squares)
