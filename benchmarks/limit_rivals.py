"""Other ways to meet a limit on the selection-rate gap. Each returns its decisions on the held-out rows."""

from collections.abc import Callable
from functools import cached_property
from importlib.util import find_spec
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from fairlearn.postprocessing import ThresholdOptimizer
from fairlearn.reductions import DemographicParity, ErrorRate, ExponentiatedGradient
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict

from benchmarks.limit_cases import Rows
from trainables.data.table import Array
from trainables.limits.kinds import Limit
from trainables.limits.sample import Sample, Scored
from trainables.limits.setting import set_rule

LEARNERS: dict[str, Callable[[int], Any]] = {
    "logistic": lambda rows: LogisticRegression(max_iter=1000),
    # At its defaults, boosting memorises a few hundred rows.
    "boosting": lambda rows: HistGradientBoostingClassifier(
        **({"max_depth": 3, "learning_rate": 0.05, "max_iter": 60} if rows < 5000 else {}), random_state=0
    ),
    "forest": lambda rows: RandomForestClassifier(50, min_samples_leaf=5, max_samples=min(rows, 8000), random_state=0),
}


class Case:
    """What the rivals share. Where the sensitive column is dropped, those that need a group get an inferred one."""

    def __init__(self, train: Rows, test: Rows, dropped: bool, seed: int) -> None:
        self.train, self.test, self.dropped, self.seed = train, test, dropped, seed
        self.inputs, self.labels, self.groups = (
            each[train.known] for each in (train.inputs, train.labels, train.groups)
        )
        self._scores: dict[str, tuple[Array, Array, Array]] = {}

    @cached_property
    def group_chances(self) -> tuple[Array, Array]:
        """Of the training rows, cross-fitted, and of the held-out rows."""
        if not self.dropped:
            return tuple(np.eye(self.train.groups.max() + 1)[rows.groups] for rows in (self.train, self.test))  # type: ignore[return-value]
        model, given = LogisticRegression(max_iter=300), (self.train.inputs, self.train.groups)
        return cross_val_predict(model, *given, cv=2, method="predict_proba"), model.fit(*given).predict_proba(
            self.test.inputs
        )

    def learner(self, name: str) -> Any:
        return LEARNERS[name](len(self.labels))

    def scores(self, name: str) -> tuple[Array, Array, Array]:
        """Cross-fitted on the labelled rows; and from a model of all of them, on the pool and the held-out rows."""
        if name not in self._scores:
            model = self.learner(name).fit(self.inputs, self.labels)
            checked = cross_val_predict(self.learner(name), self.inputs, self.labels, cv=3, method="predict_proba")[
                :, 1
            ]
            pool, held_out = (model.predict_proba(rows.inputs)[:, 1] for rows in (self.train, self.test))
            pool[self.train.known] = checked
            self._scores[name] = checked.astype(float), pool.astype(float), held_out.astype(float)
        return self._scores[name]

    def bound(self, limit: float, aimed: bool) -> float:
        """The limit, or our aim. That differs from pair to pair, so a rival gets the mean, at a rate of one half."""
        if not aimed:
            return limit
        errors = [0.5 * np.sqrt(1 / a + 1 / b) for a, b in combinations(np.bincount(self.train.groups), 2)]
        return float(np.mean(np.maximum(limit - 2 * np.array(errors), 0.001)))


class _Scored(ClassifierMixin, BaseEstimator):
    """Hands on scores that were worked out before."""

    fitted_ = True

    def fit(self, scores: Array, labels: Array) -> "_Scored":
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, scores: Array) -> Array:
        return np.hstack([1 - scores, scores])


def balanced_error(prevalence: float) -> ErrorRate:
    return ErrorRate(costs={"fp": prevalence, "fn": 1 - prevalence})


def fit_exponentiated_gradient(learner: Any, inputs: Any, labels: Array, groups: Array, gap: float) -> Any:
    # Its bound is on each group's distance from the overall rate. Scaled thus, it bounds two groups' gap.
    parity = DemographicParity(difference_bound=gap * np.bincount(groups).max() / len(groups))
    model = ExponentiatedGradient(learner, parity, objective=balanced_error(float(labels.mean())))
    return model.fit(inputs, labels, sensitive_features=groups)


def exponentiated_gradient(case: Case, learner: str, limit: float, aimed: bool) -> Array:
    bound = case.bound(limit, aimed)
    model = fit_exponentiated_gradient(case.learner(learner), case.inputs, case.labels, case.groups, bound)
    return np.asarray(model.predict(case.test.inputs, random_state=case.seed))


def threshold_optimizer(case: Case, learner: str, limit: float, aimed: bool) -> Array:
    checked, _, held_out = case.scores(learner)
    groups, new_groups = case.group_chances[0][case.train.known].argmax(1), case.group_chances[1].argmax(1)
    # It refuses a group without both classes, so such a one joins the largest.
    usable = [group for group in np.unique(groups) if len(np.unique(case.labels[groups == group])) == 2]
    groups, new_groups = (
        np.where(np.isin(each, usable), each, np.bincount(groups).argmax()) for each in (groups, new_groups)
    )
    options = {"objective": "balanced_accuracy_score", "predict_method": "predict_proba"}
    model = ThresholdOptimizer(estimator=_Scored(), tol=case.bound(limit, aimed), **options)
    model.fit(checked[:, None], case.labels, sensitive_features=groups)
    return np.asarray(model.predict(held_out[:, None], sensitive_features=new_groups, random_state=case.seed))


def oxonfair(case: Case, learner: str, limit: float, aimed: bool) -> Array:
    from oxonfair import DataDict, FairPredictor
    from oxonfair import group_metrics as metrics

    checked, _, held_out = case.scores(learner)
    # Its own rule adds a group for rows under two thirds sure, but fails on a group that no labelled row has.
    groups, new_groups = (np.where(each.max(1) < 2 / 3, -1, each.argmax(1)) for each in case.group_chances)
    groups = groups[case.train.known]
    # It searches a grid of 30 thresholds for each group, which beyond four takes minutes and gigabytes.
    common = pd.Series(groups).value_counts().index[: None if len(np.unique(groups)) <= 4 else 3]
    groups, new_groups = (np.where(np.isin(each, common), each, -2) for each in (groups, new_groups))
    seen = np.unique(groups)
    given = DataDict(case.labels, np.column_stack([1 - checked, checked, groups[:, None] == seen]), case.groups)
    model = FairPredictor(lambda rows: rows[:, :2].copy(), given, inferred_groups=lambda rows: rows[:, 2:], threshold=0)
    model.fit(metrics.balanced_accuracy, metrics.pos_pred_rate.max_diff, case.bound(limit, aimed))
    return np.asarray(model.predict({"data": np.column_stack([1 - held_out, held_out, new_groups[:, None] == seen])}))


def pool_thresholds(case: Case, learner: str, limit: float, aimed: bool) -> Array:
    """A threshold for each group, set on the true rates of the unlabelled pool by our own ascent."""
    _, scores, held_out = case.scores(learner)
    groups, new_groups = (np.eye(each.shape[1])[each.argmax(1)] for each in case.group_chances)
    sample, scored = Sample.of_codes(case.train.groups, groups.shape[1]), Scored(scores[:, None], groups)
    rule = set_rule(sample, scored, Limit(max_dp=limit, margin=2 * aimed), sample.mean_scores(scored))
    return rule.selects(held_out[:, None], new_groups)[:, 0]


THRESHOLD_RIVALS = {
    "ThresholdOptimizer": threshold_optimizer,
    **({"OxonFair": oxonfair} if find_spec("oxonfair") else {}),
    "Pool thresholds": pool_thresholds,
}
