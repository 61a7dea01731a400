import json
import warnings

import numpy as np
import pytest
import skops.io
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from opda_cli import FairSSLClassifier, make_dataset
from tests.people import NEW, accuracy, config_of, gap, people, run, table_of
from trainables.conclusions.conclusion import conclude
from trainables.conclusions.finishing import result_of
from trainables.errors import InputError
from trainables.problem.prepared import prepare
from trainables.results.comparison_words import good_enough
from trainables.results.result import RunResult
from trainables.results.sentences import sentences
from trainables.training.pack import Pack

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def scored(frame):
    """The model in use gives credit points by income alone."""
    return frame.assign(old=(600 + 50 * frame["income"]).round())


def result_with(frame, labelled=800, limit=None, settings=(), **roles):
    roles = {"current": "old", "current_threshold": 620} | roles
    return run(table_of(frame, labelled, **roles), config_of(settings=settings, **(limit or {})))


def holds(figures, name, truth):
    low, high = figures.intervals[name]
    return low <= truth <= high


FRAME, THEIRS = scored(people(6000)), scored(NEW)["old"] >= 620


@pytest.mark.parametrize("limit", [{}, {"max_dp": 0.1}, {"max_eo": 0.15}])
def test_the_comparison_holds_for_new_people_and_agrees_with_the_verdict(limit):
    result, ours = result_with(FRAME, limit=limit)
    current = result.current
    assert holds(current, "gap", gap(THEIRS))
    assert holds(current, "auc", roc_auc_score(NEW["y"], scored(NEW)["old"]))
    assert holds(current.difference, "balanced_accuracy", accuracy(ours) - accuracy(THEIRS))
    assert holds(current.difference, "bad_rate", NEW["y"][THEIRS].mean() - NEW["y"][ours == 1].mean())
    assert current.everyone.gained.share == pytest.approx((ours > THEIRS).mean(), abs=0.02)
    assert current.new.balanced_accuracy == pytest.approx(result.estimate.balanced_accuracy.value)
    assert current.new.intervals["balanced_accuracy"] == pytest.approx(result.estimate.balanced_accuracy.interval)
    assert RunResult.from_json(json.loads(json.dumps(result, allow_nan=False))).current.to_json() == current.to_json()
    if limit:
        assert current.limit.overall == "missed"
        assert (current.limit.evidence.rows, current.suffices) == (result.limit.evidence.rows, False)
    if "max_dp" in limit:
        assert (current.gap, current.new.gap) == pytest.approx((current.limit.evidence.gap, result.limit.evidence.gap))


def test_a_quota_cuts_a_risk_score_of_any_scale_among_the_rows_that_have_one():
    risk = (-1e-14 * FRAME["income"]).where(FRAME.index % 5 > 0)
    roles = {"current_threshold": None, "current_lower_is_better": True}
    result, _ = result_with(FRAME.assign(old=risk), limit={"select": 0.3, "max_dp": 0.1}, **roles)
    current = result.current
    assert current.selection_rate == pytest.approx(current.new.selection_rate, abs=0.015)
    assert current.limit.verdicts == {"max-dp": "missed", "select": "met"}
    assert current.rows_left_out == pytest.approx(current.everyone.rows / 4, rel=0.1)
    assert any("of the rows have no 'old'" in warning for warning in result.warnings)


def test_outcomes_of_the_approved_alone_give_predictions_and_confirm_no_error_rate():
    frame = FRAME.assign(old=np.where(FRAME["old"] >= 620, "yes", "no"))
    result, _ = result_with(frame, frame["old"] == "yes", {"max_eo": 0.1}, current_threshold=None)
    current = result.current
    assert (current.predicted, current.difference.intervals, current.suffices) == (True, {}, False)
    assert (current.everyone.gained.labelled_rows, current.limit.overall) == (0, "undetermined")
    assert current.bad_rate == pytest.approx(1 - NEW["y"][THEIRS].mean(), abs=0.03)


def test_a_users_own_test_rows_are_the_only_ones_compared():
    frame = FRAME.assign(part=np.where(FRAME.index % 4, "train", "test"), w=1 + FRAME.index % 3)
    result, _ = result_with(frame, 2000, {"max_dp": 0.1}, {"decision.threshold": 0.6}, split="part", weight="w")
    test = frame[frame["part"] == "test"]
    known = test[test.index < 2000]
    gains = (known["old"] >= 620) * np.where(known["y"], 1, -1.5)
    assert (result.current.everyone.rows, result.current.labelled_rows) == (len(test), len(known))
    assert result.current.gain == pytest.approx(np.average(gains, weights=known["w"]))


@pytest.mark.parametrize(
    ("old", "roles", "fix"),
    [
        (-FRAME["old"], {"current_threshold": -620}, "Add --current-lower-is-better"),
        (FRAME["old"], {"current_threshold": 620, "current_lower_is_better": True}, "Leave out"),
        (FRAME["old"] < 620, {}, "Name its other value"),
    ],
)
def test_a_current_model_that_points_the_wrong_way_is_refused(old, roles, fix):
    with pytest.raises(InputError, match=f"points the wrong way.*{fix}"):
        prepare(table_of(FRAME.assign(old=old), 300, current="old", **roles), config_of())


def test_own_test_rows_that_all_lack_the_score_are_refused():
    is_train = FRAME.index % 4 > 0
    frame = FRAME.assign(part=np.where(is_train, "train", "test"), old=FRAME["old"].where(is_train))
    with pytest.raises(InputError, match="none has a 'old'"):
        prepare(table_of(frame, 300, current="old", current_threshold=620, split="part"), config_of())


def test_the_estimator_says_when_the_current_model_suffices():
    frame = people(6000)
    X = frame[["height", "debt"]].assign(old=frame["income"] - 0.8 * (frame["sex"] == "M") - frame["debt"])
    model = FairSSLClassifier(max_dp=0.1, current="old", current_threshold=0, epochs=10, random_state=100)
    with pytest.warns(UserWarning, match="already keeps the limit, and is no less accurate"):
        model.fit(X, frame["y"].where(frame.index < 600), sensitive_features=frame["sex"])
    assert model.current_["suffices"] and "compas" not in model.current_.new.name
    assert model.current_["ratio"] > 0.9
    saved = skops.io.dumps(model)
    loaded = skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
    assert (loaded.current_, loaded.calibration_) == (model.current_, model.calibration_)


@pytest.mark.parametrize("hidden_effect", [0.0, 1.5])
def test_a_group_whose_outcomes_the_model_cannot_see_is_found_miscalibrated(hidden_effect):
    random = np.random.default_rng(0)
    x, group = random.normal(size=4000), random.choice(list("abcdef"), 4000)
    y = random.random(4000) < expit(1 + 1.5 * x - hidden_effect * (group == "a"))
    model = FairSSLClassifier(epochs=10, random_state=100)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(x[:, None], np.where(np.arange(4000) < 1200, y, -1), sensitive_features=group)
    assert [each["group"] for each in model.calibration_ if each["off"]] == ["a"] * bool(hidden_effect)
    assert any("misjudged in these groups: 'a'" in str(each.message) for each in caught) == bool(hidden_effect)
    first = model.calibration_[0]
    assert first["observed"] == pytest.approx(y[:1200][group[:1200] == "a"].mean())
    assert first["predicted"] == pytest.approx(model.calibrated_proba(x[group == "a", None])[:, 1].mean(), abs=0.04)


def test_attributes_apart_have_their_own_swap_sets_and_calibration():
    frame = FRAME.assign(region=np.where(FRAME.index % 3, "north", "south"), y=FRAME["y"].where(FRAME.index < 800))
    table = make_dataset(
        frame, "y", ["sex", "region"], separately=True, current="old", current_threshold=620, drop="region"
    )
    config = config_of(max_dp=0.1)
    result = result_of(conclude(Pack(prepare(table, config), [config]).train(), 0), 1)
    swaps = {each.group: each for each in result.current.swaps}
    assert (
        set(swaps)
        == {each.group for each in result.calibration}
        == {"sex: F", "sex: M", "region: north", "region: south"}
    )
    assert swaps["sex: F"].gained.rows + swaps["sex: M"].gained.rows == result.current.everyone.gained.rows
    assert swaps["sex: M"].current_rate - swaps["sex: F"].current_rate == pytest.approx(result.current.gap)


def test_filling_a_quota_is_not_keeping_a_limit():
    best = FRAME.assign(old=FRAME["income"] - FRAME["debt"])
    result, _ = result_with(best, limit={"select": 0.3}, current_threshold=None)
    assert (result.current.limit.overall, result.current.suffices, good_enough(result.current)) == ("met", False, None)


def test_predictions_for_the_newly_approved_heed_what_only_the_current_score_knows():
    def merit(frame):
        return frame["income"] - frame["debt"]

    result, ours = result_with(FRAME.assign(old=merit(FRAME)), merit(FRAME) >= 0, current_threshold=0, drop="debt")
    gained = (ours == 1) & (merit(NEW) < 0)
    assert result.current.everyone.gained.predicted_bad_rate == pytest.approx(1 - NEW["y"][gained].mean(), abs=0.08)
    assert "like the labelled ones" in " ".join(sentences(result))


def test_labels_that_the_current_score_alone_explains_confirm_no_error_rate_of_ours():
    frame = people(6000).assign(old=np.random.default_rng(5).normal(size=6000))
    result, _ = run(table_of(frame, frame["old"] >= 0, current="old", current_threshold=0), config_of(max_eo=0.3))
    assert result.label_sample.lacks_overlap and result.label_sample.columns == ("old",)
    assert result.limit.overall == "undetermined"


def test_a_swap_sets_outcomes_are_those_of_the_shipped_models_own_swaps():
    config, frame = config_of(), FRAME[:2000].assign(w=1 + FRAME.index[:2000] % 3)
    table = table_of(frame, 2000, current="old", current_threshold=620, weight="w")
    conclusion = conclude(Pack(prepare(table, config), [config]).train(), 0)
    people = frame.iloc[conclusion.problem.pool]
    ours = conclusion.model.predict(people)["y_prediction"] == 1
    gained, found = people[ours & (people["old"] < 620)], result_of(conclusion, 1).current.everyone.gained
    assert found.rows == found.labelled_rows == len(gained)
    assert found.bad_rate == pytest.approx(1 - np.average(gained["y"], weights=gained["w"]))


def test_a_card_that_changes_no_decision_has_no_swapped_outcomes_and_no_difference():
    model = FairSSLClassifier(scorecard=True, max_dp=0.6, current="old", current_threshold=620, random_state=100)
    frame = FRAME[:3000]
    model.fit(frame[["debt", "height", "old"]], frame["y"].where(frame.index < 400), frame["sex"])
    current = model.current_
    for each in (current.everyone, *current.swaps):
        assert (each.gained.rows, each.gained.labelled_rows, each.lost.rows, each.lost.labelled_rows) == (0, 0, 0, 0)
    assert (current.difference.balanced_accuracy, current.difference.bad_rate) == (0, 0)
