"""Summaries over seeds. Each knows how to show itself."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from trainables.counts.intervals import wilson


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
class RunShare:
    count: int
    total: int
    rate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.count}/{self.total} = {self.rate:.0%} ({100 * self.low:.0f}–{self.high:.0%})"


@dataclass(frozen=True)
class NoShare:
    """A share of no runs. It has a `RunShare`'s keys, so that scripts can read both alike."""

    count: int = 0
    total: int = 0
    rate: None = None
    low: None = None
    high: None = None

    def __str__(self) -> str:
        return "0/0"


@dataclass(frozen=True)
class Span:
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:.3f}–{self.high:.3f}"


def mean_of(values: pd.Series) -> Mean | None:
    if len(values) == 0:
        return None
    numbers = values.to_numpy()
    deviation = float(numbers.std(ddof=1)) if len(numbers) > 1 else None
    return Mean(float(numbers.mean()), deviation)


def paired(first: pd.Series, second: pd.Series) -> Difference | None:
    """First minus second on the seeds that both have, with Student's 95% interval."""
    return estimate((first - second).dropna())


def estimate(values: pd.Series) -> Difference | None:
    """The mean, with Student's 95% interval."""
    differences = values.to_numpy()
    pairs = len(differences)
    if pairs == 0:
        return None
    mean = float(differences.mean())
    if pairs == 1:
        return Difference(mean, low=None, high=None, pairs=1)
    half_width = float(stdtrit(pairs - 1, 0.975) * differences.std(ddof=1) / np.sqrt(pairs))
    return Difference(mean, low=mean - half_width, high=mean + half_width, pairs=pairs)


def rate_of(flags: pd.Series) -> RunShare | None:
    """With Wilson's 95% interval."""
    total = len(flags)
    if total == 0:
        return None
    count = int(flags.sum())
    low, high = wilson(count, total)
    return RunShare(count, total, count / total, low, high)
