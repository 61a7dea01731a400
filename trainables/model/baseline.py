"""How a model did on the day it was trained, so that an audit can tell what has changed since. Of its first label.

It holds rounded shares and fitted coefficients, and no person's own value.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trainables.counts.aucs import ScorePairs, compare_aucs
from trainables.counts.intervals import Interval
from trainables.data.table import Array
from trainables.model.layers import logit, sigmoid
from trainables.records import Record, key

GROUP_ERROR = 0.7  # how far off a group may be before any label is seen: the standard deviation of a logit
_FEWEST_OF_EACH_OUTCOME = 20  # for an AUC


@dataclass(frozen=True)
class Ranking(Record):
    """How well the scores tell some people's outcomes apart."""

    auc: float = key("The area under the ROC curve.")
    interval: Interval = key("Its 95% interval.")
    promised: float = key("The AUC that their probabilities imply. It is low among people who are much alike.")


@dataclass(frozen=True, eq=False)
class Slices:
    """People who share a band of probability, a group and a decision. Each array has an entry for each such slice."""

    probabilities: Array  # their mean
    bands: Array
    memberships: Array  # slices × the baseline's `groups`, and last all other people
    selected: Array

    def terms(self, bands: int) -> Array:
        """What the logit of their outcome is regressed on. The first is the predicted logit, and the last is 1."""
        in_band = np.eye(bands)[self.bands]
        selected_members = self.memberships * self.selected[:, None]
        ones = np.ones(len(self.bands))
        return np.column_stack(
            [logit(self.probabilities), in_band, self.memberships, selected_members, self.selected, ones]
        )


@dataclass(frozen=True, kw_only=True)
class Baseline(Record):
    """A logistic regression of the known outcomes on `Slices.terms` gives the errors that the probabilities had."""

    rows: int = key("The people behind `shares`.")
    edges: tuple[float, ...] = key("The probabilities between the bands. Each belongs to the band above it.")
    shares: tuple[float, ...] = key("Of the people in each band.")
    labelled_rows: int = key("The outcomes behind the regression.")
    unseen_shares: tuple[float, ...] = key("Of each band: the people whom labels that were no sample passed over.")
    groups: tuple[int, ...] = key("The groups with terms of their own, by their positions among the model's.")
    group_shares: tuple[float, ...] = key("Of the labelled people in each, and last of all others.")
    coefficients: tuple[float, ...] = key("The posterior's mode.")
    spread: tuple[tuple[float, ...], ...] = key("The lower triangle of the Cholesky factor of its covariance.")
    ranking: Ranking | None = key("On the test rows, as on the card. Null if their outcomes are too few or no sample.")
    ranking_of_selected: Ranking | None = key("The same among those that the model selects.")

    def bands_of(self, probabilities: Array) -> Array:
        return bands_of(probabilities, self.edges)

    def expect(self, slices: Slices) -> tuple[Array, Array]:
        """Each slice's chance of a positive outcome if nothing has changed, and how far that may be off.

        The second is slices × independent errors, each of standard deviation one.
        """
        terms = slices.terms(len(self.shares))
        chances = sigmoid(terms @ np.array(self.coefficients))
        of_the_unseen = GROUP_ERROR * np.array(self.unseen_shares)[slices.bands]
        errors = np.column_stack([terms @ self._factor, of_the_unseen])
        return chances, (chances * (1 - chances))[:, None] * errors

    @cached_property
    def _factor(self) -> Array:
        return np.array([np.pad(row, (0, len(self.spread) - len(row))) for row in self.spread])


def bands_of(probabilities: Array, edges: tuple[float, ...]) -> Array:
    return np.searchsorted(edges, probabilities, side="right")


def places_among(groups: tuple[int, ...], codes: Array) -> Array:
    """The position of each group code in `groups`, or the one after the last."""
    places = np.full(len(codes), len(groups))
    for place, code in enumerate(groups):
        places[codes == code] = place
    return places


def rank(scores: Array, targets: Array, probabilities: Array, weights: Array, squares: Array) -> Ranking | None:
    """Of labelled rows, each of which may stand for several people."""
    for has_outcome in (targets == 0, targets == 1):
        total = weights[has_outcome].sum()
        if not total or total**2 < _FEWEST_OF_EACH_OUTCOME * squares[has_outcome].sum():
            return None
    twice = np.tile(scores, 2)
    both_outcomes = np.repeat([0, 1], len(scores))
    by_chance = np.concatenate([weights * (1 - probabilities), weights * probabilities])
    observed = compare_aucs([ScorePairs(scores, scores, targets, weights, squares)])
    promised = compare_aucs([ScorePairs(twice, twice, both_outcomes, by_chance)])
    if observed is None or promised is None:
        return None
    return Ranking(auc=observed.new.value, interval=observed.new.interval, promised=promised.new.value)
