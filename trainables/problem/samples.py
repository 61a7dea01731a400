"""From a table's rows to the pools that a limit is set on and confirmed by."""

from dataclasses import dataclass

import numpy as np

from trainables.conclusions.group_network import GroupChances
from trainables.data.split import sample_of_each_group
from trainables.data.table import NO_GROUP, UNLABELLED, Array, Table
from trainables.data.weighting import of_rows, squared_by_unit
from trainables.limits.kinds import TRUE_POSITIVE_RATE, Limit
from trainables.limits.pool import Counting, Pool
from trainables.model.layers import logit, sigmoid
from trainables.problem.prepared import Problem
from trainables.problem.scoring import Scorer

_MOST_VALUES = 4_000_000  # rows × groups
_FEWEST_ROWS_KEPT = 300  # of a group, however many groups there are
_MOST_STEERED_ROWS_OF_A_GROUP = 10_000
OFFSET_PRECISION = 20.0  # a group's offset is believed halfway once it has some hundred labels
LIKELY_BIAS = 0.03  # how far the probabilities alone are expected to misjudge a group's error rate
_FEWEST_LABELS = 10  # of the class that a rate counts; with fewer, a group's standard error cannot be trusted


@dataclass(frozen=True, eq=False)
class Sample:
    """Small groups whole, and enough of the large ones."""

    rows: Array
    weights: Array  # how much of the pool each row stands for
    squares: Array

    @classmethod
    def of(cls, table: Table, rows: Array, most_of_a_group: int, seed: int) -> "Sample":
        if table.weights is not None and table.weights[rows].any():
            rows = rows[table.weights[rows] > 0]
        most = int(np.clip(_MOST_VALUES // len(table.groups.names) ** 2, _FEWEST_ROWS_KEPT, most_of_a_group))
        ungrouped = rows[table.group_codes[rows] == NO_GROUP]
        kept = np.concatenate([sample_of_each_group(table, rows, most, seed), ungrouped[:: len(ungrouped) // most + 1]])
        places = table.group_codes + 1
        weights = np.bincount(places[rows])[places[kept]] / np.bincount(places[kept])[places[kept]]
        if table.weights is not None:
            weights = weights * table.weights[kept]
        return cls(kept, weights, squared_by_unit(weights, of_rows(table.persons, kept)))


def build_pools(scorer: Scorer, sample: Sample, groups: GroupChances, limit: Limit, shrunk: bool) -> list[Pool]:
    """One for each label. For error rates, the checked rows follow the sample's, with a weight of zero.

    `shrunk` draws those rates toward what the probabilities alone say. That aims better, but is no basis for a verdict.
    """
    table, rows = scorer.problem.table, sample.rows
    scores, weights, squares = scorer.scores(rows), sample.weights, sample.squares
    error_rates: list[dict[str, Counting]] = [{} for _ in table.labels]
    if limit.needs_labels:
        probabilities = scorer.probabilities(rows)
        for label, of_label in enumerate(error_rates):
            for rate in (bound.kind.rate for bound in limit.bounds):
                of_label[rate] = _error_counting(scorer, sample, probabilities[:, label], label, rate, shrunk)
        checked = scorer.checked
        rows, scores = np.concatenate([rows, checked.rows]), np.vstack([scores, checked.scores])
        weights, squares = np.pad(weights, (0, len(checked.rows))), np.pad(squares, (0, len(checked.rows)))
    selection = Counting(table.group_codes[rows], len(table.groups.names), weights, squares)
    chances = np.asfortranarray(groups.of_unseen(rows))
    return [Pool(scores[:, label].copy(), chances, selection, error_rates[label]) for label in range(scores.shape[1])]


def _error_counting(
    scorer: Scorer, sample: Sample, probabilities: Array, label: int, rate: str, shrunk: bool
) -> Counting:
    """Prediction-powered inference (Angelopoulos and others, 2023).

    Every row counts as positive by its probability. The labelled rows then add what those probabilities got wrong, so
    the rate is unbiased however poor they are, and its variance is mostly that of this correction.
    """
    problem, table, checked = scorer.problem, scorer.problem.table, scorer.checked
    groups = len(table.groups.names)
    places = table.group_codes[sample.rows] + 1
    checked_places = table.group_codes[checked.rows] + 1

    def by_group(values: Array, at: Array) -> Array:
        return np.bincount(at, values, groups + 1)

    targets = table.targets[checked.rows, label]
    counted = targets == 1
    checked_probabilities = checked.probabilities[:, label]
    if rate != TRUE_POSITIVE_RATE:
        counted, probabilities, checked_probabilities = targets == 0, 1 - probabilities, 1 - checked_probabilities
    label_weights = (targets != UNLABELLED).astype(float)
    if problem.label_weights is not None:
        label_weights *= problem.label_weights[checked.rows]
    label_weights /= max(label_weights[label_weights > 0].mean(), 1e-12) if label_weights.any() else 1

    # The features may not show the group, so each group's logits move by one Newton step toward its own labels.
    errors = by_group(label_weights * (counted - checked_probabilities), checked_places)
    curvatures = by_group(label_weights * checked_probabilities * (1 - checked_probabilities), checked_places)
    offsets = errors / (curvatures + OFFSET_PRECISION)
    probabilities = sigmoid(logit(probabilities) + offsets[places])
    residuals = counted - sigmoid(logit(checked_probabilities) + offsets[checked_places])

    sizes = by_group(sample.weights, places)
    stands_for = label_weights * (sizes / by_group(label_weights, checked_places).clip(1e-12))[checked_places]
    # A few residuals may all be small by luck, so each is averaged with the one that we expect in its group.
    expected_squares = by_group(sample.weights * probabilities * (1 - probabilities), places) / sizes.clip(1e-12)
    residual_squares = (residuals**2 + expected_squares[checked_places]) / 2
    correction_squares = squared_by_unit(stands_for, of_rows(table.persons, checked.rows)) * residual_squares
    corrections = stands_for * residuals
    if shrunk:
        expected_counts = by_group(sample.weights * probabilities, places).clip(1e-12)
        noise = by_group(correction_squares, checked_places) / (4 * expected_counts**2)
        corrections *= (LIKELY_BIAS**2 / (LIKELY_BIAS**2 + noise))[checked_places]
    return Counting(
        codes=np.concatenate([places, checked_places]) - 1,
        groups=groups,
        amounts=np.concatenate([sample.weights * probabilities, corrections]),
        squares=np.concatenate([sample.squares * probabilities**2, correction_squares]),
        unknown=by_group(counted * (label_weights > 0), checked_places)[1:] < _FEWEST_LABELS,
    )


def held_out_sample(problem: Problem, seed: int) -> Sample:
    """Rows that the network never sees. Steering reads them in every epoch, so there are fewer."""
    rows = problem.split.validation if problem.held_out is None else problem.held_out
    return Sample.of(problem.table, rows, _MOST_STEERED_ROWS_OF_A_GROUP, seed)
