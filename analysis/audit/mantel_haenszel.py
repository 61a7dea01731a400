"""One group against another over many strata, after Mantel and Haenszel (1959).

Under weights the cells are weighted sums, and a cell's variance is its sum of squared weights, as in a survey's
linearisation. Each formula is written so that equal weights give the textbook's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from trainables.counts.intervals import Interval, Proportion
from trainables.data.table import Array

_Z = NormalDist().inv_cdf(0.975)
_FEWEST_EXPECTED = 1  # people in each cell of a stratum; below that, Breslow and Day's test raises false alarms
_FEWEST_EXPECTED_UNDER_WEIGHTS = 5  # each cell's typical weight must be estimated too
_SMALL_STRATUM = 50  # people
_FEWEST_TO_TELL = 5  # strata with people in all four cells
_CROSSED = 1.25

Pairs = Sequence[tuple[Proportion, Proportion]]  # the group's and the reference's, in each stratum


@dataclass(frozen=True, eq=False)
class Fourfold:
    """A two-by-two table for each stratum.

    In the textbooks' letters, a and b are the group's selected and others, and c and d are the reference's.
    """

    cells: Array  # (a, b, c, d) × strata
    weights: Array  # of a typical person in each cell: Σw² / Σw

    @classmethod
    def of(cls, sums: Pairs, squares: Pairs | None = None) -> "Fourfold":
        """From counts, or from the sums of weights and of squared weights. Both groups must have people."""
        cells = _cells(sums)
        return cls(cells, np.ones_like(cells) if squares is None else _typical_weights(cells, _cells(squares)))

    def odds_ratio(self) -> float:
        """The group's odds over the reference's: Σ ad/n over Σ bc/n. It may be infinite, or NaN."""
        r, s = self._products()
        return _quotient(r.sum(), s.sum())

    def rate_ratio(self) -> float:
        """The same for the rates themselves (Greenland and Robins, 1985)."""
        a, b, c, d = self.cells
        n = a + b + c + d
        return _quotient((a * (c + d) / n).sum(), (c * (a + b) / n).sum())

    def interval(self) -> Interval | None:
        """Of the odds ratio, from the variance of its logarithm by Robins, Breslow and Greenland (1986)."""
        r, s = self._products()
        if not (r.any() and s.any()):
            return None
        p, q = self._dispersions()
        variance = p @ r / (2 * r.sum() ** 2) + (p @ s + q @ r) / (2 * r.sum() * s.sum()) + q @ s / (2 * s.sum() ** 2)
        factor = math.exp(min(_Z * math.sqrt(variance), 700))
        return self.odds_ratio() / factor, self.odds_ratio() * factor

    def p_value(self) -> float | None:
        """Cochran, Mantel and Haenszel's test of equal odds in every stratum, without a continuity correction.

        The variance is the hypergeometric one, rearranged so that it takes weights, and holds in strata of two people.
        """
        r, s = self._products()
        p, q = self._dispersions()
        people = np.maximum(self._people(), 2)
        variance = (((r - s) ** 2 + people * (q * r + p * s)) / (people - 1)).sum()
        if variance <= 0:
            return None
        deviations = abs((r - s).sum()) / math.sqrt(variance)
        return math.erfc(deviations / math.sqrt(2))

    def homogeneity_p_value(self) -> float | None:
        """Breslow and Day's test of one odds ratio for all strata, with Tarone's correction.

        Strata that are too thin for it are left out. None if fewer than two remain.
        """
        from scipy.special import chdtrc

        tables = self._without_thin_strata()
        odds_ratio = tables.odds_ratio()
        if tables.cells.shape[1] < 2 or not 0 < odds_ratio < math.inf:
            return None
        fitted = tables._fitted(odds_ratio)
        # To first order: how far each stratum's log odds ratio is from the pooled one, and how precise it is.
        residuals = (tables.cells[0] - fitted[0]) * (1 / fitted).sum(axis=0)
        precisions = 1 / (tables.weights / fitted).sum(axis=0)
        statistic = precisions @ (residuals - np.average(residuals, weights=precisions)) ** 2
        return float(chdtrc(len(residuals) - 1, statistic))

    def is_biased(self) -> bool:
        """Pooling is, in small strata, where one group's yeses were sampled at a rate of their own."""
        crossed = _crossed(self.weights[:, self.cells.all(axis=0)])
        if len(crossed) < _FEWEST_TO_TELL or np.median(self._people()) >= _SMALL_STRATUM:
            return False
        low, high = np.quantile(crossed, [0.1, 0.9])
        return bool(low > _CROSSED or high < 1 / _CROSSED)

    def _people(self) -> Array:
        """The effective size of each stratum."""
        return np.asarray((self.cells / self.weights).sum(axis=0))

    def _products(self) -> tuple[Array, Array]:
        """The textbooks' R and S."""
        a, b, c, d = self.cells
        n = a + b + c + d
        return a * d / n, b * c / n

    def _dispersions(self) -> tuple[Array, Array]:
        """The textbooks' P and Q: the variance of R over R, and the same for S."""
        a, b, c, d = self.cells
        of_a, of_b, of_c, of_d = self.weights
        n = a + b + c + d
        return (of_a * d + of_d * a) / n, (of_b * c + of_c * b) / n

    def _without_thin_strata(self) -> "Fourfold":
        a, b, c, d = self.cells
        margins = np.array([(a + b) * (a + c), (a + b) * (b + d), (c + d) * (a + c), (c + d) * (b + d)])
        expected_people = margins / (a + b + c + d) / self.weights
        has_equal_weights = np.isclose(self.weights / self.weights[0], 1).all(axis=0)
        fewest = np.where(has_equal_weights, _FEWEST_EXPECTED, _FEWEST_EXPECTED_UNDER_WEIGHTS)
        kept = expected_people.min(axis=0).round(9) >= fewest
        return Fourfold(self.cells[:, kept], self.weights[:, kept])

    def _fitted(self, odds_ratio: float) -> Array:
        """The cells with these margins and that odds ratio. Each a is the root of a quadratic."""
        a, b, c, d = self.cells
        linear = d - a + odds_ratio * (2 * a + b + c)
        constant = odds_ratio * (a + b) * (a + c)
        # This form of the root stays exact where the odds ratio is 1.
        shift = 2 * constant / (linear + np.sqrt(linear**2 + 4 * (1 - odds_ratio) * constant)) - a
        return np.array([a + shift, b - shift, c - shift, d + shift])


def _cells(pairs: Pairs) -> Array:
    rows = [(own.hits, own.trials - own.hits, other.hits, other.trials - other.hits) for own, other in pairs]
    return np.array(rows, float).reshape(-1, 4).T


def _typical_weights(cells: Array, squares: Array) -> Array:
    """An empty cell's is inferred from the other three, by how the four relate in the strata that have them all."""
    weights = np.divide(squares, cells, out=np.full_like(cells, np.nan), where=(cells > 0) & (squares > 0))
    a, b, c, d = weights
    crossed = _crossed(weights[:, ~np.isnan(weights).any(axis=0)])
    usual = np.median(crossed) if len(crossed) else 1
    inferred = np.array([usual * b * c / d, a * d / c / usual, a * d / b / usual, usual * b * c / a])
    weights = np.where(np.isnan(weights), inferred, weights)
    return np.where(np.isnan(weights), squares.sum(axis=0) / cells.sum(axis=0), weights)


def _crossed(weights: Array) -> Array:
    """The odds ratio of the four weights. It is 1 where they are a factor for the group times one for the decision."""
    a, b, c, d = weights
    return np.asarray(a * d / (b * c))


def _quotient(numerator: float, denominator: float) -> float:
    if denominator:
        return float(numerator / denominator)
    return math.inf if numerator else math.nan
