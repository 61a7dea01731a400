"""One label's rows, as the search for a rule reads them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trainables.data.table import Array
from trainables.limits.kinds import Limit
from trainables.limits.people import Counting
from trainables.limits.sample import Sample, Scored


@dataclass(frozen=True, eq=False)
class Pool:
    sample: Sample
    scores: Array
    chances: Array  # rows × groups
    weights: Array
    countings: tuple[Counting, ...]  # one for each bound of the limit

    @classmethod
    def of(cls, sample: Sample, scored: Scored, limit: Limit, label: int, shrunk: bool) -> "Pool":
        chances = np.zeros((len(scored.scores), 0)) if scored.chances is None else scored.chances
        countings = sample.countings(limit, label, shrunk)
        return cls(sample, scored.scores[:, label].copy(), np.asfortranarray(chances), sample.weights, countings)

    @cached_property
    def shares(self) -> Array:
        """Bounds × groups: each group's share of those whom the bound counts."""
        totals = np.stack([counting.totals for counting in self.countings])
        return np.asarray((totals / totals.sum(axis=1, keepdims=True).clip(1e-12)).clip(1e-9))

    @cached_property
    def chance_products(self) -> list[Array]:
        """For each bound, groups × groups: the mean product of two groups' chances, among those whom it counts."""
        products = []
        for counting in self.countings:
            amounts = counting.amounts.sum(axis=0) * (self.weights > 0)
            of_groups = [(chances * amounts) @ self.chances for chances in self.chances.T]
            products.append(np.array(of_groups) / max(amounts.sum(), 1e-12))
        return products
