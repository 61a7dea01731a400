"""Cutting a column into bins: first many, with round edges, and then a few, by merging those that score alike."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trainables.data.encoder import Encoder
from trainables.data.table import Array
from trainables.data.yes_no import SPELLINGS
from trainables.model.points import Bins

# The shares of the rows below each candidate edge. The tails have more, since rare values often tell the most.
_LEVELS = np.array([0, 0.01, 0.025, 0.05, *np.linspace(0.1, 0.9, 13), 0.95, 0.975, 0.99, 1])
_MOST_CODES = 5
_LEEWAY = 0.45  # how far an edge may move toward the next, to be rounder


def fine_bins(encoder: Encoder, cells: Array, fewest_rows: int) -> list[Bins]:
    """For each column but dates and times. New applicants would all lie beyond a date's last edge."""
    found: dict[str, Bins] = {}
    for feature, values in zip(encoder.features, cells.T, strict=True):
        column = feature.column
        if column.kind == "number":
            quantities = values[~np.isnan(values) & ~np.isin(values, feature.sentinels)]
            below_zero = _codes_below_zero(quantities, fewest_rows)
            edges = _round_edges(quantities[~np.isin(quantities, below_zero)], fewest_rows)
            yes_no = column.notation in SPELLINGS and edges == (1.0,)
            found[column.name] = Bins(
                column.name, edges, tuple(map(_as_code, (*feature.sentinels, *below_zero))), yes_no=yes_no
            )
        elif column.kind == "category" or (column.kind == "status" and column.name in found):
            words = tuple((column.categories[code],) for code in feature.kept)
            found[column.name] = replace(found.get(column.name, Bins(column.name)), categories=words)
    return list(found.values())


def merged(bins: Bins, logits: Array, masses: Array, most: int, alike: float) -> Bins:
    """At most so many ranges, and twice as many groups of categories. Ranges within `alike` of each other become one.

    Categories that score alike stay apart while there is room, as a limit may need to part them.
    """
    if bins.edges:
        runs = _runs(logits[: bins.ranges], masses[: bins.ranges], most, alike)
        bins_edges = tuple(bins.edges[run[0] - 1] for run in runs[1:])
    else:
        bins_edges = bins.edges  # type: ignore[assignment]
    categories = bins.categories
    if categories:
        own = slice(bins.first_category, bins.first_category + len(categories))
        order = np.argsort(logits[own], kind="stable")
        runs = _runs(logits[own][order], masses[own][order], 2 * most, alike=0)
        categories = tuple(tuple(sorted(word for at in order[run] for word in categories[at])) for run in runs)
    return replace(bins, edges=bins_edges, categories=categories)


def _runs(logits: Array, masses: Array, most: int, alike: float) -> list[list[int]]:
    """Neighbours are merged one pair at a time, where it loses least (Ward, 1963)."""
    runs = [[place] for place in range(len(logits))]
    logits, masses = logits.copy(), masses + 1e-9
    while len(runs) > 1:
        steps = np.abs(np.diff(logits))
        losses = steps**2 * masses[:-1] * masses[1:] / (masses[:-1] + masses[1:])
        if len(runs) <= most:
            losses[steps >= alike] = np.inf
        at = int(losses.argmin())
        if losses[at] == np.inf:
            break
        logits[at] = np.average(logits[at : at + 2], weights=masses[at : at + 2])
        masses[at] += masses[at + 1]
        logits, masses = np.delete(logits, at + 1), np.delete(masses, at + 1)
        runs[at] += runs.pop(at + 1)
    return runs


def _codes_below_zero(quantities: Array, fewest_rows: int) -> list[float]:
    """A few common whole numbers that a gap parts from 0, as the -7, -8 and -9 of credit bureaus."""
    values, counts = np.unique(quantities, return_counts=True)
    negative = values[values < 0]
    if not 0 < len(negative) <= _MOST_CODES < len(values) - len(negative):
        return []
    usual_step = np.median(np.diff(values[len(negative) :]))
    is_apart = values[len(negative)] - negative[-1] > max(2 * usual_step, 1)
    are_common = (counts[: len(negative)] >= fewest_rows).all()
    return negative.tolist() if is_apart and are_common and (negative % 1 == 0).all() else []


def _round_edges(quantities: Array, fewest_rows: int) -> tuple[float, ...]:
    values, counts = np.unique(quantities, return_counts=True)
    if len(values) < 2:
        return ()
    below = counts.cumsum()[:-1] / len(quantities)  # at the cut after each value
    candidates = set()
    for before, level, after in zip(_LEVELS, _LEVELS[1:], _LEVELS[2:], strict=False):
        near = (below >= level - _LEEWAY * (level - before)) & (below <= level + _LEEWAY * (after - level))
        nearest = int(np.abs(below - level).argmin())
        first, last = np.flatnonzero(near)[[0, -1]] if near.any() else (nearest, nearest)
        candidates.add(_roundest(*map(_as_written, values[[first, last + 1, nearest + 1]])))

    edges, rows_below = [], 0
    for edge in sorted(candidates):
        rows = int(counts[values < values.dtype.type(edge)].sum())
        if min(rows - rows_below, len(quantities) - rows) >= fewest_rows:
            edges.append(edge)
            rows_below = rows
    return tuple(edges)


def _roundest(above: float, up_to: float, near: float) -> float:
    for unit, decimals in _units(max(abs(above), abs(up_to))):
        middle = math.floor(near / unit)
        multiples = [round(count * unit, decimals) + 0.0 for count in (middle - 1, middle, middle + 1)]
        if inside := [each for each in multiples if above < each <= up_to]:
            return min(inside, key=lambda each: abs(each - near))
    return up_to


def _units(size: float) -> Iterator[tuple[float, int]]:
    """10, 5, 1, 0.5 and so on, each with its decimals, down to what single precision tells apart."""
    largest = math.ceil(math.log10(size))
    for power in range(largest, largest - 8, -1):
        yield 10.0**power, -power
        yield 10.0**power / 2, 1 - power


def _as_code(value: float) -> float:
    """Single precision turns 99999999 into 100000000, and it is likelier that the cell held one digit repeated."""
    digits = len(str(int(abs(value))))
    runs = (math.copysign(int(digit * count), value) for digit in "987654321" for count in (digits, max(digits - 1, 1)))
    return next((run for run in runs if np.float32(run) == np.float32(value)), _as_written(value))


def _as_written(value: float) -> float:
    """The decimal that a cell in single precision came from."""
    return float(str(np.float32(value)))
