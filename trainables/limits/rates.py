"""The groups' rates on one label, and how far each pair of them lies from a bound."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from trainables.counts.intervals import Proportion
from trainables.counts.tallies import effective_trials
from trainables.data.table import Array
from trainables.limits.groups import Pairs
from trainables.limits.kinds import Bound, Kind

REGRESSION, WEIGHTED, KNOWN = "regression", "weighted", "known"  # the estimates for groups known by their chances


@dataclass(frozen=True, eq=False)
class Overlap:
    """How the rates of groups that share rows vary. Such a rate also varies with the other groups' decisions."""

    spreads: Array  # the variance of one trial; for a plain sample it would be rate · (1 − rate)
    correlations: Array  # groups × groups; 0 on the diagonal, and where two share no row

    @property
    def is_shared(self) -> Array:
        return np.asarray(self.correlations.any(axis=1))


@dataclass(frozen=True, eq=False)
class Rates:
    """Where groups are known by their chances, these are the regression's, which is the least precise estimate."""

    values: Array
    trials: Array  # the size of the plain sample whose rate would vary as much; 0 where too little is known
    amounts: Array  # how much of the people whom the rate counts each group holds
    overlap: Overlap | None = None
    beside: Mapping[str, "Rates"] = field(default_factory=dict)  # the other estimates that a claim needs, by name

    @classmethod
    def of(cls, groups: Sequence[Proportion]) -> "Rates":
        trials = np.array([each.trials for each in groups], float)
        return cls(np.array([each.value for each in groups]), trials, amounts=trials)

    @classmethod
    def of_shares(cls, totals: Array, hits: Array, squares: Array, hit_squares: Array) -> "Rates":
        """The last two are groups × groups: Σ squared weight · one share · the other, over all and over the hits."""
        values = (hits / np.where(totals > 0, totals, 1)).clip(0, 1)
        scatter = hit_squares * np.outer(1 - values, 1 - values) + (squares - hit_squares) * np.outer(values, values)
        own = squares.diagonal()
        # One more row on each side keeps the correlations defined where everyone gets the same decision.
        kish = totals.clip(0) ** 2 / np.where(own > 0, own, np.inf)
        prior = np.sqrt(1 / (kish + 4))
        scatter = scatter * np.outer(*[np.sqrt(kish) * prior] * 2) + squares * np.outer(prior, prior)
        deviations = np.sqrt(scatter.diagonal()).clip(1e-150)
        correlations = (scatter / np.outer(deviations, deviations)).clip(-1, 1) * ~np.eye(len(own), dtype=bool)
        overlap = Overlap(scatter.diagonal() / np.where(own > 0, own, np.inf), correlations)
        trials = np.where(overlap.is_shared, kish, effective_trials(values, totals, own, hit_squares.diagonal()))
        return cls(values, trials, totals.clip(0), overlap)

    @classmethod
    def joined(cls, parts: Sequence["Rates"]) -> "Rates":
        """The groups of each part in turn. Two parts' groups must never be compared."""
        if len(parts) == 1:
            return parts[0]
        overlap = None
        if any(each.overlap for each in parts):
            overlaps = [each._any_overlap for each in parts]
            correlations = block_diag(*(each.correlations for each in overlaps))
            overlap = Overlap(np.concatenate([each.spreads for each in overlaps]), correlations)
        names = dict.fromkeys(name for each in parts for name in each.beside)
        return cls(
            values=np.concatenate([each.values for each in parts]),
            trials=np.concatenate([each.trials for each in parts]),
            amounts=np.concatenate([each.amounts for each in parts]),
            overlap=overlap,
            beside={name: cls.joined([each.estimate(name) for each in parts]) for name in names},
        )

    def where(self, kept: Array, other: "Rates") -> "Rates":
        """With the other's in place of the attributes that this mask of the groups leaves out."""
        ours, theirs = self._any_overlap, other._any_overlap
        return Rates(
            values=np.where(kept, self.values, other.values),
            trials=np.where(kept, self.trials, other.trials),
            amounts=np.where(kept, self.amounts, other.amounts),
            overlap=Overlap(
                np.where(kept, ours.spreads, theirs.spreads), np.where(kept, ours.correlations, theirs.correlations)
            ),
        )

    @property
    def _any_overlap(self) -> Overlap:
        return self.overlap or Overlap(self.values * (1 - self.values), np.zeros((len(self.values),) * 2))

    def estimate(self, name: str) -> "Rates":
        """One estimate by itself."""
        return replace(self.beside.get(name, self), beside={})

    def doubting(self, untold: Array | float) -> "Rates":
        """`untold` is the share of each group of whose rate nothing is known. It counts as a single trial."""
        return replace(self, trials=self.trials / (1 + self.trials * untold**2))

    @property
    def overall(self) -> float:
        return float(self.values @ self.amounts / max(self.amounts.sum(), 1e-12))

    @property
    def variances(self) -> Array:
        """With one more row on each side (Agresti and Caffo, 2000). Infinite where too little is known."""
        smoothed = (self.values * self.trials + 1) / (self.trials + 2)
        variances = smoothed * (1 - smoothed) / (self.trials + 2)
        if self.overlap:
            variances = np.where(self.overlap.is_shared, self.overlap.spreads / self.trials.clip(1e-9), variances)
        return np.where(self.trials > 0, variances, np.inf)

    def at_parity(self) -> "Rates":
        values = np.full(len(self.values), self.overall)
        overlap = self.overlap and replace(self.overlap, spreads=values * (1 - values))
        return replace(self, values=values, overlap=overlap, beside={})

    def excesses(self, pairs: Pairs, bound: Bound) -> Array:
        """For each pair, how far the first's rate lies above what the second's allows."""
        return np.asarray(bound.factor * self.values[pairs.first] - self.values[pairs.second] - bound.allowance)

    def errors(self, pairs: Pairs, bound: Bound) -> Array:
        """The standard errors of those excesses. For a ratio this is Fieller's (1954) linear form."""
        variances = self.variances
        return self.joint_errors(pairs, bound.factor**2 * variances[pairs.first], variances[pairs.second])

    def joint_errors(self, pairs: Pairs, first: Array, second: Array) -> Array:
        """For each pair, the standard error of a difference whose two sides have these variances."""
        variances = first + second
        if self.overlap:
            correlations = self.overlap.correlations[pairs.first, pairs.second]
            variances = variances - 2 * correlations * np.sqrt(np.where(np.isfinite(variances), first * second, 0))
        return np.asarray(np.sqrt(variances.clip(0)))


def measured(labels: Sequence[Rates], pairs: Pairs, kind: Kind) -> float:
    """The largest gap, or the smallest ratio, of any pair on any label, by any estimate."""
    figures = [1.0 if kind.is_ratio else 0.0]
    for rates in (each for of_label in labels for each in (of_label, *of_label.beside.values())):
        present = pairs.among(rates.amounts > 0)
        first, second = rates.values[present.first], rates.values[present.second]
        if kind.is_ratio:
            figures.append((second[first > 0] / first[first > 0]).min(initial=1))
        else:
            figures.append((first - second).max(initial=0))
    return float(min(figures) if kind.is_ratio else max(figures))
