"""Utility and fairness of scores and decisions. Arrays are rows × labels; unlabelled cells are left out."""

import math
from dataclasses import dataclass

import numpy as np

from trainables.data.table import UNLABELLED, Array
from trainables.names import FLOOR, LARGE_GROUPS, block_metric

_SHUFFLES = (20, 100)  # the more of them, the fewer scores there are
_SHUFFLED_SCORES = 2_500_000


@dataclass(frozen=True, eq=False)
class Predictions:
    scores: Array
    decisions: Array
    targets: Array
    groups: Array

    def take(self, rows: Array) -> "Predictions":
        return Predictions(self.scores[rows], self.decisions[rows], self.targets[rows], self.groups[rows])


@dataclass(frozen=True, eq=False)
class Confusion:
    """Counts for each label."""

    true_positive: Array
    false_positive: Array
    positive: Array
    negative: Array

    @classmethod
    def of(cls, decisions: Array, targets: Array) -> "Confusion":
        positive, negative, yes = targets == 1, targets == 0, decisions == 1
        return cls((yes & positive).sum(0), (yes & negative).sum(0), positive.sum(0), negative.sum(0))

    def f1(self) -> Array:
        return _ratio(2 * self.true_positive, self.true_positive + self.false_positive + self.positive)

    def micro_f1(self) -> float:
        counts = self.true_positive + self.false_positive + self.positive
        return float(_ratio(2 * self.true_positive.sum(), counts.sum()))

    def true_positive_rate(self) -> Array:
        return _ratio(self.true_positive, self.positive)

    def false_positive_rate(self) -> Array:
        return _ratio(self.false_positive, self.negative)

    def balanced_accuracy(self) -> float:
        """The mean over the labels that show both classes."""
        each = (self.true_positive_rate() + 1 - self.false_positive_rate()) / 2
        return _mean(each[(self.positive > 0) & (self.negative > 0)])


def evaluate(
    predictions: Predictions, blocks: dict[str, list[int]], small_group_rows: int, floors: bool = False
) -> dict[str, float]:
    """Every final metric. One that these rows cannot define is left out."""
    confusion = Confusion.of(predictions.decisions, predictions.targets)
    f1, areas = confusion.f1(), label_aucs(predictions.scores, predictions.targets)
    values = {
        "macro_f1": f1.mean(),
        "micro_f1": confusion.micro_f1(),
        "primary_f1": f1[0],
        "macro_auc": _mean(areas[~np.isnan(areas)]),
        "balanced_accuracy": confusion.balanced_accuracy(),
    }
    values |= (gaps := _gaps(predictions, floors))
    in_large_group = np.isin(predictions.groups, large_groups(predictions.groups, small_group_rows))
    if len(np.unique(predictions.groups[in_large_group])) > 1 or in_large_group.all():
        large = gaps if in_large_group.all() else _gaps(predictions.take(in_large_group), floors)
        values |= {
            name.removesuffix(FLOOR) + LARGE_GROUPS + FLOOR * name.endswith(FLOOR): large[name] for name in large
        }
    for index, labels in enumerate(blocks.values()):
        values[block_metric(index, "f1")] = f1[labels].mean()
        values[block_metric(index, "dp_gap")] = dp_gap(predictions.scores[:, labels], predictions.groups)
    return {name: float(value) for name, value in values.items() if not math.isnan(value)}


def constant_predictor(targets: Array) -> dict[str, float]:
    """The F1 of always saying yes, which no other constant beats: 2x / (1 + x) at prevalence x."""
    confusion = Confusion.of(np.ones_like(targets), targets)
    f1 = confusion.f1()
    return {"macro_f1": float(f1.mean()), "primary_f1": float(f1[0]), "micro_f1": confusion.micro_f1()}


def dp_gap(values: Array, groups: Array, sizes: Array | None = None) -> float:
    """Σ_k ‖mean − mean of group k‖₂, over the rows that have a group. `sizes` weights a sample that is uneven."""
    if not (groups >= 0).any():
        return math.nan
    sums, counts = group_sums(values, groups)
    means, weights = sums[counts > 0] / counts[counts > 0, None], (counts if sizes is None else sizes[: len(counts)])
    return float(np.linalg.norm(np.average(means, 0, weights[counts > 0]) - means, axis=1).sum())


def gap_noise(values: Array, groups: Array) -> float:
    """Roughly the `dp_gap` that sampling alone gives these rows."""
    return float(np.sqrt(values.var(0).sum() / np.bincount(groups[groups >= 0])[present_groups(groups)]).sum())


def group_sums(values: Array, groups: Array) -> tuple[Array, Array]:
    """Each group's column sums, and its rows."""
    shifted = groups.astype(np.intp) + 1
    if (count := shifted.max(initial=0)) < values.shape[1]:  # one product then beats a pass over each column
        return (groups == np.arange(count)[:, None]).astype(float) @ values, np.bincount(shifted)[1:]
    return np.stack([np.bincount(shifted, column)[1:] for column in values.T], 1), np.bincount(shifted)[1:]


def commonest_vector_rows(targets: Array) -> Array:
    """SimFair compares groups among the rows of one label vector. Taking the most frequent one is our choice."""
    rows = np.flatnonzero((targets != UNLABELLED).all(1))
    if len(rows) == 0:
        return rows
    packed = np.ascontiguousarray(np.packbits(targets[rows] == 1, axis=1))
    _, vectors, counts = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True, return_counts=True)
    return np.asarray(rows[vectors == counts.argmax()])


def label_aucs(scores: Array, targets: Array) -> Array:
    """ROC AUC of each label, as the Mann-Whitney statistic. NaN for a label with one class."""
    areas = np.full(scores.shape[1], np.nan)
    for label, (score, target) in enumerate(zip(scores.T, targets.T, strict=True)):
        positive, negative = score[target == 1], np.sort(score[target == 0])
        if len(positive) and len(negative):
            beaten = np.searchsorted(negative, positive, "left") + np.searchsorted(negative, positive, "right")
            areas[label] = beaten.mean() / (2 * len(negative))
    return areas


def present_groups(groups: Array) -> Array:
    return large_groups(groups, 1)


def large_groups(groups: Array, fewest_rows: int) -> Array:
    return np.flatnonzero(np.bincount(groups[groups >= 0]) >= fewest_rows)


def _gaps(predictions: Predictions, floors: bool) -> dict[str, float]:
    """A gap's floor is its mean once the groups are shuffled: what a fair model with these scores would show."""
    predictions = predictions.take(predictions.groups >= 0)
    if len(predictions.groups) == 0:
        return {}
    scores, decisions, truth = (
        np.asfortranarray(each, np.float64) for each in (predictions.scores, predictions.decisions, predictions.targets)
    )
    common, positive = commonest_vector_rows(predictions.targets), truth == 1
    outcomes = np.asfortranarray(np.hstack([decisions * positive, positive]))
    negatives = np.stack([decisions[:, 0] * (truth[:, 0] == 0), truth[:, 0] == 0, decisions[:, 0]]).T

    def measure(groups: Array) -> dict[str, float]:
        hits, positives = np.split(group_sums(outcomes, groups)[0].T, 2)
        sums, rows = group_sums(negatives, groups)
        # As in Fairlearn, `binary_eod` gives a group with labels but none of one class a rate of 0 for that class.
        errors = np.stack([_ratio(hits[0], positives[0]), _ratio(sums[:, 0], sums[:, 1])])
        labelled = positives[0] + sums[:, 1] > 0
        rates = [hit[count > 0] / count[count > 0] for hit, count in zip(hits, positives, strict=True)]
        return {
            "dp_gap": dp_gap(scores, groups),
            "eop_gap": dp_gap(scores[common], groups[common]),
            "decision_dp_gap": dp_gap(decisions, groups),
            "binary_dp": np.ptp(sums[rows > 0, 2] / rows[rows > 0]),
            "binary_eod": np.ptp(errors[:, labelled], axis=1).max() if labelled.any() else math.nan,
            "tpr_gap": max((np.ptp(each) for each in rates if len(each) > 1), default=math.nan),
        }

    gaps, random = measure(predictions.groups), np.random.default_rng(0)
    shuffles = np.clip(_SHUFFLED_SCORES // scores.size, *_SHUFFLES) if floors else 0
    shuffled = [measure(random.permutation(predictions.groups)) for _ in range(shuffles)]
    drawn = {name: np.array([each[name] for each in shuffled]) for name in gaps if floors}
    return gaps | {name + FLOOR: _mean(values[~np.isnan(values)]) for name, values in drawn.items()}


def _ratio(part: Array, whole: Array) -> Array:
    return np.asarray(part / np.maximum(whole, 1))


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else math.nan
