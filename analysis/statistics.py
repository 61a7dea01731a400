"""Summaries over seeds. Each knows how to show itself."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import bootstrap

from trainables.judging.intervals import wilson


@dataclass(frozen=True)
class Mean:
    mean: float
    deviation: float | None  # the sample's; None for one seed

    def __str__(self) -> str:
        return f"{self.mean:.3f}" + ("" if self.deviation is None else f" ± {self.deviation:.3f}")


@dataclass(frozen=True)
class Difference:
    mean: float
    low: float | None
    high: float | None
    pairs: int

    def __str__(self) -> str:
        return f"{self.mean:+.3f}" + ("" if self.low is None else f" ({self.low:+.3f}, {self.high:+.3f})")


@dataclass(frozen=True)
class Rate:
    count: int
    total: int
    rate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.count}/{self.total} = {self.rate:.0%} ({100 * self.low:.0f}–{self.high:.0%})"


@dataclass(frozen=True)
class Span:
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:.3f}–{self.high:.3f}"


def mean_of(values: pd.Series) -> Mean | None:
    return Mean(float(values.mean()), float(values.std()) if len(values) > 1 else None) if len(values) else None


def paired(first: pd.Series, second: pd.Series) -> Difference | None:
    """First minus second on the seeds that both have, with a 95% percentile bootstrap interval."""
    differences = (first - second).dropna().to_numpy()
    if len(differences) < 3:  # two pairs can be resampled in only three ways
        return Difference(float(differences.mean()), None, None, len(differences)) if len(differences) else None
    resampled = bootstrap((differences,), np.mean, n_resamples=5000, method="percentile", rng=np.random.default_rng(0))
    low, high = resampled.confidence_interval
    return Difference(float(differences.mean()), float(low), float(high), len(differences))


def rate_of(flags: pd.Series) -> Rate | None:
    count, total = int(flags.sum()), len(flags)
    return Rate(count, total, count / total, *wilson(count, total)) if total else None
