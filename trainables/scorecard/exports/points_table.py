"""The points as a table that a spreadsheet or a program can read: a row for each range, code and category."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from trainables.files.text import spreadsheet_safe
from trainables.model.points import MISSING, OTHER, Characteristic, Scorecard, Slope, number_text
from trainables.model.trained import Model
from trainables.scorecard.exports.reading import Reading, readings

_HEADER = ("label", "column", "kind", "from", "under", "value", "points")

_Row = tuple[str, str, str, str, float]  # from "kind" on


def points_table(model: Model, scorecard: Scorecard) -> str:
    columns, passing = readings(model), scorecard.passing_points(model.rule.cutoffs)
    table: list[Sequence[str]] = [_HEADER]
    for label, card, cutoff in zip(model.labels, scorecard.cards, passing, strict=True):
        rows: list[tuple[str, _Row]] = [("", ("base", "", "", "", card.base))]
        if slope := card.slope:
            rows += [(slope.column, row) for row in _of_slope(columns[slope.column], slope)]
        for each in card.characteristics:
            rows += [(each.bins.column, row) for row in _of_characteristic(columns[each.bins.column], each)]
        rows.append(("", ("cut-off", "", "", "", cutoff)))
        table += [(label.name, column, *row[:-1], number_text(row[-1])) for column, row in rows]
    return csv_text(table)


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(spreadsheet_safe, row) for row in rows)
    return text.getvalue()


def _of_slope(reading: Reading, slope: Slope) -> Iterator[_Row]:
    yield "per unit of log-odds" if slope.log_odds else "per unit", "", "", "", slope.points_per_unit
    usual = round(slope.points_per_unit * slope.usual, 10)
    yield from (("code", "", "", number_text(code), usual) for code in slope.codes)
    yield from _of_missing(reading, usual)


def _of_characteristic(reading: Reading, characteristic: Characteristic) -> Iterator[_Row]:
    bins, points = characteristic.bins, iter(characteristic.points)
    if bins.edges is not None:
        meanings = bins.titles if bins.yes_no and bins.edges else [""] * bins.ranges
        for ends, meaning in zip(pairwise(["", *map(number_text, bins.edges), ""]), meanings, strict=False):
            yield "range", *ends, meaning, next(points)
    for code in bins.codes:
        yield "code", "", "", number_text(code), next(points)
    if bins.categories is not None:
        for group, of_group in zip(bins.categories, points, strict=False):
            yield from (("category", "", "", word, of_group) for word in group)
        yield OTHER, "", "", "", next(points)
    yield from _of_missing(reading, next(points))


def _of_missing(reading: Reading, points: float) -> Iterator[_Row]:
    return ((MISSING, "", "", value, points) for value in ("", *reading.markers))
