"""Additive models from the labels alone: optbinning's scorecard, and an explainable boosting machine without pairs.

Each selects above the labels' prevalence, which is best for balanced accuracy.
"""

import pandas as pd
from sklearn.linear_model import LogisticRegression

from benchmarks.limit_rivals import Case
from trainables.data.table import Array


def optbinning_scorecard(case: Case) -> Array:
    from optbinning import BinningProcess, Scorecard

    train, test, labels = _frames(case)
    categories = list(train.select_dtypes(exclude="number"))
    card = Scorecard(BinningProcess(list(train), categorical_variables=categories), LogisticRegression())
    card.fit(train, labels, metric_missing="empirical")
    return (card.predict_proba(test)[:, 1] >= labels.mean()).astype(int)


def additive_ebm(case: Case) -> Array:
    from interpret.glassbox import ExplainableBoostingClassifier

    train, test, labels = _frames(case)
    machine = ExplainableBoostingClassifier(interactions=0, n_jobs=1, random_state=case.seed).fit(train, labels)
    return (machine.predict_proba(test)[:, 1] >= labels.mean()).astype(int)


def _frames(case: Case) -> tuple[pd.DataFrame, pd.DataFrame, Array]:
    """The labelled rows and the test rows, with categories as text."""
    categories = list(case.train.frame.select_dtypes(exclude="number"))
    train, test = (
        frame.astype(dict.fromkeys(categories, str)).astype(dict.fromkeys(categories, object))
        for frame in (case.train.frame[case.train.known], case.test.frame)
    )
    return train, test, case.train.labels[case.train.known]


RIVALS = {"optbinning's scorecard": optbinning_scorecard, "Additive EBM": additive_ebm}
