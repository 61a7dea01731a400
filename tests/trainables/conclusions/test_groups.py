"""Training with attributes apart, bands, and groups that are known by their chances."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from opda_cli import FairSSLClassifier, InputError, load_model, make_dataset
from trainables.conclusions.finishing import finish
from trainables.config import RunConfig, limit_settings
from trainables.limits.kinds import choose_limit
from trainables.limits.sentences import ASSUMPTION, describe_limit
from trainables.problem.prepared import prepare
from trainables.results.card import CARD_FILE, card_files
from trainables.training.pack import Pack

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RACES = ["white", "black"]
CHANCES = {"race": ["p_white", "p_black"]}
FEATURES = ["income", "debt", "hobby"]
APART = {"separately": True, "bands": {"age": [40]}}


def people(rows, seed):
    """Each attribute lowers the income, and the features hint at them all. The chances are calibrated."""
    random = np.random.default_rng(seed)
    p_black = random.beta(0.3, 0.6, rows)
    black, female, age = random.random(rows) < p_black, random.random(rows) < 0.5, random.uniform(20, 70, rows)
    income = random.normal(size=rows) - 0.7 * black - 0.5 * female - 0.5 * (age < 40)
    debt = random.normal(size=rows) + 1.5 * black
    return pd.DataFrame(
        {
            "income": income,
            "debt": debt,
            "hobby": random.normal(size=rows) + 1.5 * female,
            "age": age,
            "sex": np.where(female, "F", "M"),
            "race": np.where(black, "black", "white"),
            "p_white": 1 - p_black,
            "p_black": p_black,
            "y": (income + 0.5 * random.normal(size=rows) > -0.8).astype(int),
        }
    )


GIVEN, NEW = people(8000, 0), people(40_000, 1)
GIVEN.loc[600:, "y"] = -1
GIVEN.loc[::5, "race"] = None


def ratio(decisions, by):
    rates = pd.Series(np.asarray(decisions)).groupby(np.asarray(by)).mean()
    return rates.min() / rates.max()


def ratios(decisions):
    return [ratio(decisions, by) for by in (NEW.sex, NEW.race, NEW.age < 40)]


def fitted(columns, sensitive, given=GIVEN, weights=None, **arguments):
    arguments = {"epochs": 6, "backbone": "supervised", "settings": {"training.learning_rate": 0.01}} | arguments
    model = FairSSLClassifier(**arguments)
    return model.fit(given[columns], given.y, given[sensitive] if sensitive else None, weights)


def run(dataset, folder, group_thresholds=False, **limit):
    values = {"backbone": "supervised", "training.epochs": 6, "training.learning_rate": 0.01}
    config = RunConfig.from_flat(values | limit_settings(choose_limit(**limit), None, group_thresholds, None))
    outcome = finish(Pack(prepare(dataset, config), [config]).train(), 0)
    for name, content in outcome.files.items():
        (folder / name).write_bytes(content)
    return outcome.result, load_model(folder)


@pytest.mark.parametrize("inputs", [["age", "sex", "race"], ["age"]])
def test_prices_keep_the_limit_within_each_attribute(inputs):
    model = fitted(FEATURES + inputs, ["sex", "race", "age"], min_ratio=0.8, **APART)
    assert model.limit_.overall == "met"
    assert [each.name for each in model.limit_.evidence.attributes] == ["sex", "race", "age"]
    assert 0.8 <= min(ratios(model.predict(NEW[FEATURES + inputs]))) < 0.9
    assert model.limit_.intersection.gap < 0.8
    assert "(no race)" not in model.limit_.intersection.lowest + model.limit_.intersection.highest


def test_a_person_of_unknown_race_counts_for_sex_and_pays_its_price_alone(tmp_path):
    dataset = make_dataset(
        GIVEN[[*FEATURES, "age", "sex", "race", "y"]], "y", ["sex", "race"], drop=["sex", "race", "age"], **APART
    )
    result, model = run(dataset, tmp_path, group_thresholds=True, min_ratio=0.8)
    counts = {group.name: group.count for group in result.limit.evidence.groups}
    assert counts["sex: F"] + counts["sex: M"] == result.limit.evidence.rows
    assert counts["race: black"] + counts["race: white"] < 0.85 * result.limit.evidence.rows
    assert min(ratios(model.predict(NEW).y_prediction)) >= 0.8

    assert {each.group for each in result.reasons} == set(counts)
    card = card_files(model, result, "run")[CARD_FILE].decode()
    assert card.index("| race: black | ", card.index("## Held-out")) < card.index("| Intersection |")

    prices = dict(zip(model.compared.names, model.rule.prices[:, 0], strict=True))
    rows = NEW.head(3).assign(sex=["F", "F", None], race=["black", None, "martian"], age=[39.9, 40, None])
    expected = [
        prices["sex: F"] + prices["race: black"] + prices["age: under 40"],
        prices["sex: F"] + prices["age: 40 and over"],
        0,
    ]
    assert model.decide(*model.read_frame(rows)).thresholds[:, 0] == pytest.approx(model.rule.cutoffs + expected)
    assert model.explain(rows)["race"].tolist() == pytest.approx([-prices["race: black"], 0, 0], abs=1e-4)


def test_bands_make_groups_and_leave_the_number_a_feature():
    dataset = make_dataset(GIVEN[[*FEATURES, "age", "y"]], "y", bands="age=30,62")
    assert dataset.groups.names == ("under 30", "30 to under 62", "62 and over")
    assert (dataset.group_codes == np.digitize(GIVEN.age, [30, 62])).all()
    assert {column.name: column.kind for column in dataset.columns}["age"] == "number"
    with pytest.raises(InputError, match="bands="):
        make_dataset(GIVEN[[*FEATURES, "age", "y"]], "y", "age")


@pytest.mark.parametrize("known", [[], ["race"]])
def test_prices_from_chances_keep_the_limit_for_the_true_groups(known, tmp_path):
    dataset = make_dataset(GIVEN[[*FEATURES, "p_white", "p_black", "y", *known]], "y", known, group_chances=CHANCES)
    result, model = run(dataset, tmp_path, min_ratio=0.8)
    assert sorted(model.columns) == sorted(FEATURES)
    assert model.group_options == dataset.group_options
    assert result.limit.overall == "met"
    assert 0.8 <= ratio(model.predict(NEW[FEATURES]).y_prediction, NEW.race) < 0.93
    (race,) = result.limit.evidence.attributes
    assert race.regression.gap < race.weighted.gap
    assert ASSUMPTION in describe_limit(result.limit)
    assert json.loads(json.dumps(result.limit)) == result.limit.to_json()


def test_the_sample_and_the_count_of_the_same_rows_agree():
    weights = np.random.default_rng(2).uniform(0.5, 2, len(GIVEN))
    given = GIVEN.assign(race=GIVEN.race.where(GIVEN.index % 3 == 1))
    sensitive = ["sex", "race", "p_white", "p_black"]
    model = fitted(FEATURES, sensitive, given, weights, max_dp=0.2, group_chances=CHANCES)
    (report,) = model.group_chances_
    assert [each.name for each in report.groups] == ["F & white", "F & black", "M & white", "M & black"]
    for counted, sampled in zip(report.groups, model.limit_.evidence.groups, strict=True):
        assert counted.regression.rate == pytest.approx(sampled.rate, abs=1e-5)
        assert np.ptp(counted.regression.interval) == pytest.approx(2 * 1.96 * sampled.standard_error, rel=1e-3)
    assert report.check.calibrated and report.check.assumption_holds


def test_chances_in_x_are_no_features_and_need_not_come_again():
    model = fitted([*FEATURES, "p_white", "p_black"], None, min_ratio=0.8, select=0.3, group_chances=CHANCES)
    decisions = pickle.loads(pickle.dumps(model)).predict(NEW[FEATURES])
    assert (decisions == model.predict(NEW[[*FEATURES, "p_white", "p_black"]])).all()
    assert ratio(decisions, NEW.race) >= 0.8
    assert decisions.mean() <= 0.3


@pytest.mark.parametrize("limit", [{"max_eo": 0.1}, {"max_fpr": 0.1}])
def test_error_rates_are_kept_by_chances_and_apart(limit):
    given = people(8000, 3)
    model = fitted(FEATURES, ["sex", "p_white", "p_black"], given, separately=True, group_chances=CHANCES, **limit)
    counted = NEW[NEW.y.eq("max_eo" in limit)]
    decisions = pd.Series(model.predict(counted[FEATURES]), counted.index)
    assert max(np.ptp(decisions.groupby(counted[by]).mean()) for by in ("sex", "race")) <= 0.1
    assert model.limit_.evidence.attributes[1].regression


def test_steering_keeps_a_blind_model_within_each_attribute():
    arguments = {"controller": "proxy-lagrangian", "epochs": 30, "separately": True, "group_chances": CHANCES}
    model = fitted([*FEATURES, "sex"], ["sex", "p_white", "p_black"], min_ratio=0.8, blind=True, **arguments)
    assert min(ratios(model.predict(NEW[FEATURES]))[:2]) >= 0.8


@pytest.mark.parametrize(
    ("sensitive", "options"),
    [(["sex", "race"], {"separately": True}), (["p_white", "p_black"], {"group_chances": CHANCES})],
)
def test_the_papers_penalty_draws_the_groups_together(sensitive, options):
    def race_ratio(weight):
        settings = {"controller.lambda_v": weight, "training.learning_rate": 0.01}
        model = fitted(FEATURES, sensitive, controller="static", epochs=10, settings=settings, **options)
        return ratio(model.predict(NEW[FEATURES]), NEW.race)

    assert race_ratio(3) > race_ratio(0) + 0.15


@pytest.mark.parametrize("arguments", [{"min_ratio": 0.8, "group_thresholds": True}, {"penalty": "hsic"}])
def test_what_needs_each_rows_group_refuses_chances(arguments):
    with pytest.raises(InputError, match="group_chances"):
        fitted(FEATURES, ["p_white", "p_black"], group_chances=CHANCES, **arguments)


def test_each_option_gives_a_table_its_own_fingerprint():
    frame = GIVEN.drop(columns="race")
    options = [{}, {"separately": True}, {"group_chances": CHANCES}]
    tables = [make_dataset(frame, "y", "sex", bands="age=40", drop=CHANCES["race"], **each) for each in options]
    assert len({table.fingerprint for table in tables}) == 3
    alone = make_dataset(frame, "y", "sex", separately=True)
    assert alone.fingerprint == make_dataset(frame, "y", "sex").fingerprint
    assert "--separately has no effect" in " ".join(alone.warnings)
