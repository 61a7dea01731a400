"""`labelled_scorer` hands a search's metadata to its scorer, for the labelled rows."""

import numpy as np
import pytest
import sklearn
from sklearn.dummy import DummyClassifier
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, cross_validate

from opda_cli import labelled_scorer

X = np.zeros((6, 1))
Y = np.array([0, 1, 1, 0, -1, -1])
WEIGHTS = np.array([1, 1, 3, 1, 50, 50])
FOLDS = [([0, 1], [2, 3, 4, 5])]


def always_yes():
    return DummyClassifier(strategy="constant", constant=1)


def test_routed_weights_count_and_unrequested_ones_are_refused():
    with sklearn.config_context(enable_metadata_routing=True):
        model, scorer = always_yes().set_fit_request(sample_weight=True), labelled_scorer("accuracy")
        search = GridSearchCV(model, {}, scoring=scorer, cv=FOLDS)
        with pytest.raises(UnsetMetadataPassedError, match="set_score_request"):
            search.fit(X, Y, sample_weight=WEIGHTS)
        scorer.set_score_request(sample_weight=True)
        assert search.fit(X, Y, sample_weight=WEIGHTS).best_score_ == 0.75


def test_other_metadata_is_cut_to_the_labelled_rows_too():
    def scaled_sum(labels, decisions, groups, scale):
        return scale * sum(groups)

    with sklearn.config_context(enable_metadata_routing=True):
        scorer = labelled_scorer(make_scorer(scaled_sum).set_score_request(groups="sex", scale=True))
        params = {"sex": list(WEIGHTS), "scale": 10}
        found = cross_validate(always_yes(), X, Y, scoring={"sum": scorer}, cv=FOLDS, params=params)
    assert found["test_sum"].tolist() == [40]


@pytest.mark.parametrize("scoring", [labelled_scorer("accuracy"), {"score": labelled_scorer("accuracy")}])
def test_without_routing_a_search_passes_its_weights(scoring):
    search = GridSearchCV(always_yes(), {}, scoring=scoring, cv=FOLDS, refit=False).fit(X, Y, sample_weight=WEIGHTS)
    assert search.cv_results_["mean_test_score"].tolist() == [0.75]
