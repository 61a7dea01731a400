"""From the sums of two models' decisions on the same people to the record of their comparison."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trainables.counts import paired
from trainables.counts.aucs import Aucs
from trainables.counts.intervals import Estimate, Interval, Proportion
from trainables.counts.measures import PRECISION
from trainables.counts.swaps import (
    CURRENT,
    EXPECTED,
    NEGATIVE,
    NEW,
    PEOPLE,
    SQUARE,
    WEIGHT,
    refused_lack_outcomes,
    share,
    tallies_of,
)
from trainables.counts.tallies import Tally, balanced_accuracy, total_of
from trainables.data.table import Array
from trainables.limits.counted import CountedAttribute, estimate
from trainables.limits.kinds import KINDS
from trainables.limits.verdict import LimitVerdict
from trainables.results.current import (
    ACCURACY,
    AUC,
    BAD_RATE,
    GAIN,
    Comparison,
    GroupSwaps,
    Performance,
    Standing,
    SwapSet,
    keeps_a_limit,
)


@dataclass(frozen=True, eq=False)
class Compared:
    """What two models did on one label. The arrays come from `count_swaps`."""

    label: str
    groups: Sequence[str]
    swaps: Array
    labelled: Array | None = None  # where outcomes are counted on other rows, or by other weights or squares
    swapped: Array | None = None  # the outcomes of the very people in `swaps`, where `labelled` holds other decisions
    aucs: Aucs | None = None
    threshold: float | None = None
    rows_left_out: int = 0
    outcomes_are_void: bool = False  # for a reason that the sums do not show
    widening: float = 1.0  # of the intervals that rest on the new model's decisions on labelled rows
    names: tuple[str, str] = ("current", "new")
    limits: tuple[LimitVerdict | None, LimitVerdict | None] = (None, None)
    attributes: Sequence[Sequence[CountedAttribute]] = ((), ())  # of each model, as `judge_limit` takes them
    listed: Mapping[str, Array] | None = None  # to list other groups' swap sets: each one's places along the first axis

    @property
    def outcomes(self) -> Array:
        return self.swaps if self.labelled is None else self.labelled

    @property
    def swap_outcomes(self) -> Array:
        return self.outcomes if self.swapped is None else self.swapped

    @property
    def lacks_outcomes(self) -> bool:
        return self.outcomes_are_void or refused_lack_outcomes(self.swaps.sum(axis=0), self.outcomes.sum(axis=0))

    def labelled_total(self, model: int) -> Tally:
        return total_of(tallies_of(self.outcomes, model, self.label, self.groups))

    def accuracy(self, model: int) -> Estimate | None:
        return balanced_accuracy(self.labelled_total(model))

    def tallies(self, model: int) -> list[Tally]:
        """Of the CURRENT or the NEW model, as `judge_limit` takes them."""
        return [each for each in tallies_of(self.swaps, model, self.label, self.groups) if each.rows]


@dataclass
class _Figures:
    """Collects a record's figures and their intervals."""

    values: dict[str, Any] = field(default_factory=dict)
    intervals: dict[str, Interval] = field(default_factory=dict)

    def add(self, name: str, found: Estimate | None) -> None:
        if found:
            self.values[name], self.intervals[name] = found

    def widen(self, factor: float) -> None:
        for name, (low, high) in self.intervals.items():
            value = self.values[name]
            self.intervals[name] = (value - factor * (value - low), value + factor * (high - value))

    def clip(self, lowest: float) -> None:
        for name in self.intervals.keys() - {GAIN}:
            low, high = self.intervals[name]
            self.intervals[name] = (max(low, lowest), min(high, 1.0))

    @property
    def fields(self) -> dict[str, Any]:
        return {**self.values, "intervals": self.intervals}


def compare(compared: Compared) -> Comparison:
    """At least one person must have both decisions."""
    everyone, outcomes = compared.swaps.sum(axis=0), compared.outcomes.sum(axis=0)
    predicted = compared.lacks_outcomes
    current, new, difference = _predicted(compared) if predicted else _measured(compared)
    current_limit, gained_accuracy = compared.limits[CURRENT], difference.values.get(ACCURACY)
    keeps_limit = keeps_a_limit(current_limit)
    return Comparison(
        **_standing(compared, CURRENT, current),
        label=compared.label,
        new=Standing(**_standing(compared, NEW, new)),
        difference=Performance(**difference.fields),
        everyone=_group_swaps(None, everyone, compared.swap_outcomes.sum(axis=0)),
        swaps=_listed_swaps(compared),
        rows_left_out=compared.rows_left_out,
        labelled_rows=round(outcomes[NEGATIVE:, ..., PEOPLE].sum()),
        predicted=predicted,
        threshold=compared.threshold,
        suffices=keeps_limit and not predicted and gained_accuracy is not None and gained_accuracy <= 0,
    )


def _measures(compared: Compared) -> dict[str, paired.Measure]:
    measures: dict[str, paired.Measure] = {ACCURACY: paired.balanced_accuracy, BAD_RATE: paired.bad_rate}
    if compared.threshold:
        measures[GAIN] = paired.gain_at(compared.threshold)
    return measures


def _measured(compared: Compared) -> tuple[_Figures, _Figures, _Figures]:
    """The current model's, the new one's, and their difference."""
    known = compared.outcomes.sum(axis=0)[NEGATIVE:]
    cells, squares = known[..., WEIGHT], known[..., SQUARE]
    current, new, difference = _Figures(), _Figures(), _Figures()
    for model, figures in enumerate((current, new)):
        good = compared.labelled_total(model).rate(PRECISION)
        figures.add(ACCURACY, compared.accuracy(model))
        figures.add(BAD_RATE, paired.rate(Proportion(good.trials - good.hits, good.trials)))
        if gain := _measures(compared).get(GAIN):
            figures.add(GAIN, paired.estimate(gain, paired.of_model(cells, model), paired.of_model(squares, model)))
    for name, measure in _measures(compared).items():
        difference.add(name, paired.estimate(paired.difference_in(measure), cells, squares))
    for figures, auc in zip((current, new, difference), compared.aucs or (), strict=False):
        figures.add(AUC, auc)
    for figures, lowest in ((new, 0.0), (difference, -1.0)):
        figures.widen(compared.widening)
        figures.clip(lowest)
    return current, new, difference


def _predicted(compared: Compared) -> tuple[_Figures, _Figures, _Figures]:
    """Known outcomes stand for those whom the current model selects, and predicted ones for all others."""
    people, known = compared.swaps.sum(axis=(0, 1)), compared.outcomes.sum(axis=0)[NEGATIVE:, ..., WEIGHT]
    good = people[..., EXPECTED].copy()
    for decision in np.flatnonzero(known[:, 1].any(axis=0)):
        bad_weight, good_weight = known[:, 1, decision]
        good[1, decision] = people[1, decision, WEIGHT] * good_weight / (bad_weight + good_weight)
    cells = np.array([people[..., WEIGHT] - good, good])
    current, new, difference = _Figures(), _Figures(), _Figures()
    for name, measure in _measures(compared).items():
        before, after = (measure(paired.of_model(cells, model)) for model in (CURRENT, NEW))
        for figures, value in ((current, before), (new, after), (difference, after - before)):
            figures.values[name] = None if math.isnan(value) else value
    return current, new, difference


def _standing(compared: Compared, model: int, figures: _Figures) -> dict[str, Any]:
    groups = compared.tallies(model)
    total = total_of(groups).rate()
    figures.add("selection_rate", paired.rate(total))
    figures.add("gap", estimate(groups, KINDS["max-dp"], compared.attributes[model]))
    figures.add("ratio", estimate(groups, KINDS["min-ratio"], compared.attributes[model]) if total.hits else None)
    return {"name": compared.names[model], "ratio": None, "limit": compared.limits[model], **figures.fields}


def _listed_swaps(compared: Compared) -> tuple[GroupSwaps, ...]:
    own = {name: [place] for place, name in enumerate([*compared.groups, None])}
    found = []
    for name, places in (own if compared.listed is None else compared.listed).items():
        people, outcomes = compared.swaps[places].sum(axis=0), compared.swap_outcomes[places].sum(axis=0)
        if people[..., PEOPLE].any():
            found.append(_group_swaps(name, people, outcomes))
    return tuple(found)


def _group_swaps(name: str | None, people: Array, outcomes: Array) -> GroupSwaps:
    """Both are outcome × current decision × new decision × amounts."""

    def swap_set(current: int, new: int) -> SwapSet:
        members, known = people[:, current, new].sum(axis=0), outcomes[NEGATIVE:, current, new]
        bad = paired.rate(share(outcomes[NEGATIVE, current, new], known))
        has_chances = members[WEIGHT] > 0 and not np.isnan(members[EXPECTED])
        return SwapSet(
            rows=round(members[PEOPLE]),
            share=share(members, people).value,
            labelled_rows=round(known[:, PEOPLE].sum()),
            bad_rate=bad.value if bad else None,
            interval=bad.interval if bad else None,
            predicted_bad_rate=float(1 - members[EXPECTED] / members[WEIGHT]) if has_chances else None,
        )

    return GroupSwaps(
        group=name,
        rows=round(people[..., PEOPLE].sum()),
        current_rate=share(people[:, 1], people).value,
        new_rate=share(people[:, :, 1], people).value,
        gained=swap_set(0, 1),
        lost=swap_set(1, 0),
        kept=swap_set(1, 1),
    )
