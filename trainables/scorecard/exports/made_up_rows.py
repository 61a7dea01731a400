"""Rows to test an implementation on, with the model's answers. They are made from the card alone, and are nobody's."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from trainables.data.table import Array
from trainables.files.options import FileOptions
from trainables.files.text import TEXT, cell_text, spreadsheet_safe
from trainables.files.values import ValueParser
from trainables.model.decider import Decided
from trainables.model.layers import sigmoid
from trainables.model.points import Bins, Scorecard, Slope, number_text
from trainables.model.trained import Model
from trainables.scorecard.exports.points_table import csv_text
from trainables.scorecard.exports.reading import readings, unused_name

_DRAWS = 2_000  # mixtures of cells, among which those nearest to a cut-off are sought
_UNSEEN = "never seen before"

Probes = dict[str, str]  # a cell, and what it checks


def made_up_rows(model: Model, scorecard: Scorecard) -> str:
    """First a row on each side of each cut-off. Every other row is the first with one cell changed."""
    probes = _probes(model, scorecard)
    cases = _at_the_cutoffs(model, probes)
    _, first = cases[0]
    for name, of_column in probes.items():
        cases += [(f"{name}: {what}", first | {name: cell}) for cell, what in of_column.items()]
    rows = pd.DataFrame([row for _, row in cases], dtype=TEXT)
    answers = model.outputs(_decided(model, rows))
    # A number comes first, so that a reader takes no row for a note.
    number, checks, *answered = (unused_name(name, model.columns) for name in ("case", "checks", *answers))
    table = [[number, *model.columns, *answered, checks]]
    for place, (what, row) in enumerate(cases):
        table.append([str(place + 1), *row.values(), *(number_text(each[place]) for each in answers.values()), what])
    return csv_text(table)


def _probes(model: Model, scorecard: Scorecard) -> dict[str, Probes]:
    columns = readings(model)
    probes: dict[str, Probes] = {name: {} for name in columns}
    for card in scorecard.cards:
        if card.slope:
            probes[card.slope.column] |= _of_slope(card.slope)
        for bins in (each.bins for each in card.characteristics):
            probes[bins.column] |= _of_bins(bins)
    for name, reading in columns.items():
        probes[name] |= {"": "missing"} | dict.fromkeys(reading.markers, "declared missing")
    # The answers must be those of the cells as they are written.
    return {name: {spreadsheet_safe(cell): what for cell, what in each.items()} for name, each in probes.items()}


def _of_slope(slope: Slope) -> Iterator[tuple[str, str]]:
    for value in np.linspace(slope.worst, slope.best, 21):
        score = sigmoid(np.array(value)) if slope.log_odds else value
        yield _cell(float(f"{score:.6g}")), "a score"
    yield from ((_cell(end), "a certainty") for end in (0, 1) if slope.log_odds)
    yield from ((_cell(code), "a code") for code in slope.codes)


def _of_bins(bins: Bins) -> Iterator[tuple[str, str]]:
    if bins.yes_no:
        yield from (("0", "no"), ("1", "yes"))
    elif bins.edges == ():
        yield _cell(1), "any value"
    for edge in () if bins.yes_no else bins.edges or ():
        yield _cell(_just_under(edge)), "just under an edge"
        yield _cell(edge), "on an edge"
    yield from ((_cell(code), "a code") for code in bins.codes)
    for group in bins.categories or ():
        yield from ((word, "a category") for word in group)
    if bins.categories is not None:
        yield _UNSEEN, "an unseen category"


def _just_under(edge: float) -> float:
    """In the sixth digit, which even a narrow float keeps."""
    decimals = 5 - math.floor(math.log10(abs(edge) or 1))
    return round(edge - 10.0**-decimals, max(decimals, len(number_text(edge))))


def _cell(value: float) -> str:
    return cell_text(float(value))


def _at_the_cutoffs(model: Model, probes: dict[str, Probes]) -> list[tuple[str, dict[str, str]]]:
    random = np.random.default_rng(0)
    ordinary = {name: [cell for cell, what in each.items() if "missing" not in what] for name, each in probes.items()}
    drawn = {name: random.choice(np.array(cells or [""], object), _DRAWS) for name, cells in ordinary.items()}
    rows = pd.DataFrame(drawn, dtype=TEXT)
    decided = _decided(model, rows)
    cases = []
    for label, leads, decisions in zip(model.labels, decided.leads.T, decided.decisions.T, strict=True):
        for decision, side in ((1, "yes"), (0, "no")):
            if len(found := np.flatnonzero(decisions == decision)):
                nearest = found[np.abs(leads[found]).argmin()]
                cases.append((f"{label.name}: a near {side}", rows.iloc[nearest].to_dict()))
    return cases


def _decided(model: Model, rows: pd.DataFrame) -> Decided:
    cells: Array = model.reader(rows.columns).read(rows, ValueParser(rows, FileOptions(decimal="point")))[0]
    return model.decide(cells, None)
