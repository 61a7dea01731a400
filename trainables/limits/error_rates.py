"""Error rates from few labels, by prediction-powered inference (Angelopoulos and others, 2023).

Every row counts as positive by its probability. The labelled rows then add what those probabilities got wrong, so the
rate is unbiased however poor they are, and its variance is mostly that of this correction.
"""

from dataclasses import dataclass

from scipy.sparse import hstack
from scipy.special import expit, logit

from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import squared_by_unit
from trainables.limits.kinds import Whom
from trainables.limits.people import Counting, People

OFFSET_PRECISION = 20.0  # a group's offset is believed halfway once it has some hundred labels
LIKELY_BIAS = 0.03  # how far the probabilities alone are expected to misjudge a group's error rate
_FEWEST_LABELS = 10  # of the class that a rate counts; with fewer, a group's standard error cannot be trusted


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What is known of some people's outcomes. The arrays are rows × labels."""

    probabilities: Array  # of those people
    labelled: People  # rows with labels, weighted by how much each label counts
    targets: Array
    labelled_probabilities: Array  # which have not seen those labels
    share_of_labels: float = 1.0  # of all the table's


def error_counting(people: People, outcomes: Outcomes, label: int, whom: Whom, shrunk: bool) -> Counting:
    """Over the people, and then the labelled rows.

    `shrunk` draws the rates toward what the probabilities alone say. That aims better, but is no basis for a verdict.
    """
    labelled = outcomes.labelled
    everyone, checked = people.members, labelled.members  # from here on, an array has a value for each of their cells
    targets = outcomes.targets[:, label]
    label_weights = labelled.weights * (targets != UNLABELLED)
    if label_weights.any():
        label_weights = label_weights / label_weights[label_weights > 0].mean()
    label_squares = squared_by_unit(label_weights, labelled.units)[checked.rows]
    label_weights, counted = label_weights[checked.rows], targets[checked.rows] == whom.outcome
    weights = people.weights[everyone.rows]
    chances = whom.chance(outcomes.probabilities[everyone.rows, label])
    checked_chances = whom.chance(outcomes.labelled_probabilities[checked.rows, label])

    # The features may not show the group, so each group's logits move by one Newton step toward its own labels.
    errors = checked.totals(label_weights * (counted - checked_chances))
    curvatures = checked.square_totals(label_weights * checked_chances * (1 - checked_chances))
    offsets = errors / (curvatures + OFFSET_PRECISION)
    chances = expit(logit(chances) + offsets[everyone.groups])
    residuals = counted - expit(logit(checked_chances) + offsets[checked.groups])

    sizes = everyone.totals(weights)
    scales = (sizes / checked.totals(label_weights).clip(1e-12))[checked.groups]
    corrections = scales * label_weights * residuals
    # A few residuals may all be small by luck, so each is averaged with the one that we expect in its group.
    expected_squares = everyone.square_totals(weights * chances * (1 - chances))
    expected_squares /= everyone.square_totals(weights).clip(1e-12)
    correction_squares = scales**2 * label_squares * (residuals**2 + expected_squares[checked.groups]) / 2
    if shrunk:
        expected_counts = everyone.totals(weights * chances).clip(1e-12)
        noise = checked.square_totals(correction_squares) / (4 * expected_counts**2)
        corrections *= (LIKELY_BIAS**2 / (LIKELY_BIAS**2 + noise))[checked.groups]

    predicted = people.counting(weights * chances, people.squares[everyone.rows] * chances**2)
    corrected = labelled.counting(corrections, correction_squares)
    return Counting(
        amounts=hstack([predicted.amounts, corrected.amounts], format="csr"),
        squares=hstack([predicted.squares, corrected.squares], format="csr"),
        unknown=checked.totals(counted * (label_weights > 0)) < _FEWEST_LABELS,
    )
