"""Each group's scores: where they lie, what every cut-off would do, and what outcomes follow them."""

import math
from dataclasses import dataclass

from trainables.counts.intervals import Interval
from trainables.records import Record, key


@dataclass(frozen=True)
class Band(Record):
    """A group's people whose scores lie in one range."""

    share: float = key("Their share of the group.")
    labelled_rows: int = key("Those whose outcome is known.")
    mean_score: float | None = key("The mean score of those.")
    outcome_rate: float | None = key("The share of those whose outcome was positive: the group's calibration.")
    interval: Interval | None = key("Its 95% interval.")


@dataclass(frozen=True)
class GroupScores(Record):
    """One group's scores. Under --weight, every figure but the counts is weighted."""

    name: str = key("The group's name.")
    columns: tuple[str, ...] = key("The sensitive columns that make the group.")
    rows: int = key("Its people with a score.")
    small: bool = key("As in `groups`.")
    reference: str | None = key("The name of the group that it is compared with, as in `groups`.")
    mean: float = key("Its mean score.")
    standard_deviation: float | None = key("Of its scores. Null for one person.")
    standardised_mean_difference: float | None = key(
        "Cohen's d: its mean minus the reference's, over their pooled standard deviation."
    )
    impact_ratios: tuple[float | None, ...] = key("At each of `cutoffs`: its selection rate over the reference's.")
    bands: tuple[Band, ...] = key("One for each range that `band_edges` marks off, the worst scores first.")


@dataclass(frozen=True)
class Scores(Record):
    """What a score adds: that of --score, or of a model's first label."""

    name: str = key("The column or the label.")
    lower_is_better: bool = key("Whether low scores are the ones selected.")
    threshold: float | None = key("The cut-off that made the decisions: the median, if --standard chose it.")
    cutoffs: tuple[float, ...] = key("The scores at every twentieth of the people, worst first. Each is selected.")
    band_edges: tuple[float, ...] = key("The scores at every fifth. Each is the worst score of the next band.")
    groups: tuple[GroupScores, ...] = key("Each group's scores.")


@dataclass(frozen=True)
class Moments:
    size: float  # Kish's effective size, which without weights is the number of people
    mean: float
    mean_square: float

    @property
    def squared_deviations(self) -> float:
        """Their sum. What is left of equal scores is rounding."""
        variance = self.mean_square - self.mean**2
        return self.size * variance if variance > 1e-12 * self.mean_square else 0.0

    @property
    def standard_deviation(self) -> float | None:
        if self.size <= 1 + 1e-9:
            return None
        return math.sqrt(self.squared_deviations / (self.size - 1))


def standardised_mean_difference(first: Moments, second: Moments) -> float | None:
    """Cohen's d. None if neither group's scores vary."""
    squared_deviations = first.squared_deviations + second.squared_deviations
    freedom = first.size + second.size - 2
    if squared_deviations == 0 or freedom <= 0:
        return None
    return (first.mean - second.mean) / math.sqrt(squared_deviations / freedom)
