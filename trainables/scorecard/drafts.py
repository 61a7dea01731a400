"""From a problem and its teacher to each label's design, and to the problem with the designs' columns alone."""

from dataclasses import dataclass, replace

import numpy as np

from trainables.config import RunConfig
from trainables.data.encoder import Encoder
from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import relative_weights
from trainables.model.layers import sigmoid
from trainables.model.points import Bins, Direction, PointScale, Slope
from trainables.networks import ScorecardSettings
from trainables.problem.directions import declared_directions
from trainables.problem.prepared import Problem
from trainables.scorecard.adjusting import with_current_score
from trainables.scorecard.binning import fine_bins
from trainables.scorecard.design import Design, Shape, Taught
from trainables.scorecard.drafting import contradicts, draft

_MOST_ROWS = 20_000  # a hundred parameters learn no more from more soft labels
_MOST_CELLS = 3_000_000  # while the columns are still to be chosen
_FEWEST_ROWS = 4_000


@dataclass(frozen=True, eq=False)
class Drafts:
    problem: Problem  # its features are the columns of the cards
    settings: ScorecardSettings
    rows: Array  # those whose soft labels the cards learn
    shapes: tuple[tuple[Shape, ...], ...]  # for each label
    slope: Slope | None
    declared: dict[str, Direction]
    contradicted: tuple[tuple[str, ...], ...]  # for each label
    left_out: dict[str, str]

    @property
    def scale(self) -> PointScale:
        return scale_of(self.settings)

    def designs(self) -> list[Design]:
        return [
            Design(_taught(self.problem, self.rows, at), shapes, self.slope) for at, shapes in enumerate(self.shapes)
        ]

    def with_shapes(self, shapes: tuple[tuple[Shape, ...], ...]) -> "Drafts":
        kept = {shape.bins.column for of_label in shapes for shape in of_label}
        kept |= {self.slope.column} if self.slope else set()
        table, features = self.problem.table, self.problem.encoder.features
        places = [place for place, column in enumerate(table.columns) if column.name in kept]
        narrow = table.with_columns(tuple(table.columns[at] for at in places), table.cells[:, places], table.notices)
        problem = replace(self.problem, table=narrow, encoder=Encoder(tuple(features[at] for at in places)))
        dropped = {column.name: "adds too little" for column in table.columns if column.name not in kept}
        return replace(self, problem=problem, shapes=shapes, left_out=dropped | self.left_out)


def scale_of(settings: ScorecardSettings) -> PointScale:
    return PointScale(settings.points - settings.to_double * float(np.log2(settings.odds)), settings.to_double)


def make_drafts(problem: Problem, config: RunConfig, settings: ScorecardSettings) -> Drafts:
    declared = declared_directions(problem.table, settings)
    features = problem.table.columns
    problem, slope = with_current_score(problem)
    assert problem.soft_labels  # a scorecard's backbone is the blend
    shuffled = np.random.default_rng([config.seed, 11]).permutation(problem.soft_labels.rows)[:_MOST_ROWS]
    rows = np.sort(shuffled[: max(_MOST_CELLS // len(features), _FEWEST_ROWS)])
    columns = fine_bins(problem.encoder, problem.table.cells[rows], config.data.min_category_rows)
    columns = [bins for bins in columns if not slope or bins.column != slope.column]

    most_columns = settings.most_columns(adjusting=False)  # an adjusting card picks its few from these later
    shapes, contradicted = [], []
    for label in range(len(problem.prevalence)):
        found = draft(_taught(problem, rows, label), columns, declared, most_columns, settings.bins, scale_of(settings))
        shapes.append(tuple(found))
        contradicted.append(_contradicted(problem, label, found, columns, declared))
    left_out = {each.name: "is a date or a time" for each in features if each.kind in ("date", "time")}
    drafts = Drafts(problem, settings, np.sort(shuffled), (), slope, declared, tuple(contradicted), left_out)
    return drafts.with_shapes(tuple(shapes))


def _contradicted(
    problem: Problem, label: int, shapes: list[Shape], columns: list[Bins], declared: dict[str, Direction]
) -> tuple[str, ...]:
    directed = [bins for bins in columns if declared.get(bins.column) in ("rising", "falling")]
    if not directed or problem.soft_labels is None:
        return ()
    rows = problem.soft_labels.cross_fitted_rows
    rows = rows[problem.table.targets[rows, label] != UNLABELLED][:_MOST_ROWS]
    labelled = _rows_as_taught(problem, rows, problem.table.targets[rows, label].astype(float))
    return tuple(bins.column for bins in directed if contradicts(labelled, shapes, bins, declared[bins.column]))


def _taught(problem: Problem, rows: Array, label: int) -> Taught:
    assert problem.soft_labels
    logits = problem.soft_labels.logits[np.searchsorted(problem.soft_labels.rows, rows), label]
    return _rows_as_taught(problem, rows, sigmoid(logits.astype(float)))


def _rows_as_taught(problem: Problem, rows: Array, chances: Array) -> Taught:
    weights = relative_weights(problem.table.weights, rows)
    weights = np.ones(len(rows)) if weights is None else weights.astype(float)
    return Taught(problem.encoder, np.asfortranarray(problem.table.cells[rows]), chances, weights)
