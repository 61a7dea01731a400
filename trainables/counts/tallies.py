"""What an auditor would count on the rows: each group's decisions and errors."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from trainables.counts import intervals
from trainables.counts.intervals import Estimate, Proportion
from trainables.counts.measures import FALSE_POSITIVE_RATE, PRECISION, SELECTION_RATE, TRUE_POSITIVE_RATE
from trainables.data.table import Array
from trainables.records import Record, key, optional_key

_OVERLAP = "overlap"  # true positives among those who are positive or selected: the Jaccard index
_UNLABELLED, _NEGATIVE, _POSITIVE = range(3)  # along the truth's axis of `count`


@dataclass(frozen=True)
class Sums(Record):
    """A tally's six counts, with each row counted by a weight."""

    rows: float = key("Over all rows.")
    selected: float = key("Over those that got a yes.")
    positive: float = key("Over those labelled positive.")
    negative: float = key("Over those labelled negative.")
    true_positive: float = key("Over the positives that got a yes.")
    false_positive: float = key("Over the negatives that got a yes.")


@dataclass(frozen=True)
class Tally(Record):
    """One label's decisions for one group."""

    label: str = key("The label's name.")
    group: str | None = key("The group's name, or null for the rows that have no group.")
    rows: int = key("The group's rows.")
    selected: int = key("Those that got a yes.")
    positive: int = key("Those labelled positive.")
    negative: int = key("Those labelled negative.")
    true_positive: int = key("The positives that got a yes.")
    false_positive: int = key("The negatives that got a yes.")
    weights: Sums | None = optional_key("Where rows have weights or units: the same six as sums of weights.")
    squared_weights: Sums | None = optional_key("And as sums of squared weights, for the effective sample size.")

    def rate(self, measure: str = SELECTION_RATE) -> Proportion:
        if self.weights is None or self.squared_weights is None:
            return _fraction(self, measure)
        return effective_rate(_fraction(self.weights, measure), _fraction(self.squared_weights, measure))


def effective_rate(weighted: Proportion, squares: Proportion) -> Proportion:
    """From the sums of weights and of squared weights. Its trials are the effective sample size."""
    rate = min(max(weighted.value, 0.0), 1.0)
    trials = float(effective_trials(np.asarray(rate), weighted.trials, squares.trials, squares.hits))
    return Proportion(rate * trials, trials)


def effective_trials(rates: Array, totals: Array | float, squares: Array | float, hit_squares: Array | float) -> Array:
    """Kish's (1965) effective sample size, (Σw)² / Σw², or less where heavy rows go with the rarer answer.

    Then it is the size of the plain sample whose rate would vary as much as this one.
    """
    scatter = (1 - rates) ** 2 * hit_squares + rates**2 * (squares - hit_squares)
    spread = rates * (1 - rates)
    widest = np.maximum(squares, scatter / np.where(spread > 1e-9, spread, np.inf))
    return np.asarray(np.maximum(totals, 0) ** 2 / np.where(widest > 0, widest, np.inf))


def _fraction(counts: Tally | Sums, measure: str) -> Proportion:
    fractions = {
        SELECTION_RATE: Proportion(counts.selected, counts.rows),
        TRUE_POSITIVE_RATE: Proportion(counts.true_positive, counts.positive),
        FALSE_POSITIVE_RATE: Proportion(counts.false_positive, counts.negative),
        PRECISION: Proportion(counts.true_positive, counts.true_positive + counts.false_positive),
        _OVERLAP: Proportion(counts.true_positive, counts.positive + counts.false_positive),
    }
    return fractions[measure]


def count(decisions: Array, targets: Array, codes: Array, groups: int, amounts: Array | None = None) -> Array:
    """(Groups, and last no group) × labels × truth (unlabelled, 0, 1) × decision. A row adds its amount, or one."""
    places = codes.astype(np.intp) % (groups + 1)
    of_labels = []
    for decided, truths in zip(decisions.T, targets.T, strict=True):
        cells = (places * 3 + truths + 1) * 2 + decided
        of_labels.append(np.bincount(cells, amounts, 6 * (groups + 1)).reshape(-1, 3, 2))
    return np.stack(of_labels, axis=1)


def from_counts(
    counts: Array,
    labels: Sequence[str],
    groups: Sequence[str],
    weights: Array | None = None,
    squared_weights: Array | None = None,
) -> list[Tally]:
    """Each array comes from `count`: of people, of their weights, and of their squared weights."""
    tallies = []
    for place, group in enumerate([*groups, None]):
        for index, label in enumerate(labels):
            if group is None and not counts[place, index].any():
                continue
            people = {name: int(value) for name, value in sums_of(counts[place, index]).items()}
            weighted = {}
            if weights is not None and squared_weights is not None:
                weighted["weights"] = sums_of(weights[place, index])
                weighted["squared_weights"] = sums_of(squared_weights[place, index])
            tallies.append(Tally(label=label, group=group, **people, **weighted))  # type: ignore[arg-type]
    return tallies


def sums_of(cells: Array) -> Sums:
    """From one group's and one label's part of `count`: truth × decision."""
    return Sums(
        rows=float(cells.sum()),
        selected=float(cells[:, 1].sum()),
        positive=float(cells[_POSITIVE].sum()),
        negative=float(cells[_NEGATIVE].sum()),
        true_positive=float(cells[_POSITIVE, 1]),
        false_positive=float(cells[_NEGATIVE, 1]),
    )


def total_of(groups: Sequence[Tally]) -> Tally:
    """One label's tally of all rows."""
    names = [spec.name for spec in fields(Sums)]
    totals: dict[str, Any] = {name: sum(each[name] for each in groups) for name in names}
    for part in ("weights", "squared_weights"):
        if part in groups[0]:
            totals[part] = Sums(**{name: sum(each[part][name] for each in groups) for name in names})
    return Tally(label=groups[0].label, group=None, **totals)


def merged(tallies: Sequence[Tally], parts: Mapping[str, Collection[str]]) -> list[Tally]:
    """`parts` names the groups that each new one is made of. Any other becomes no group."""
    into: dict[str | None, str] = {old: new for new, olds in parts.items() for old in olds}
    found = []
    for of_label in by_label(tallies).values():
        gathered: dict[str | None, list[Tally]] = {name: [] for name in (*parts, None)}
        for each in of_label:
            gathered[into.get(each.group)].append(each)
        found += [replace(total_of(part), group=name) for name, part in gathered.items() if part]
    return found


def by_label(tallies: Sequence[Tally]) -> dict[str, list[Tally]]:
    labels: dict[str, list[Tally]] = {}
    for each in tallies:
        labels.setdefault(each.label, []).append(each)
    return labels


def balanced_accuracy(total: Tally) -> Estimate | None:
    """(1 + true-positive rate − false-positive rate) / 2, with Newcombe's interval for that difference."""
    if not (total.positive and total.negative):
        return None
    hits = total.rate(TRUE_POSITIVE_RATE)
    false_alarms = total.rate(FALSE_POSITIVE_RATE)
    low, high = intervals.difference(hits, false_alarms)
    return Estimate((1 + hits.value - false_alarms.value) / 2, ((1 + low) / 2, (1 + high) / 2))


def f1(total: Tally) -> Estimate | None:
    """F1 = 2J / (1 + J), where the Jaccard index J is a plain proportion."""
    if not (total.positive and total.negative):
        return None
    overlap = total.rate(_OVERLAP)
    low, high = intervals.wilson(overlap.hits, overlap.trials)
    return Estimate(2 * overlap.value / (1 + overlap.value), (2 * low / (1 + low), 2 * high / (1 + high)))


def with_interval(estimate: tuple[float, intervals.Interval] | None) -> str:
    if estimate is None:
        return "n/a"
    value, (low, high) = estimate
    return f"{value:.3f} ({low:.2f}–{high:.2f})"
