"""Each column's part in a scorecard's decision. It is exact: the points lost against the column's best bin."""

import numpy as np

from trainables.data.table import Array
from trainables.model.decider import Decider
from trainables.model.deeplift import Explained
from trainables.model.points import Scorecard


class PointsLost:
    """As a network's `Explainer`, in points. The reference is a row with the best bin in every column."""

    def __init__(self, model: Decider, scorecard: Scorecard, labels: slice = slice(None)) -> None:
        self._model = model
        self._cards = scorecard.cards[labels]
        best_totals = [card.base + sum(most for _, most in card.spans().values()) for card in self._cards]
        self.reference_leads: Array = best_totals - scorecard.passing_points(model.rule.cutoffs)[labels]

    def explain(self, cells: Array, group_codes: Array | None, only_rejected: bool = False) -> Explained:
        model = self._model
        found = np.zeros((len(self._cards), len(model.columns), len(cells)))
        for of_label, card in zip(found, self._cards, strict=True):
            spans = card.spans()
            for column, points in card.by_column(model.encoder, cells).items():
                of_label[model.columns.index(column)] = points - spans[column][1]
        return Explained(model.decide(cells, group_codes), found.transpose(0, 2, 1))


def points_at_stake(model: Decider, scorecard: Scorecard, label: int) -> Array:
    """For each of `model.columns`: how far its best bin lies above its worst."""
    spans = scorecard.cards[label].spans()
    return np.array([np.ptp(spans.get(column, 0)) for column in model.columns], float)
