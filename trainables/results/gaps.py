"""Gaps between groups, in scores and in decisions. Arrays are rows × labels."""

import math
from dataclasses import dataclass

import numpy as np

from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import of_rows
from trainables.names import FLOOR
from trainables.results.predictions import Predictions

_FEWEST_SHUFFLES = 20
_MOST_SHUFFLES = 100
_SHUFFLED_SCORES = 2_500_000  # in all: the more scores there are, the fewer shuffles
_VALUES_AT_ONCE = 250_000
_FEW_GROUPS = 16  # so many are summed quicker by a matrix product


def measure_gaps(predictions: Predictions, floors: bool) -> dict[str, float]:
    """A gap's floor is its mean once the groups are shuffled: what a fair model with these scores would show."""
    if (predictions.groups < 0).any():
        predictions = predictions.take(predictions.groups >= 0)
    if len(predictions.groups) == 0:
        return {}
    shuffles = np.clip(_SHUFFLED_SCORES // predictions.scores.size, _FEWEST_SHUFFLES, _MOST_SHUFFLES) if floors else 0
    codes = predictions.groups.astype(np.min_scalar_type(predictions.groups.max()))
    groupings = np.tile(codes, (1 + shuffles, 1))
    np.random.default_rng(0).permuted(groupings[1:], axis=1, out=groupings[1:])
    found = _gaps(predictions, groupings)
    gaps = {name: float(values[0]) for name, values in found.items()}
    if floors:
        gaps |= {name + FLOOR: mean_or_nan(values[1:]) for name, values in found.items()}
    return gaps


def _gaps(predictions: Predictions, groupings: Array) -> dict[str, Array]:
    """Each gap under each of several groupings of the rows."""
    scores, decisions, targets = predictions.scores, predictions.decisions, predictions.targets
    weights, label_weights = predictions.weights, predictions.label_weights
    commonest = commonest_vector_rows(targets)
    positive, negative = targets == 1, targets[:, :1] == 0

    of_decisions = GroupSums.of(decisions, groupings, weights)
    of_commonest = GroupSums.of(scores[commonest], groupings[:, commonest], of_rows(label_weights, commonest))
    outcomes = np.hstack([decisions * positive, decisions[:, :1] * negative, positive, negative])
    selected, trials = np.split(GroupSums.of(outcomes, groupings, label_weights).sums, 2, axis=2)
    rates = share(selected, trials)  # each label's true positive rate, and last the first one's false positive rate

    # As in Fairlearn, `binary_eod` gives a group with labels but none of one class a rate of 0 for that class.
    labelled = trials[..., [0, -1]].sum(2, keepdims=True) > 0
    sizes = of_decisions.sizes[..., None]
    return {
        "dp_gap": GroupSums.of(scores, groupings, weights).violation(),
        "eop_gap": of_commonest.violation(),
        "decision_dp_gap": of_decisions.violation(),
        "binary_dp": _largest_range(share(of_decisions.sums[..., :1], sizes), sizes > 0),
        "binary_eod": _largest_range(rates[..., [0, -1]], labelled),
        "tpr_gap": _largest_range(rates[..., :-1], trials[..., :-1] > 0, fewest_groups=2),
    }


def _largest_range(rates: Array, counted: Array, fewest_groups: int = 1) -> Array:
    """Over the columns of groupings × groups × columns. NaN where no column has enough groups that count."""
    ranges = np.where(counted, rates, -np.inf).max(1) - np.where(counted, rates, np.inf).min(1)
    return np.asarray(np.fmax.reduce(np.where(counted.sum(1) >= fewest_groups, ranges, np.nan), axis=1))


@dataclass(frozen=True, eq=False)
class GroupSums:
    sums: Array  # groupings × groups × columns
    sizes: Array  # groupings × groups

    @classmethod
    def of(cls, values: Array, groupings: Array, weights: Array | None = None) -> "GroupSums":
        """`groupings` holds a group for each row, once or more. A row with none is left out."""
        groups = int(groupings.max(initial=0)) + 1
        add_up = _sums_by_product if groups <= _FEW_GROUPS else _sums_by_counting
        at_once = _VALUES_AT_ONCE // (len(groupings) * min(groups, _FEW_GROUPS) + values.shape[1]) + 1
        sums = np.zeros((len(groupings), groups, values.shape[1] + 1))
        for start in range(0, len(values), at_once):
            rows = slice(start, start + at_once)
            columns = np.column_stack([values[rows], np.ones(len(values[rows]))])
            sums += add_up(columns if weights is None else columns * weights[rows, None], groupings[:, rows], groups)
        return cls(sums[..., :-1], sums[..., -1])

    def violation(self, true_sizes: Array | None = None) -> Array:
        """The paper's V for each grouping: Σ_k ‖mean − mean of group k‖₂. NaN where no group has a row."""
        present = self.sizes > 0
        means = share(self.sums, self.sizes[..., None])
        amounts = (self.sizes if true_sizes is None else true_sizes[: present.shape[1]] * present)[..., None]
        overall_mean = share((amounts * means).sum(1, keepdims=True), amounts.sum(1, keepdims=True))
        distances = np.linalg.norm(overall_mean - means, axis=2)
        return np.where(present.any(1), (distances * present).sum(1), np.nan)


def _sums_by_product(columns: Array, groupings: Array, groups: int) -> Array:
    membership = groupings[:, None] == np.arange(groups, dtype=groupings.dtype)[:, None]
    sums = membership.reshape(len(groupings) * groups, -1).astype(float) @ columns
    return np.asarray(sums.reshape(len(groupings), groups, -1))


def _sums_by_counting(columns: Array, groupings: Array, groups: int) -> Array:
    count = len(groupings)
    places = (groupings + np.arange(count)[:, None] * (groups + 1) + 1).ravel()  # place 0 is for rows with no group
    sums = [np.bincount(places, np.tile(column, count), count * (groups + 1)) for column in columns.T]
    return np.stack(sums, axis=1).reshape(count, groups + 1, -1)[:, 1:]


def dp_gap(values: Array, groups: Array, sizes: Array | None = None, weights: Array | None = None) -> float:
    """The paper's V. `sizes` are the groups' true sizes, for an uneven sample."""
    return float(GroupSums.of(values, groups[None], weights).violation(sizes)[0])


def gap_noise(values: Array, groups: Array) -> float:
    """Roughly the `dp_gap` that sampling alone gives these rows."""
    sizes = np.bincount(groups[groups >= 0])[present_groups(groups)]
    return float(np.sqrt(values.var(0).sum() / sizes).sum())


def commonest_vector_rows(targets: Array) -> Array:
    """SimFair compares groups among the rows of one label vector. Taking the most frequent one is our choice."""
    rows = np.flatnonzero((targets != UNLABELLED).all(1))
    if len(rows) == 0:
        return rows
    packed = np.ascontiguousarray(np.packbits(targets[rows] == 1, axis=1))
    as_one_value = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, vectors, counts = np.unique(as_one_value, return_inverse=True, return_counts=True)
    return np.asarray(rows[vectors == counts.argmax()])


def present_groups(groups: Array) -> Array:
    return large_groups(groups, 1)


def large_groups(groups: Array, fewest_rows: int) -> Array:
    return np.flatnonzero(np.bincount(groups[groups >= 0]) >= fewest_rows)


def share(part: Array, whole: Array) -> Array:
    """Zero where the whole is."""
    return np.asarray(part / np.where(whole > 0, whole, 1))


def mean_or_nan(values: Array) -> float:
    """Of the values that are not NaN."""
    defined = values[~np.isnan(values)]
    return float(defined.mean()) if len(defined) else math.nan
