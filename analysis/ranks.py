"""Methods compared across datasets, after Demšar (2006).

Scores have a row for each dataset and a column for each method, and higher is better. Minus infinity stands for a
method that is unreliable there, and so loses to any other.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from trainables.data.table import Array

LEVEL = 0.05
FEWEST_DATASETS = 3


@dataclass(frozen=True)
class Ranking:
    mean_ranks: list[float]  # 1 is the best
    chi_squared: float  # Friedman's, corrected for ties
    p_value: float
    critical_difference: float  # Nemenyi's, between two mean ranks


def ranking(scores: Array) -> Ranking:
    """The p-value is a permutation test's: the usual χ² and F approximations need more datasets than studies have."""
    datasets, methods = scores.shape
    ranks = stats.rankdata(-scores, axis=1)
    centred = ranks - (methods + 1) / 2
    within = (centred**2).sum()
    between = (centred.sum(0) ** 2).sum()
    shuffled = np.random.default_rng(0).permuted(np.broadcast_to(centred, (9_999, datasets, methods)), axis=2)
    as_extreme = ((shuffled.sum(1) ** 2).sum(1) >= between).sum()
    studentized = stats.studentized_range.ppf(1 - LEVEL, methods, np.inf) / math.sqrt(2)
    return Ranking(
        mean_ranks=ranks.mean(0).tolist(),
        chi_squared=float((methods - 1) * between / within) if within else 0.0,
        p_value=float((as_extreme + 1) / (len(shuffled) + 1)),
        critical_difference=float(studentized * math.sqrt(methods * (methods + 1) / (6 * datasets))),
    )


def signed_rank_p(first: Array, second: Array) -> float:
    """Wilcoxon's two-sided test. As in Demšar, the ranks of ties are split between the two sides."""
    differences = np.subtract(first, second, out=np.zeros(len(first)), where=first != second)
    if not differences.any():
        return 1.0
    beyond_all = 1 + np.abs(differences[np.isfinite(differences)]).max(initial=0)
    return float(stats.wilcoxon(differences.clip(-beyond_all, beyond_all), zero_method="zsplit").pvalue)


def holm(p_values: list[float]) -> list[float]:
    """Corrected for being several."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    corrected: list[float] = stepped.clip(max=1)[np.argsort(order)].tolist()
    return corrected


def datasets_needed(comparisons: int) -> int:
    """With fewer, even a method that wins on every dataset has a corrected p-value above the level."""
    return math.ceil(math.log2(2 * comparisons / LEVEL))
