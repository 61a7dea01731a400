"""The groups' rates on one label, and how far each pair of them lies from a bound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trainables.counts.intervals import Proportion
from trainables.data.table import Array
from trainables.limits.groups import Pairs
from trainables.limits.kinds import Bound, Kind


@dataclass(frozen=True, eq=False)
class Rates:
    values: Array
    trials: Array  # the size of the plain sample whose rate would vary as much; 0 where too little is known
    amounts: Array  # how much of the people whom the rate counts each group holds

    @classmethod
    def of(cls, groups: Sequence[Proportion]) -> "Rates":
        trials = np.array([each.trials for each in groups], float)
        return cls(np.array([each.value for each in groups]), trials, amounts=trials)

    @property
    def overall(self) -> float:
        return float(self.values @ self.amounts / max(self.amounts.sum(), 1e-12))

    @property
    def variances(self) -> Array:
        """With one more row on each side (Agresti and Caffo, 2000). Infinite where too little is known."""
        smoothed = (self.values * self.trials + 1) / (self.trials + 2)
        return np.where(self.trials > 0, smoothed * (1 - smoothed) / (self.trials + 2), np.inf)

    def at_parity(self) -> "Rates":
        return replace(self, values=np.full(len(self.values), self.overall))

    def excesses(self, pairs: Pairs, bound: Bound) -> Array:
        """For each pair, how far the first's rate lies above what the second's allows."""
        return np.asarray(bound.factor * self.values[pairs.first] - self.values[pairs.second] - bound.allowance)

    def errors(self, pairs: Pairs, bound: Bound) -> Array:
        """The standard errors of those excesses. For a ratio this is Fieller's (1954) linear form."""
        variances = self.variances
        return np.asarray(np.sqrt(bound.factor**2 * variances[pairs.first] + variances[pairs.second]))


def measured(labels: Sequence[Rates], pairs: Pairs, kind: Kind) -> float:
    """The largest gap, or the smallest ratio, of any pair on any label."""
    figures = [1.0 if kind.is_ratio else 0.0]
    for rates in labels:
        present = pairs.among(rates.amounts > 0)
        first, second = rates.values[present.first], rates.values[present.second]
        if kind.is_ratio:
            figures.append((second[first > 0] / first[first > 0]).min(initial=1))
        else:
            figures.append((first - second).max(initial=0))
    return float(min(figures) if kind.is_ratio else max(figures))
