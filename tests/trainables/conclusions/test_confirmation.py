import json
from dataclasses import replace

import numpy as np
import pytest

from tests.people import NEW, accuracy, config_of, gap, people, run, table_of
from trainables.limits.confirmation import checked_by
from trainables.limits.sentences import describe_limit
from trainables.problem.prepared import prepare
from trainables.results.result import RunResult

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(("controller", "drop"), [(None, ()), (None, "sex"), ("opda", ()), ("opda", "sex")])
def test_a_limit_is_met_on_rows_without_labels_and_holds_on_new_people(controller, drop):
    result, decisions = run(table_of(people(8000), 300, drop=drop), config_of(controller, max_dp=0.05))
    evidence = result.limit.evidence
    assert result.limit.verdict == "met" and result.limit.test_verdict != "missed"
    assert evidence.gap < evidence.bound <= 0.05 and gap(decisions) <= 0.05
    # A network can learn by heart the groups that it has to infer, so the rows that taught one do not judge.
    assert evidence.rows == (6400 if not drop else 3200 if controller else 5120)
    low, high = result.estimate.balanced_accuracy.interval
    assert low < accuracy(decisions) < high < low + 0.13 and result.estimate.labelled_rows == 300
    assert result.group_use == ("inferred" if drop else "input") and result.label_sample.random
    stored = json.dumps(result)
    assert json.dumps(RunResult.from_json(json.loads(stored))) == stored


def test_the_test_rows_can_only_take_met_away():
    judged = run(table_of(people(8000), 300), config_of(max_dp=0.05))[0].limit

    def verdict(evidence, test):
        return checked_by(replace(judged, verdict=evidence), replace(judged, verdict=test)).verdict

    assert [verdict("met", test) for test in ("undetermined", "missed", "trivial")] == [
        "met",
        "undetermined",
        "trivial",
    ]
    assert [verdict("undetermined", test) for test in ("met", "missed")] == ["undetermined", "missed"]


def test_a_users_split_is_judged_on_its_test_rows():
    frame = people(12_000).assign(part=["train", "train", "test"] * 4000)
    frame.loc[(frame["part"] == "test") & (frame["sex"] == "M"), "income"] += 1
    result = run(table_of(frame, 600, split="part"), config_of(max_dp=0.05))[0]
    assert result.limit.verdict == "missed" and result.limit.evidence is None
    assert result.estimate.labelled_rows == result.data.labelled_test_rows


def test_one_selected_person_misses_no_limit_and_the_other_groups_are_judged_on_their_own_rows():
    frame = people(8000)
    frame.loc[:5, ["sex", "income"]] = [[f"alone {person}", 5.0] for person in range(6)]
    evidence = run(table_of(frame, 300), config_of(max_dp=0.05, select=0.05))[0].limit.evidence
    alone = [group for group in evidence.groups if group.name.startswith("alone") and group.count]
    assert evidence.verdict == "undetermined" and any(group.rate == 1 for group in alone)
    assert evidence.judged_groups.verdict == "met" and evidence.judged_groups.rows == evidence.rows - len(alone)


def test_units_are_counted_and_not_their_rows():
    frame = people(500).rename_axis("person").reset_index()
    frame = frame.loc[frame.index.repeat(16)].reset_index(drop=True)
    frame["debt"] += np.random.default_rng(0).normal(0, 0.01, len(frame))
    judged = run(table_of(frame, 16 * 200, unit="person"), config_of(max_dp=0.05))[0].limit
    assert judged.verdict == "undetermined" and sum(judged.evidence.too_small.values()) == 400
    assert "more units" in (text := " ".join(describe_limit(judged))) and "need no labels" in text


@pytest.mark.parametrize("limit", [{"max_eo": 0.1}, {"max_fpr": 0.1}, {"max_eo": 0.15, "max_fpr": 0.15}], ids=str)
def test_error_rates_are_confirmed_with_many_labels(limit):
    result, decisions = run(table_of(people(10_000), 4000), config_of(**limit))
    assert result.limit.verdict == "met" and result.limit.to_limit() == config_of(**limit).limit
    for part in filter(None, (result.limit, result.limit.max_fpr)):
        counted = NEW["y"] == (part.kind == "max-eo")
        assert gap(decisions, counted) <= part.limit
        for group in part.evidence.groups:
            truth = decisions[counted & (NEW["sex"] == group.name)].mean()
            assert group.rate == pytest.approx(truth, abs=3 * group.standard_error)


def test_with_few_labels_it_says_how_many_positives_are_needed():
    runs = [run(table_of(people(8000, seed), 200), config_of(max_eo=0.05)) for seed in range(3)]
    assert np.mean([gap(decisions, NEW["y"] == 1) for _, decisions in runs]) < 0.05
    result = runs[0][0]
    assert result.limit.verdict == "undetermined"
    assert min(result.limit.evidence.more_needed.values()) > 100
    assert "more labelled positives" in " ".join(describe_limit(result.limit))


def test_random_labels_raise_no_warning():
    found = [prepare(table_of(people(2000, seed), 200), config_of()).sampling for seed in range(12)]
    assert not any(each.warnings for each in found) and 0.45 < np.mean([each.finding.auc for each in found]) < 0.55


def test_labels_that_favour_clear_cases_are_weighted():
    frame = people(12_000)
    clear = np.abs(frame["income"] - 0.4) > 1
    labelled = np.random.default_rng(1).random(len(frame)) < np.where(clear, 0.6, 0.08)
    result, decisions = run(table_of(frame, labelled), config_of())
    assert "not a random sample" in result.warnings[0] and result.label_sample.columns[0] == "income"
    assert not result.label_sample.lacks_overlap
    unweighted = accuracy(decisions, np.where(np.abs(NEW["income"] - 0.4) > 1, 0.6, 0.08))
    assert abs(result.estimate.balanced_accuracy.value - accuracy(decisions)) < 0.015 < unweighted - accuracy(decisions)


def test_under_a_hard_cut_off_only_limits_on_selection_rates_are_met():
    frame = people(8000)
    table = table_of(frame, frame["income"] - frame["debt"] > 0)
    result = run(table, config_of(max_eo=0.3))[0]
    assert result.label_sample.unlike_share == pytest.approx((frame["income"] < frame["debt"]).mean(), abs=0.08)
    assert result.limit.evidence.bound < 0.3 and result.limit.overall == "undetermined"
    assert "resemble no labelled row" in result.warnings[0]
    result, decisions = run(table, config_of(max_dp=0.05))
    assert result.limit.verdict == "met" and gap(decisions) < 0.05


def test_weights_decide_who_the_limit_and_the_quota_are_about():
    def weights(frame):
        return np.where((frame["sex"] == "M") == (frame["debt"] < 0), 3.0, 1.0)

    frame, config = people(12_000), config_of(max_dp=0.05, select=0.3)
    result, decisions = run(table_of(frame.assign(w=weights(frame)), 600, weight="w"), config)
    assert result.limit.overall == "met" and gap(decisions, weights=weights(NEW)) < 0.05 < gap(decisions)
    assert 0.27 < np.average(decisions, weights=weights(NEW)) < 0.3
    low, high = result.estimate.balanced_accuracy.interval
    assert low < accuracy(decisions, weights(NEW)) < high
    assert result.test["binary_dp"] == pytest.approx(result.limit.gap)
    scaled, same = run(table_of(frame.assign(w=1000 * weights(frame)), 600, weight="w"), config)
    assert same.equals(decisions) and scaled.limit == result.limit


@pytest.mark.parametrize("backbone", ["blend", "fixmatch"])
def test_rows_of_no_weight_teach_nothing(backbone):
    frame = people(3000).assign(w=[1, 0, 0] * 1000)
    frame.loc[frame["w"] == 0, "y"] = 1 - frame["y"]
    assert accuracy(run(table_of(frame, 1500, weight="w"), config_of(settings={"backbone": backbone}))[1]) > 0.8
