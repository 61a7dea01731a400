"""What is said of a scorecard is true of the card that ships, on people whom the run never saw."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from opda_cli import FairSSLClassifier, InputError, load_model, make_dataset
from tests.helpers import train
from tests.people import NEW, accuracy, config_of, gap, people, table_of
from trainables.config import RunConfig

FEATURES = ["income", "debt", "height"]
CARD = {"network.name": "scorecard"}


def fitted(frame, labelled=600, groups="sex", weights=None, **options):
    """The estimator, and its warnings."""
    y = frame["y"].where(np.arange(len(frame)) < labelled)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = FairSSLClassifier(scorecard=True, random_state=100, **options)
        model.fit(frame.drop(columns="y"), y, frame[groups], weights)
    return model, " ".join(str(each.message) for each in caught)


def decide(model, frame=NEW):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.predict(frame.drop(columns="y"))


def shipped(outcome, folder):
    for name, content in outcome.files.items():
        (folder / name).write_bytes(content)
    return load_model(folder)


def messy(rows, seed):
    """With a code, missing values, words among numbers, categories, a yes/no column, a date and noise."""
    random = np.random.default_rng(seed)
    frame = people(rows, seed).drop(columns="height")
    frame["age"] = random.integers(18, 80, rows)
    frame["late"] = np.where(random.random(rows) < 0.1, -999, random.poisson(1.5, rows))
    frame["job"] = np.where(random.random(rows) < 0.8 * (frame["sex"] == "M") + 0.1, "mason", "nurse")
    frame["owns"] = random.choice(["yes", "no"], rows)
    frame["applied"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 900, rows), "D")
    logits = 1.5 * (frame["income"] - frame["debt"]) - ((frame["age"] - 45) / 15) ** 2 - 0.5 * frame["late"].clip(0)
    logits += 1 + 0.7 * (frame["owns"] == "yes") + 0.4 * (frame["job"] == "mason")
    frame["y"] = (logits + random.logistic(size=rows) > 0).astype(float)
    frame["debt"] = frame["debt"].round(2).astype(object).mask(random.random(rows) < 0.05, "Exempt")
    return frame.assign(income=frame["income"].mask(random.random(rows) < 0.05))


def columns_of(model):
    return {column.name: column for column in model.scorecard_.cards[0].columns}


def test_it_is_nearly_as_accurate_as_the_truth_and_blind():
    model, _ = fitted(people(4000))
    best = accuracy(NEW["income"] - NEW["debt"] > 0.4)
    assert accuracy(decide(model)) > best - 0.02
    assert model.estimate_.balanced_accuracy.interval[0] < accuracy(decide(model))
    assert "sex" not in columns_of(model) and not hasattr(model, "alternatives_")
    assert (decide(model, NEW.assign(sex="F")) == decide(model)).all()
    assert [columns_of(model)[name].direction for name in ("income", "debt")] == ["rising", "falling"]


@pytest.mark.parametrize(
    "limit",
    [
        {"max_dp": 0.08},
        {"min_ratio": 0.8},
        {"min_ratio": 0.8, "select": 0.3},
        {"min_ratio": 0.75, "threshold": 0.6},
        {"max_eo": 0.12},
        {"max_eo": 0.15, "max_fpr": 0.15},
    ],
    ids=str,
)
def test_every_limit_is_met_and_holds_for_new_people(limit):
    model, _ = fitted(people(12_000), 5000 if "max_eo" in limit else 600, **limit)
    decisions = decide(model)
    rates = pd.Series(decisions).groupby(NEW["sex"]).mean()
    assert model.limit_.overall == "met"
    assert gap(decisions) <= limit.get("max_dp", 1) and rates.min() / rates.max() >= limit.get("min_ratio", 0)
    assert gap(decisions, NEW["y"] == 1) <= limit.get("max_eo", 1)
    assert gap(decisions, NEW["y"] == 0) <= limit.get("max_fpr", 1)
    assert 0.85 * limit.get("select", 0) <= decisions.mean() <= limit.get("select", 1)
    fair_by_itself = NEW["debt"] < NEW["debt"].quantile(decisions.mean())
    assert accuracy(decisions) > accuracy(fair_by_itself)


def test_without_a_limit_a_threshold_is_the_cut_off():
    model, _ = fitted(people(3000), threshold=0.7)
    assert (decide(model) == (model.calibrated_proba(NEW.drop(columns="y"))[:, 1] >= 0.7)).all()


def test_weights_decide_whose_rates_are_limited():
    frame = people(12_000)
    weight_of = lambda rows: np.where((rows["sex"] == "F") & (rows["debt"] > 0), 3.0, 1.0)  # noqa: E731
    model, _ = fitted(frame, weights=weight_of(frame), max_dp=0.1)
    assert model.limit_.overall == "met" and gap(decide(model), weights=weight_of(NEW)) <= 0.1


@pytest.mark.parametrize("seed", range(4))
def test_no_worse_value_in_a_directed_column_ever_raises_a_score(seed, tmp_path):
    random = np.random.default_rng(seed)
    declared = {"network.rising": ["income"], "network.falling": ["late", "debt"][: 1 + seed % 2]}
    limit = [{}, {"max_dp": 0.02}, {"min_ratio": 0.95, "select": 0.2}, {"max_fpr": 0.02}][seed]
    table = table_of(messy(2500, seed), 500)
    plain, limited = (train(table, config_of(settings=CARD | declared, **each))[0] for each in ({}, limit))
    directions = {each.name: each.direction for each in plain.result.scorecard.cards[0].columns}
    assert directions == {each.name: each.direction for each in limited.result.scorecard.cards[0].columns}

    model, new = shipped(limited, tmp_path), messy(400, 50 + seed).assign(debt=random.normal(size=400))
    new = new.assign(late=new["late"].clip(0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before = model.predict(new)
        for name in {"income", "debt", "late", "age"} & directions.keys():
            step = random.exponential(new[name].std(), 400) * (1 if directions[name] == "falling" else -1)
            after = model.predict(new.assign(**{name: new[name] + step}))
            for column in ("y_points", "y_score", "y_probability", "y_prediction"):
                assert (after[column] <= before[column]).all()


def test_points_double_the_odds_and_decide_and_explain_exactly(tmp_path):
    (outcome,) = train(table_of(people(5000), 600), config_of(settings=CARD, max_dp=0.1))
    model, (card,) = shipped(outcome, tmp_path), outcome.result.scorecard.cards
    assert sorted(model.columns) == sorted(column.name for column in card.columns)
    new = NEW[:20_000]
    decided, lost = model.predict(new), model.explain(new)
    points = decided["y_points"]
    assert points.dtype == np.int64 and (decided["y_prediction"] == (points >= card.passing_points)).all()
    assert decided["y_probability"].to_numpy() == pytest.approx(1 / (1 + 2 ** ((600 - points) / 20) / 50), abs=1e-9)
    assert decided["y_probability"].mean() == pytest.approx(new["y"].mean(), abs=0.04)
    assert (lost.sum(axis=1) + lost.attrs["reference_margin"] == points - card.passing_points).all()
    assert 0 < outcome.result.scorecard.changed_by_seed < 0.15


def test_the_record_runs_from_no_limit_to_the_strictest():
    model, _ = fitted(people(8000), max_dp=0.1)
    assert model.alternatives_[0].name == "no limit"
    (chosen,) = [each for each in model.alternatives_ if each.chosen]
    assert chosen.name == "--max-dp 0.1" and chosen.gap.value == model.limit_.evidence.gap
    assert model.alternatives_[0].gap.value > 0.2 > 0.02 > model.alternatives_[-1].gap.value


def test_a_limit_that_holds_already_changes_nothing():
    plain, limited = (fitted(people(6000), **options)[0] for options in ({}, {"max_dp": 0.5}))
    assert limited.alternatives_[0].chosen and (decide(plain) == decide(limited)).all()


def test_shapes_columns_and_warnings_follow_the_options():
    frame = messy(6000, 0)
    model, said = fitted(frame, 3000, free="age", falling=["owns"], max_columns=4)
    age = [each.points for each in columns_of(model)["age"].bins[:-1]]
    assert max(age) > max(age[0], age[-1]) + 20
    assert set(columns_of(model)) == {"income", "debt", "age", "late"}
    assert {"code -999", "missing"} <= {each.title for each in columns_of(model)["late"].bins}
    assert "exempt" in {each.title for each in columns_of(model)["debt"].bins}
    assert model.scorecard_.left_out["applied"] == "is a date or a time"
    assert model.scorecard_.cards[0].contradicted == ("owns",) and "contradict" in said
    assert "contradict" not in fitted(frame, 3000, rising=["owns", "income"], falling="late")[1]


def test_categories_that_a_limit_turns_round_are_listed():
    model, said = fitted(messy(9000, 1), 3000, max_dp=0.05)
    (turn,) = [each for each in model.scorecard_.cards[0].turned if each.column == "job"]
    assert (turn.raised, turn.lowered) == ("nurse", "mason") and "'job'" in said


def test_a_weak_column_that_a_limit_blows_up_is_named():
    frame = people(9000)
    frame["y"] = frame["y"].mask((frame["height"] > 1.5) & (np.arange(9000) % 12 == 0), 0)
    model, said = fitted(frame, 6000, max_dp=0.05, falling="height")
    assert model.scorecard_.cards[0].magnified == ("height",) and "stands in for the group" in said
    assert "stands in" not in fitted(frame, 6000, max_dp=0.05, rising="height")[1]


def test_a_code_keeps_its_place_among_the_ranges_under_a_limit():
    """Most men were never late, so the cheapest way to the limit would be to punish that."""
    random, frame = np.random.default_rng(0), people(8000).drop(columns="height")
    never = random.random(8000) < np.where(frame["sex"] == "M", 0.7, 0.2)
    frame["since_late"] = np.where(never, 9999999, random.integers(0, 60, 8000))
    merit = frame["income"] - frame["debt"] + frame["since_late"].clip(upper=90) / 60
    frame["y"] = (merit + random.logistic(size=8000) / 2 > 1.4) * 1.0
    model, _ = fitted(frame, 3000, max_dp=0.05, rising="since_late")
    points = {each.title: each.points for each in columns_of(model)["since_late"].bins}
    assert model.limit_.overall == "met" and points["code 9999999"] == max(points.values())


def test_no_margin_is_paid_for_where_too_few_labels_could_confirm_nothing():
    frame = people(8000).drop(columns="height")
    frame["income"] += frame["sex"] == "M"
    frame["y"] = (frame["income"] + np.random.default_rng(0).logistic(size=8000) > 0.9) * 1.0
    model, _ = fitted(frame, 200, max_eo=0.3)
    (chosen,) = [each for each in model.alternatives_ if each.chosen]
    assert (chosen.name, model.limit_.overall) == ("--max-eo 0.3 --margin 0", "undetermined")
    assert chosen.expected_accuracy > model.alternatives_[-1].expected_accuracy + 0.02


def test_a_card_that_reaches_its_limit_by_selecting_more_says_so():
    frame = people(8000)
    model, said = fitted(frame[["income", "sex", "y"]], min_ratio=0.75)
    assert model.limit_.overall == "met" and decide(model, NEW[["income", "sex", "y"]]).mean() > 0.62
    assert "To keep that volume, train it with select=0." in said


def test_the_stated_accuracy_of_a_coarse_card_is_its_own():
    """Ties let it select far fewer than its quota, which its teacher would fill."""
    coarse = [each.assign(income=1.0 * (each["income"] > 2) + (each["income"] > -1)) for each in (people(8000), NEW)]
    model, _ = fitted(coarse[0], 4000, select=0.4, max_columns=1, rising="debt")
    assert model.estimate_.balanced_accuracy.value == pytest.approx(accuracy(decide(model, coarse[1])), abs=0.015)


def test_it_says_so_where_no_useful_card_keeps_the_limit():
    frame = people(6000)
    frame["income"] += 2 * (frame["sex"] == "M")
    frame["y"] = (frame["income"] + np.random.default_rng(0).logistic(size=6000) / 2 > 1.4).astype(float)
    model, said = fitted(frame[["income", "sex", "y"]], max_dp=0.02)
    assert "No card keeps the limit at a useful accuracy" in said and model.limit_.overall != "met"


def test_each_label_has_a_card_and_a_pickle_decides_alike():
    frame = people(6000)
    y = np.column_stack([frame["y"], frame["height"] + 3 * frame["debt"] > 1]).astype(float)
    y[600:] = np.nan
    model = FairSSLClassifier(scorecard=True, max_dp=0.15, max_columns=2).fit(frame[FEATURES], y, frame["sex"])
    assert [{each.name for each in card.columns} - {"debt"} for card in model.scorecard_.cards] == [
        {"income"},
        {"height"},
    ]
    again = pickle.loads(pickle.dumps(model))
    assert again.scorecard_.cards[1].label == "y1" and clone(model).get_params() == model.get_params()
    assert (again.predict(NEW[FEATURES]) == model.predict(NEW[FEATURES])).all()
    assert max(map(gap, model.predict(NEW[FEATURES]).T)) <= 0.15


def with_their_score(frame, kind):
    merit = 2 * (frame["income"] - frame["debt"] - 0.4)
    return frame.assign(old={"chance": 1 / (1 + np.exp(-merit)), "risk": (300 - 30 * merit).round()}[kind])


@pytest.mark.parametrize(("kind", "cutoff"), [("chance", 0.5), ("risk", 300)])
def test_their_score_stays_in_the_card_at_full_resolution(kind, cutoff):
    options = {"current": "old", "current_threshold": cutoff, "current_lower_is_better": kind == "risk"}
    frame, new = with_their_score(people(10_000), kind), with_their_score(NEW, kind)
    theirs = new["old"] <= cutoff if kind == "risk" else new["old"] >= cutoff
    kept, _ = fitted(frame, max_dp=0.4, **options)
    assert kept.alternatives_[0].name == "no change" and (decide(kept, new) == theirs).all()

    model, _ = fitted(frame, min_ratio=0.8, max_columns=2, **options)
    assert model.limit_.overall == "met" and model.scorecard_.cards[0].adjusts == "old"
    assert len(columns_of(model)) <= 2 and (decide(model, new) != theirs).mean() < 0.25
    rates = pd.Series(decide(model, new)).groupby(NEW["sex"]).mean()
    assert rates.min() / rates.max() >= 0.8
    one_person = new.iloc[[0] * 50].assign(old=np.linspace(0.3, 0.7, 50) if kind == "chance" else range(320, 270, -1))
    assert (np.diff(model.decision_function(one_person.drop(columns="y"))) > 0).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rising": "incomes"}, "Did you mean 'income'"),
        ({"rising": "job"}, "categories, which have no order"),
        ({"falling": "applied"}, "holds dates"),
        ({"rising": "sex"}, "is sensitive"),
        ({"rising": "age", "free": "AGE"}, "both"),
        ({"max_columns": 0}, "at least 1"),
        ({"controller": "opda"}, "only a limit steers it"),
        ({"network": "tabm"}, "takes the place of a network"),
        ({"max_dp": 0.1, "group_thresholds": True}, "one cut-off for everyone"),
    ],
)
def test_bad_options_are_refused_with_their_fix(options, words):
    with pytest.raises(InputError, match=words):
        fitted(messy(300, 0), **options)


def test_directions_need_a_scorecard_and_their_order_is_no_other_run():
    with pytest.raises(InputError, match="Add scorecard=True"):
        FairSSLClassifier(rising="income").fit(people(100)[FEATURES], people(100)["y"])
    first, second = (RunConfig.from_flat(CARD | {"network.rising": each}) for each in (["a, b", "c"], ["c", "a, b"]))
    assert first.identity("") == second.identity("") and RunConfig.from_flat(first.nested()) == first


def test_one_column_with_ties_and_a_tiny_group_gets_an_honest_verdict():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"grade": random.integers(0, 3, 900), "sex": random.choice(list("FMX"), 900, p=[0.5, 0.49, 0.01])}
    )
    frame["y"] = (frame["grade"] + random.normal(size=900) > 1).astype(float)
    (outcome,) = train(make_dataset(frame, "y", "sex"), config_of(settings=CARD, min_ratio=0.8, select=0.2))
    assert outcome.result.limit.overall == "missed" and outcome.result.limit.quota.verdict == "missed"
    assert "Ties keep the quota" in " ".join(outcome.result.limit.quota.caveats)
