"""Each group's rates, and how it compares with a reference group. The card and the audit show the same ones."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from trainables.counts import intervals, significance
from trainables.counts.intervals import Interval, Proportion
from trainables.counts.measures import FALSE_POSITIVE_RATE, PRECISION, SELECTION_RATE, TRUE_POSITIVE_RATE
from trainables.counts.tallies import Tally
from trainables.records import Record, key, optional_key

IMPACT_RATIO = "impact_ratio"
_MEASURES = (SELECTION_RATE, TRUE_POSITIVE_RATE, FALSE_POSITIVE_RATE, PRECISION)
_ROUNDING = 9  # decimals, so that a last bit of the weights decides no tie


@dataclass(frozen=True)
class RateIntervals(Record):
    """95% intervals. Each is null where its rate is."""

    selection_rate: Interval | None = key("Wilson's interval.")
    true_positive_rate: Interval | None = key("Wilson's interval.")
    false_positive_rate: Interval | None = key("Wilson's interval.")
    precision: Interval | None = key("Wilson's interval.")
    impact_ratio: Interval | None = key("Zou and Donner's interval. Null too if it has no upper end.")


@dataclass(frozen=True, kw_only=True)
class GroupFigures(Record):
    """One group's decisions on one label. A figure that its rows cannot define is null."""

    name: str | None = key("The group's values, joined by ' & '. Null for the people of unknown group.")
    label: str = key("The column of decisions or scores, or the model's label.")
    columns: tuple[str, ...] = key("The sensitive columns that make the group.")
    rows: int = key("Its people with a decision, unweighted.")
    selected: int = key("Those that got a yes, unweighted.")
    labelled_rows: int = key("Those whose outcome is known, unweighted.")
    effective_rows: float | None = optional_key("With weights or units: the selection rate's effective sample size.")
    small: bool = key("Whether it has fewer than 30 people, or under weights an effective size below 30.")
    selection_rate: float | None = key("The share that got a yes.")
    true_positive_rate: float | None = key("That share among those whose outcome was positive.")
    false_positive_rate: float | None = key("That share among those whose outcome was negative.")
    precision: float | None = key("The share of the selected whose outcome was positive.")
    reference: str | None = key("The name of the group that it is compared with.")
    impact_ratio: float | None = key("Its selection rate over the reference's.")
    intervals: RateIntervals = key("The intervals of these five figures.")
    p_value: float | None = key("Fisher's exact test against the reference, two-sided.", default=None)
    adjusted_p_value: float | None = key("That times the number of possible comparisons, up to 1.", default=None)
    standard_deviations: float | None = key(
        "Its selection rate minus the reference's, in standard errors of two equal rates.", default=None
    )
    shortfall: float | None = key(
        "How many more of its people would get a yes at the reference's rate. 0 if it is ahead.", default=None
    )

    @property
    def is_reference(self) -> bool:
        return self.name is not None and self.name == self.reference

    @property
    def differs(self) -> bool:
        """From the reference, by more than chance explains among all the comparisons."""
        return self.adjusted_p_value is not None and self.adjusted_p_value < significance.SIGNIFICANT

    @property
    def is_behind(self) -> bool:
        return self.differs and bool(self.shortfall)


@dataclass(frozen=True)
class Breakdown:
    """One label's tallies by some of the sensitive columns."""

    tallies: Sequence[Tally]
    small_group_rows: int
    columns: tuple[str, ...] = ()
    named: Collection[str] | None = None  # the groups that fit --reference; None if it leaves the choice open

    @property
    def groups(self) -> list[Tally]:
        return [each for each in self.tallies if each.group is not None and each.rate().trials]

    @property
    def candidates(self) -> list[Tally]:
        return [each for each in self.groups if self.named is None or each.group in self.named]

    @property
    def possible_comparisons(self) -> int:
        """A reference that is picked by its rate could have been any candidate, so all their pairs count."""
        others = len(self.groups) - len(self.candidates)
        return math.comb(len(self.groups), 2) - math.comb(others, 2)

    def is_small(self, group: Tally) -> bool:
        return round(group.rate().trials, _ROUNDING) < self.small_group_rows

    def reference(self) -> Tally | None:
        """The most selected candidate that is not small. If all are, of those at least half as large as the largest."""
        candidates = self.candidates
        large = [each for each in candidates if not self.is_small(each)]
        if candidates and not large:
            largest = max(each.rate().trials for each in candidates)
            large = [each for each in candidates if round(each.rate().trials / largest, _ROUNDING) >= 0.5]
        return max(large, key=lambda each: round(each.rate().value, _ROUNDING), default=None)

    def rates(self, comparisons: int) -> list[GroupFigures]:
        """`comparisons` is the number that p-values are adjusted for."""
        reference = self.reference()
        return [self._rates_of(each, reference, comparisons) for each in self.tallies]

    def _rates_of(self, group: Tally, reference: Tally | None, comparisons: int) -> GroupFigures:
        values: dict[str, float | None] = dict.fromkeys([*_MEASURES, IMPACT_RATIO])
        bounds: dict[str, Interval | None] = dict.fromkeys(values)
        for measure in _MEASURES:
            rate = group.rate(measure)
            if rate.trials:
                values[measure] = rate.value
                bounds[measure] = intervals.wilson(rate.hits, rate.trials)
        selection = group.rate()
        if reference and selection.trials and reference.rate().hits:
            values[IMPACT_RATIO] = selection.value / reference.rate().value
            bounds[IMPACT_RATIO] = (1.0, 1.0) if group is reference else _ratio_interval(selection, reference.rate())
        if reference and selection.trials and group is not reference and group.group is not None:
            values |= _compared(group, reference, comparisons)
        return GroupFigures(
            name=group.group,
            label=group.label,
            columns=self.columns,
            rows=group.rows,
            selected=group.selected,
            labelled_rows=group.positive + group.negative,
            effective_rows=selection.trials if group.weights else None,
            small=self.is_small(group),
            reference=reference.group if reference else None,
            intervals=RateIntervals(**bounds),
            **values,
        )


def group_rates(groups: Sequence[Tally], small_group_rows: int) -> list[GroupFigures]:
    """For one label, against the default reference."""
    breakdown = Breakdown(groups, small_group_rows)
    return breakdown.rates(breakdown.possible_comparisons)


def shortfall(group: Tally, reference: Tally) -> float:
    """In people of the sample, so that the scale of the weights does not matter. Negative if the group is ahead."""
    return (reference.rate().value - group.rate().value) * group.rows


def _ratio_interval(rate: Proportion, reference: Proportion) -> Interval | None:
    low, high = intervals.ratio(rate, reference)
    return (low, high) if math.isfinite(high) else None


def _compared(group: Tally, reference: Tally, comparisons: int) -> dict[str, float | None]:
    p_value = significance.fisher_p_value(group.rate(), reference.rate())
    return {
        "p_value": p_value,
        "adjusted_p_value": significance.adjusted(p_value, comparisons),
        "standard_deviations": significance.standard_deviations(group.rate(), reference.rate()),
        "shortfall": max(shortfall(group, reference), 0.0),
    }
