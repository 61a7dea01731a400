"""One group against another over many strata, after Mantel and Haenszel (1959)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from trainables.counts.intervals import Interval, Proportion
from trainables.data.table import Array

_Z = NormalDist().inv_cdf(0.975)
_FEWEST_EXPECTED = 1  # in each cell of a stratum; below that, Breslow and Day's test raises false alarms


@dataclass(frozen=True, eq=False)
class Fourfold:
    """A two-by-two table for each stratum, in the textbooks' letters."""

    a: Array  # the group's selected
    b: Array  # the group's others
    c: Array  # the reference's selected
    d: Array  # the reference's others

    @classmethod
    def of(cls, pairs: Sequence[tuple[Proportion, Proportion]]) -> "Fourfold":
        """From the group's rate and the reference's in each stratum. Both must have people."""
        return cls(
            a=np.array([group.hits for group, _ in pairs], float),
            b=np.array([group.trials - group.hits for group, _ in pairs], float),
            c=np.array([reference.hits for _, reference in pairs], float),
            d=np.array([reference.trials - reference.hits for _, reference in pairs], float),
        )

    @property
    def n(self) -> Array:
        return np.asarray(self.a + self.b + self.c + self.d)

    def odds_ratio(self) -> float:
        """The group's odds over the reference's: Σ ad/n over Σ bc/n. It may be infinite, or NaN."""
        return _quotient((self.a * self.d / self.n).sum(), (self.b * self.c / self.n).sum())

    def rate_ratio(self) -> float:
        """The same for the rates themselves (Greenland and Robins, 1985)."""
        of_group = self.a * (self.c + self.d) / self.n
        of_reference = self.c * (self.a + self.b) / self.n
        return _quotient(of_group.sum(), of_reference.sum())

    def interval(self) -> Interval | None:
        """Of the odds ratio, from the variance of its logarithm by Robins, Breslow and Greenland (1986)."""
        r = self.a * self.d / self.n
        s = self.b * self.c / self.n
        if not (r.any() and s.any()):
            return None
        p = (self.a + self.d) / self.n
        q = (self.b + self.c) / self.n
        variance = p @ r / (2 * r.sum() ** 2) + (p @ s + q @ r) / (2 * r.sum() * s.sum()) + q @ s / (2 * s.sum() ** 2)
        factor = math.exp(min(_Z * math.sqrt(variance), 700))
        return self.odds_ratio() / factor, self.odds_ratio() * factor

    def p_value(self) -> float | None:
        """Cochran, Mantel and Haenszel's test of equal odds in every stratum, without a continuity correction."""
        group = self.a + self.b
        selected = self.a + self.c
        expected = group * selected / self.n
        variance = (expected * (self.c + self.d) * (self.b + self.d) / (self.n * (self.n - 1))).sum()
        if variance <= 0:
            return None
        deviations = abs((self.a - expected).sum()) / math.sqrt(variance)
        return math.erfc(deviations / math.sqrt(2))

    def homogeneity_p_value(self) -> float | None:
        """Breslow and Day's test of one odds ratio for all strata, with Tarone's correction.

        Strata that are too thin for it are left out. None if fewer than two remain.
        """
        from scipy.special import chdtrc

        tables = self._without_thin_strata()
        odds_ratio = tables.odds_ratio()
        if len(tables.a) < 2 or not 0 < odds_ratio < math.inf:
            return None
        fitted = tables._fitted(odds_ratio)
        variances = 1 / (1 / fitted.a + 1 / fitted.b + 1 / fitted.c + 1 / fitted.d)
        residuals = tables.a - fitted.a
        statistic = (residuals**2 / variances).sum() - residuals.sum() ** 2 / variances.sum()
        return float(chdtrc(len(residuals) - 1, max(statistic, 0)))

    def _without_thin_strata(self) -> "Fourfold":
        smaller_group = np.minimum(self.a + self.b, self.c + self.d)
        rarer_decision = np.minimum(self.a + self.c, self.b + self.d)
        kept = smaller_group * rarer_decision / self.n >= _FEWEST_EXPECTED
        return Fourfold(a=self.a[kept], b=self.b[kept], c=self.c[kept], d=self.d[kept])

    def _fitted(self, odds_ratio: float) -> "Fourfold":
        """The tables with these margins and that odds ratio. Each `a` is the root of a quadratic."""
        group = self.a + self.b
        selected = self.a + self.c
        linear = self.d - self.a + odds_ratio * (group + selected)
        constant = odds_ratio * group * selected
        # This form of the root stays exact where the odds ratio is 1.
        a = 2 * constant / (linear + np.sqrt(linear**2 + 4 * (1 - odds_ratio) * constant))
        return Fourfold(a=a, b=group - a, c=selected - a, d=self.d - self.a + a)


def _quotient(numerator: float, denominator: float) -> float:
    if denominator:
        return float(numerator / denominator)
    return math.inf if numerator else math.nan
