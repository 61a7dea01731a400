"""Did the model learn anything? This asks no warm-up, which may itself have been constant."""

import numpy as np

from trainables.data.table import Array
from trainables.results.metrics import label_aucs

_CONSTANT = 0.01  # of the spread that perfect scores would have
_ONE_SIDED = 1.645  # standard errors, for 95%
_WEAKEST_AUC = 0.55  # a higher one counts as learnt, however few the labels that show it
_WIDEST_REACH = 0.11  # of chance; with fewer labels than that takes, a fair model would too often look like none


def why_nothing_was_learnt(
    spread: float, prevalence: Array, scores: Array, targets: Array, weights: Array | None
) -> str | None:
    """`spread` is the scores' standard deviation. The `scores` have not seen these `targets`."""
    if spread < _CONSTANT * np.sqrt(prevalence * (1 - prevalence)).mean():
        return f"its scores hardly differ between people (standard deviation {spread:.4f})"
    aucs = label_aucs(scores, targets, weights)
    defined = ~np.isnan(aucs)
    if not defined.any():
        return None
    positives, negatives = ((targets[:, defined] == outcome).sum(0) for outcome in (1, 0))
    variances = (positives + negatives + 1) / (12 * positives * negatives)  # by chance alone (Mann and Whitney)
    auc, reach = aucs[defined].mean(), _ONE_SIDED * np.sqrt(variances.sum()) / defined.sum()
    if reach > _WIDEST_REACH or auc >= min(0.5 + reach, _WEAKEST_AUC):
        return None
    return f"on {len(targets):,} labelled rows that it had not seen, its AUC of {auc:.3f} is no better than chance"
