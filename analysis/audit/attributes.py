"""Counting the groups that are known by their chances, for the judge that training uses too."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.audit.counting import PEOPLE, Counted, Grouping, amounts
from analysis.audit.tape import chances_key
from trainables.counts.chances import ChanceCells, chance_sums
from trainables.data.chances import ChanceColumns
from trainables.data.group_options import Source
from trainables.data.table import Array
from trainables.limits.chance_record import ChanceReport
from trainables.limits.chances import CountedChances


def count_chances(counted: Counted, chances: ChanceColumns, strata: Array | None = None) -> ChanceCells:
    """Each of the audit's cells becomes two, one for each decision. `strata` is as for `Units.squares`."""
    size = 2 * len(counted.targets)
    if (of_cells := counted.chance_sums.get(chances.attribute)) is not None:
        holds_people = counted.sums[:, :, PEOPLE].ravel() > 0
        sums = np.repeat(of_cells, 2, axis=0) * holds_people[:, None, None, None]
    else:
        sums = _from_tape(counted, chances, strata)
    true_groups = counted.true_groups.get(chances.attribute)
    return ChanceCells(
        sums=sums[:, :3],
        decisions=np.arange(size) % 2,
        targets=np.repeat(counted.targets, 2),
        known=np.full(size, -1) if true_groups is None else np.repeat(true_groups, 2),
        crossed=np.zeros(size, int),
        labelled_sums=sums[:, [0, 1, 3]] if counted.units else None,
    )


def _from_tape(counted: Counted, chances: ChanceColumns, strata: Array | None) -> Array:
    """With units, a fourth amount holds the squares that figures on outcomes take."""
    by_unit = counted.units.row_squares(strata) if counted.units else None
    sums = np.zeros(1)
    for block in counted.tape:
        decisions = counted.decide(block)
        row_amounts = amounts(block.counts * (decisions >= 0), block.weights)
        if by_unit:
            row_amounts[-1:] = [each[block.span] * (decisions >= 0) for each in by_unit]
        cells = 2 * block.cells + (decisions == 1)
        values = block.figures[chances_key(chances.attribute)]
        sums = sums + chance_sums(cells, 2 * len(counted.targets), values, row_amounts)
    return sums


def divided(
    source: Source, groupings: Sequence[Grouping], counts: Sequence[ChanceCells], kept: Sequence[Array] | None = None
) -> CountedChances:
    """Each argument has an entry for each label. `groupings` are by the source's sure columns, if it has any."""
    names = groupings[0].groups.names if source.columns else ()
    labels = {}
    for place, (grouping, cells) in enumerate(zip(groupings, counts, strict=True)):
        if source.columns:
            cells = replace(cells, crossed=np.repeat(np.where(grouping.places < len(names), grouping.places, -1), 2))
        if kept:
            rows = np.repeat(kept[place], 2)
            cells = replace(cells, **{name: each[rows] for name, each in vars(cells).items() if each is not None})
        labels[grouping.counted.label] = cells
    return CountedChances(source, labels, names)


def alone(reports: Sequence[ChanceReport] | None) -> list[ChanceReport]:
    """Each attribute's own report, without that of its intersections with the sure columns."""
    by_columns = {each.columns: each for each in reversed(reports or ())}
    return list(by_columns.values())[::-1]
