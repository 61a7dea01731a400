"""The methods compared on meeting a limit. Each takes the same training rows and returns a predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from fairlearn.postprocessing import ThresholdOptimizer
from fairlearn.reductions import DemographicParity, ErrorRate, ExponentiatedGradient
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from opda_cli import FairSSLClassifier
from trainables.controllers.max_dp import MaxDpSettings
from trainables.data.table import UNLABELLED, Array
from trainables.limits.thresholds import fit_group_thresholds


@dataclass(frozen=True)
class Rows:
    frame: pd.DataFrame  # the columns as they came
    inputs: Array  # the same columns through our encoder, for methods that have none
    groups: Array
    labels: Array

    def labelled(self) -> tuple[Array, Array, Array]:
        known = self.labels != UNLABELLED
        return self.inputs[known], self.labels[known], self.groups[known]


Predictor = Callable[[Rows], Array]
Method = Callable[[Rows, float, int], Predictor]


def logistic() -> Any:
    return LogisticRegression(max_iter=1000)


def boosting() -> Any:
    # Shallow and slow: at its defaults it memorises a few hundred rows, and its training gap then says nothing.
    return HistGradientBoostingClassifier(max_depth=3, learning_rate=0.05, max_iter=60, random_state=0)


def exponentiated_gradient(learner: Callable[[], Any], train: Rows, limit: float, seed: int) -> Predictor:
    inputs, labels, groups = train.labelled()
    # The bound is on each group's distance from the overall rate. Scaled thus, it bounds the two groups' gap.
    bound = limit * max(groups.mean(), 1 - groups.mean())
    balanced = ErrorRate(costs={"fp": float(labels.mean()), "fn": float(1 - labels.mean())})
    model = ExponentiatedGradient(learner(), DemographicParity(difference_bound=bound), objective=balanced)
    model.fit(inputs, labels, sensitive_features=groups)
    return lambda rows: np.asarray(model.predict(rows.inputs, random_state=seed))


def threshold_optimizer(learner: Callable[[], Any], train: Rows, limit: float, seed: int) -> Predictor:
    """It aims at a gap of zero, which suits the excess better than using the limit as its tolerance would."""
    inputs, labels, groups = train.labelled()
    model = ThresholdOptimizer(estimator=learner(), objective="balanced_accuracy_score", predict_method="predict_proba")
    model.fit(inputs, labels, sensitive_features=groups)
    return lambda rows: np.asarray(model.predict(rows.inputs, sensitive_features=rows.groups, random_state=seed))


def pool_thresholds(train: Rows, limit: float, seed: int) -> Predictor:
    """Logistic regression, with per-group thresholds set on the unlabelled pool just as ours are."""
    inputs, labels, _ = train.labelled()
    model = logistic().fit(inputs, labels)
    scores = model.predict_proba(train.inputs)[:, 1:]
    cuts = fit_group_thresholds(scores, train.groups, 2, np.array([labels.mean()]), MaxDpSettings(limit=limit))
    return lambda rows: np.asarray(model.predict_proba(rows.inputs)[:, 1] >= cuts[rows.groups, 0])


def ours(train: Rows, limit: float, seed: int, **options: Any) -> Predictor:
    model = FairSSLClassifier(max_dp=limit, random_state=seed, **options)
    model.fit(train.frame, train.labels, sensitive_features=train.groups)
    return lambda rows: model.predict(rows.frame, sensitive_features=rows.groups)


METHODS: dict[str, Method] = {
    "opda --max-dp": ours,
    "opda --max-dp --group-thresholds": partial(ours, group_thresholds=True),
    "ExponentiatedGradient, logistic": partial(exponentiated_gradient, logistic),
    "ExponentiatedGradient, boosting": partial(exponentiated_gradient, boosting),
    "ThresholdOptimizer, logistic": partial(threshold_optimizer, logistic),
    "ThresholdOptimizer, boosting": partial(threshold_optimizer, boosting),
    "Pool thresholds, logistic": pool_thresholds,
}
