"""A model's scores and decisions on some rows, beside what is known of those rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from trainables.counts.tallies import Tally, count, from_counts
from trainables.data.table import Array
from trainables.data.weighting import squared_by_unit


@dataclass(frozen=True, eq=False)
class Predictions:
    """The first three are rows × labels, and the next four have one value for each row."""

    scores: Array
    decisions: Array
    targets: Array
    groups: Array
    weights: Array | None = None  # how much each row counts
    label_weights: Array | None = None  # how much its label counts; by default as much as the row
    units: Array | None = None  # rows of one unit are one piece of evidence
    probabilities: Array | None = None  # rows × labels, calibrated

    def __post_init__(self) -> None:
        if self.label_weights is None:
            object.__setattr__(self, "label_weights", self.weights)

    def take(self, rows: Array) -> "Predictions":
        given = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        return Predictions(**{name: values[rows] for name, values in given.items() if values is not None})

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        names = [spec.name for spec in fields(cls) if getattr(parts[0], spec.name) is not None]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

    def tallies(self, labels: Sequence[str], groups: Sequence[str]) -> list[Tally]:
        people = count(self.decisions, self.targets, self.groups, len(groups))
        if self.label_weights is None and self.units is None:
            return from_counts(people, labels, groups)
        ones = np.ones(len(self.groups))
        weights = ones if self.weights is None else self.weights
        label_weights = ones if self.label_weights is None else self.label_weights
        labelled = (self.targets >= 0).any(1)
        sums = self._sums(weights, label_weights, len(groups))
        squares = self._sums(
            squared_by_unit(weights, self.units), squared_by_unit(label_weights * labelled, self.units), len(groups)
        )
        return from_counts(people, labels, groups, sums, squares)

    def _sums(self, of_rows: Array, of_labels: Array, groups: int) -> Array:
        """In the form of `count`. The unlabelled cells make up the difference, so that totals are sums of `of_rows`."""
        totals = count(self.decisions, self.targets, self.groups, groups, of_rows).sum(axis=2)
        sums = count(self.decisions, self.targets, self.groups, groups, of_labels)
        sums[:, :, 0] = totals - sums[:, :, 1:].sum(axis=2)
        return sums


@dataclass(frozen=True, eq=False)
class Unseen:
    """Labelled rows, decided on as if their labels had not been seen. Every figure that needs labels rests on them."""

    rows: Array
    predictions: Predictions
    cross_fitted_share: float  # of the rows: those that taught the model, and have cross-fitted scores here
