"""A user's own classifier as the teacher. It gets their own rows and labels, as they were given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import _safe_indexing  # public, despite its name
from sklearn.utils.validation import has_fit_parameter

from trainables.data.table import Array
from trainables.data.weighting import relative_weights
from trainables.errors import InputError, listing
from trainables.estimator.inputs import Targets
from trainables.model.layers import logit
from trainables.teachers.soft_labels import Fitted

_LEAST_DOUBT = 1e-3


@dataclass(frozen=True, eq=False)
class OwnTeacher:
    classifier: Any
    X: Any
    targets: Targets
    weights: Array | None
    prior_weights: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if not hasattr(self.classifier, "predict_proba"):
            raise InputError(
                f"The teacher must be a scikit-learn classifier with predict_proba, which {self.classifier!r} lacks."
            )

    @property
    def warnings(self) -> list[str]:
        if self.weights is None or self._takes_weights or isinstance(self.classifier, FrozenEstimator):
            return []
        return ["The teacher's fit takes no sample_weight, so it was fitted without. Everything after it is weighted."]

    def fit(self, rows: Array, label: int, seed: int) -> Fitted:
        options = {}
        if self.weights is not None and self._takes_weights:
            options["sample_weight"] = relative_weights(self.weights, rows)
        fitted = clone(self.classifier).fit(self._rows(rows), self.targets.as_given(rows, label), **options)
        column = self._column_of(fitted, self.targets.positive_class(label))
        return lambda new_rows: logit(np.asarray(fitted.predict_proba(self._rows(new_rows)))[:, [column]], _LEAST_DOUBT)

    @property
    def _takes_weights(self) -> bool:
        return bool(has_fit_parameter(self.classifier, "sample_weight"))

    def _rows(self, rows: Array) -> Any:
        return _safe_indexing(self.X, rows)

    def _column_of(self, fitted: Any, positive: Any) -> int:
        """A teacher that was fitted beforehand has classes of its own."""
        classes = np.asarray(getattr(fitted, "classes_", self.targets.classes)).tolist()
        if positive in classes:
            return int(classes.index(positive))
        if classes == [0, 1] and self.targets.task == "binary":
            return 1
        raise InputError(f"The teacher knows the classes {listing(classes)}, and not '{positive}'. Fit it on this y.")
