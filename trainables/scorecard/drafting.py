"""The card without a limit: which columns it has, which way each points, and where its bins end."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from trainables.data.table import Array
from trainables.model.layers import sigmoid
from trainables.model.points import Bins, Direction, PointScale
from trainables.scorecard.binning import merged
from trainables.scorecard.design import Anchor, Design, Shape, Taught
from trainables.scorecard.fitting import fit

_ALIKE_POINTS = 1.5  # bins nearer than this are not worth a line of their own
_LEAST_SPREAD_POINTS = 0.3  # nor is such a column
_KEPT_EACH_ROUND = 0.75  # columns that say the same share their points, so they are dropped a few at a time
_CLEAR_CONTRADICTION = 2.33  # standard errors: one declared direction in a hundred that is flat would be doubted


def draft(
    taught: Taught,
    columns: Sequence[Bins],
    declared: Mapping[str, Direction],
    most_columns: int,
    most_bins: int,
    scale: PointScale,
) -> list[Shape]:
    """The strongest column comes first."""
    design = Design(taught, [Shape(bins, declared.get(bins.column)) for bins in columns])
    shapes = _with_directions(design, fit(design))
    while True:
        design = Design(taught, shapes)
        parameters = fit(design)
        if len(shapes) <= most_columns:
            break
        fewer = max(min(int(_KEPT_EACH_ROUND * len(shapes)), 2 * most_columns), most_columns)
        shapes = strongest(design, parameters, fewer, scale)

    # A bin matters as far as the people in it are in doubt.
    masses = design.bin_totals(taught.weights * taught.chances * (1 - taught.chances))
    alike = _ALIKE_POINTS / scale.per_logit
    columns_now = zip(shapes, design.bin_logits(parameters), masses, strict=True)
    shapes = [replace(each, bins=merged(each.bins, logits, own, most_bins, alike)) for each, logits, own in columns_now]
    design = Design(taught, shapes)
    parameters = fit(design)
    anchored = map(_with_anchors, shapes, design.bin_logits(parameters), design.bin_totals(taught.weights))
    by_column = {shape.bins.column: shape for shape in anchored}
    return [by_column[shape.bins.column] for shape in strongest(design, parameters, most_columns, scale)]


def strongest(design: Design, parameters: Array, most: int, scale: PointScale) -> list[Shape]:
    """At least one, and none that makes no difference."""
    spreads = design.spreads(parameters) * scale.per_logit
    count = np.clip(np.count_nonzero(spreads >= _LEAST_SPREAD_POINTS), 1, most)
    return [design.shapes[place] for place in np.argsort(-spreads, kind="stable")[:count]]


def contradicts(labelled: Taught, shapes: Sequence[Shape], column: Bins, direction: Direction) -> bool:
    """Whether true labels clearly go against a direction, beside the card's other columns. It is a score test."""
    others = Design(labelled, [shape for shape in shapes if shape.bins.column != column.column])
    logits = others.logits(fit(others))
    chances, ranges = sigmoid(logits), column.of(labelled.encoder, labelled.cells)
    weights = labelled.weights * (ranges < column.ranges)
    curvatures = weights * chances * (1 - chances)
    known = np.column_stack([np.ones(len(logits)), logits])
    explained = np.linalg.lstsq(known * np.sqrt(curvatures)[:, None], ranges * np.sqrt(curvatures), rcond=None)[0]
    trend = ranges - known @ explained
    score = (weights * trend) @ (labelled.chances - chances) * (1 if direction == "rising" else -1)
    return bool(score < -_CLEAR_CONTRADICTION * np.sqrt((weights * curvatures) @ trend**2) - 1e-9)


def _with_directions(design: Design, parameters: Array) -> list[Shape]:
    """A number that has none gets the one that loses least of its free shape."""
    shapes = []
    masses = design.bin_totals(design.taught.weights)
    for shape, logits, of_bins in zip(design.shapes, design.bin_logits(parameters), masses, strict=True):
        ranges = shape.bins.ranges
        if ranges and shape.direction is None:
            rising, falling = (_misfit(logits[:ranges], of_bins[:ranges], increasing) for increasing in (True, False))
            shape = replace(shape, direction="rising" if rising <= falling else "falling")
        shapes.append(shape)
    return shapes


def _with_anchors(shape: Shape, logits: Array, rows: Array) -> Shape:
    """Codes and missing values keep their place among a directed number's ranges. "Never late" must stay the best."""
    if shape.direction not in ("rising", "falling"):
        return shape
    of_ranges, anchors = logits[: shape.bins.ranges], []
    worst, best = (0, len(of_ranges) - 1)[:: 1 if shape.direction == "rising" else -1]
    for place in range(len(of_ranges), len(logits)):
        if not rows[place]:
            continue
        if logits[place] >= of_ranges[best]:
            anchors.append(Anchor(place, best, 0, np.inf))
        elif logits[place] <= of_ranges[worst]:
            anchors.append(Anchor(place, worst, -np.inf, 0))
        else:
            nearest = int(np.abs(of_ranges - logits[place]).argmin())
            distance = float(logits[place] - of_ranges[nearest])
            anchors.append(Anchor(place, nearest, min(distance, 0), max(distance, 0)))
    return replace(shape, anchors=tuple(anchors))


def _misfit(logits: Array, masses: Array, increasing: bool) -> float:
    monotone = isotonic_regression(logits, weights=masses + 1e-9, increasing=increasing).x
    return float(masses @ (logits - monotone) ** 2)
