"""Scoring in a search, where y marks most rows as unlabelled."""

from dataclasses import dataclass
from inspect import signature
from typing import Any, Self

import numpy as np
from sklearn.metrics import get_scorer
from sklearn.utils import _safe_indexing  # public, despite its name
from sklearn.utils.metadata_routing import get_routing_for_object

from trainables.data.table import Array
from trainables.errors import InputError
from trainables.estimator import inputs


def labelled_scorer(scoring: Any = "balanced_accuracy", unlabelled: Any = None) -> "LabelledScorer":
    """A scikit-learn scorer that leaves unlabelled rows out. scikit-learn's own would count -1 as a class.

    It asks for the same metadata as `scoring`, such as `sample_weight`, and has `set_score_request`.

    Parameters
    ----------
    scoring : str or scorer
        Whatever `sklearn.metrics.get_scorer` takes, such as "roc_auc" or a result of `make_scorer`.
    unlabelled : value or list, optional
        Further values of `y` that mean unlabelled. By default, those that the estimator was given.

    Examples
    --------
    >>> from sklearn.dummy import DummyClassifier
    >>> always_yes = DummyClassifier(strategy="constant", constant=1).fit([[0], [0]], [0, 1])
    >>> labelled_scorer("accuracy")(always_yes, [[0], [0], [0], [0]], [1, 0, -1, -1])
    0.5
    """
    return LabelledScorer(get_scorer(scoring), unlabelled)


@dataclass(frozen=True)
class LabelledScorer:
    scorer: Any
    unlabelled: Any

    def __call__(self, estimator: Any, X: Any, y: Any, **options: Any) -> float:
        unlabelled = self.unlabelled
        if unlabelled is None:
            last_step = estimator[-1] if hasattr(estimator, "steps") else estimator
            unlabelled = getattr(last_step, "unlabelled", None)
        cells = inputs.labelled_cells(y, unlabelled, estimator.classes_)
        if cells.values.ndim == 2:
            rows = np.flatnonzero(cells.known.all(1))
            truth = inputs.yes_no_targets(cells)[rows]
        else:
            rows = np.flatnonzero(cells.known)
            truth = inputs.plain_labels(cells)
        if len(rows) == 0:
            raise InputError("y has no labelled row here, so there is nothing to score. Use fewer folds.")
        options = {name: _of_rows(value, rows, len(cells.known)) for name, value in options.items()}
        return float(self.scorer(estimator, _safe_indexing(X, rows), truth, **options))

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self.scorer)

    def set_score_request(self, **requests: bool | str | None) -> Self:
        self.scorer.set_score_request(**requests)
        return self

    def _accept_sample_weight(self) -> bool:
        """Without metadata routing, a search asks each of its scorers this before it passes weights."""
        if hasattr(self.scorer, "_accept_sample_weight"):
            return bool(self.scorer._accept_sample_weight())
        return "sample_weight" in signature(self.scorer).parameters


def _of_rows(metadata: Any, rows: Array, all_rows: int) -> Any:
    """Metadata with a value for each row is cut to these rows, as scikit-learn cuts it to a fold."""
    shape = (len(metadata),) if isinstance(metadata, list | tuple) else getattr(metadata, "shape", ())
    return _safe_indexing(metadata, rows) if shape[:1] == (all_rows,) else metadata
