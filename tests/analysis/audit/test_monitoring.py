"""Is a model still working?"""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from sklearn.metrics import roc_auc_score

from analysis.audit import rows
from analysis.audit.order import in_order
from opda_cli import InputError, audit, load_model, make_dataset
from tests.helpers import ROOT, export
from tests.processes import browser_page, in_process
from trainables.conclusions.finishing import shipped
from trainables.config import RunConfig
from trainables.problem.prepared import prepare
from trainables.problem.teaching import with_soft_labels
from trainables.scorecard.making import make_scorecard

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def month(size=4000, seed=1, worse=0.0, of_women=0.0, noise=0.0):
    """Women repay more often than their income says. `worse` and `of_women` lower the logit of repaying."""
    random = np.random.default_rng(seed)
    woman, income = random.random(size) < 0.3, random.normal(size=size)
    ranked_by = np.sqrt(1 - noise) * income + np.sqrt(noise) * random.normal(size=size)
    logits = 1 + 1.3 * ranked_by + (1.2 - of_women) * woman - worse
    repaid = (random.logistic(size=size) < logits).astype(float)
    return pd.DataFrame({"income": income, "debt": random.random(size), "sex": np.where(woman, "F", "M"), "y": repaid})


def trained(folder, frame):
    """It never sees the group, and so is miscalibrated in each from its first day."""
    _, result = export(folder, frame, "base", {"epochs": 15}, labels=["y"], drop=["sex"])
    return folder / "model", result


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("monitored"), month(12_000, seed=0))


@pytest.fixture(scope="module")
def model(run):
    return load_model(run[0])


def of_the_approved(frame, model, others=np.nan):
    return frame.assign(y=frame["y"].where(model.predict(frame)["y_prediction"] == 1, others))


def check(found, name):
    return next(each for each in found.outcomes.checks if name in (each.name, each.among))


def test_the_figures_are_those_of_the_predictions_and_of_the_card(run, model, monkeypatch):
    monkeypatch.setattr(rows, "_CHUNK_ROWS", 900)
    frame = month()
    found, predicted = audit(frame, model=model), model.predict(frame)
    for name, members in (
        ("all", frame["y"] >= 0),
        ("selected", predicted["y_prediction"] == 1),
        ("F", frame["sex"] == "F"),
    ):
        assert check(found, name).rows == members.sum()
        assert check(found, name).observed == pytest.approx(1 - frame["y"][members].mean())
        assert check(found, name).predicted == pytest.approx(1 - predicted["y_probability"][members].mean())
    assert sum(each.rows for each in found.outcomes.checks if each.among == "band") == len(frame)
    assert found.outcomes.auc.auc == pytest.approx(roc_auc_score(frame["y"], predicted["y_score"]), abs=5e-4)
    assert found.outcomes.auc.training_auc == pytest.approx(run[1].test["macro_auc"], abs=1e-5)
    assert found.score_distribution.shares == pytest.approx([0.1] * 10, abs=0.03)


def test_a_group_that_was_miscalibrated_on_the_first_day_has_not_drifted(model):
    found = audit(month(20_000), model=model)
    women = check(found, "F")
    assert women.predicted > 1.5 * women.observed and women.expected == pytest.approx(women.observed, abs=0.02)
    assert found["outcomes"]["drifted"] is False and found.alarms == ()
    # They now do just what was predicted, and that is a change.
    assert check(audit(month(20_000, of_women=0.9), model=model), "F").drifted


def test_another_mix_of_people_is_drift_of_the_scores_and_not_of_the_outcomes(model):
    found = audit(month(12_000).query("income < 0"), model=model)
    assert found.alarms == ("drift",) and found.drift.score > 1 and "The scores have moved" in str(found)
    assert found.outcomes.auc.training_auc is None


@pytest.mark.parametrize("others", [np.nan, 0])
def test_outcomes_of_the_approved_alone_are_compared_like_with_like(model, others):
    steady = audit(of_the_approved(month(), model, others), model=model)
    assert steady.outcomes.drifted is False and steady.outcomes.checks[0].among == "selected"
    assert steady.outcomes.auc.among == "selected"
    assert steady.outcomes.auc.training_auc == model.baseline.ranking_of_selected.auc < model.baseline.ranking.auc
    worse = audit(of_the_approved(month(worse=0.9), model, others), model=model)
    assert worse.outcomes.drifted and "Outcomes have drifted. The bad rate of the" in str(worse)


def test_overrides_that_knew_better_are_no_drift(model):
    frame = month(20_000)
    is_approved = model.predict(frame)["y_prediction"] == 1
    overridden = (frame["y"] == 1) & (frame.index % 40 == 0) | (frame.index % 80 == 1)
    found = audit(frame.assign(y=frame["y"].where(is_approved | overridden)), model=model)
    lowest = check(found, "band")
    assert lowest.observed < lowest.expected - 0.15 and not found.outcomes.drifted


def test_outcomes_that_an_earlier_and_better_model_let_through_alarm_only_if_they_are_worse(model):
    def known_of_its_approved(frame):
        hunch = frame["income"] + 2 * frame["y"] + np.random.default_rng(0).normal(size=len(frame))
        return audit(frame.assign(y=frame["y"].where(hunch > 1.8)), model=model)

    found = known_of_its_approved(month(20_000))
    assert check(found, "selected").observed < check(found, "selected").expected / 2 and found.alarms == ()
    assert "whatever picked these may explain the lower rate" in str(found) and not found.outcomes.auc.training_auc
    assert known_of_its_approved(month(20_000, worse=2.5)).outcomes.drifted
    assert audit(of_the_approved(month(20_000, worse=-1.2), model), model=model).outcomes.drifted


def test_a_table_without_the_models_groups_is_refused_with_the_ways_out(model):
    with pytest.raises(InputError, match="groups come from 'sex', which the table lacks"):
        audit(month(100).drop(columns="sex"), model=model)


def test_a_scorecard_that_adjusts_a_score_is_watched_by_the_columns_that_it_reads():
    frame = month(6000, seed=0).rename(columns={"income": "old"}).assign(unused=np.arange(6000) % 7)
    table = make_dataset(frame, "y", "sex", current="old", current_threshold=0)
    config = RunConfig.from_flat(
        {"seed": 100, "backbone": "blend", "network.name": "scorecard", "decision.blind": True}
    )
    card = shipped(make_scorecard(with_soft_labels(prepare(table, config), config), config).conclusion)
    assert "unused" not in card.columns
    for worse, alarms in ((0, ()), (0.8, ("outcomes",))):
        later = month(worse=worse).rename(columns={"income": "old"})
        found = audit(later, model=card, current="old", current_threshold=0)
        assert found.alarms == alarms and found.current.new.auc == pytest.approx(found.outcomes.auc.auc, abs=1e-3)
    assert audit(later.assign(old=later["old"] - 1, y=np.nan), model=card).drift.score
    stricter = replace(card, rule=replace(card.rule, cutoffs=card.rule.cutoffs + 0.05))
    both = audit(later, model=[card, stricter])
    assert (
        str(both.champion) != str(both.model)
        and both.current.everyone.lost.rows > both.current.everyone.gained.rows == 0
    )


def test_a_score_that_ranks_worse_is_named(model):
    found = audit(month(noise=0.7), model=model)
    assert found.outcomes.auc.drifted and "The AUC has fallen" in str(found)


def test_few_labels_leave_more_room(model, tmp_path):
    frame = month(3000, seed=0)
    few = trained(tmp_path, frame.assign(y=frame["y"].where(frame.index < 80)))[0]
    found, of_many = audit(month(20_000), model=few), audit(month(20_000), model=model)
    assert found.outcomes.drifted is False and "labels are too few" in str(found)
    assert np.ptp(check(found, "all").expected_interval) > 3 * np.ptp(check(of_many, "all").expected_interval)
    assert audit(month(worse=2), model=few).outcomes.drifted


def test_a_few_people_raise_no_alarm_by_a_flag_or_a_rare_group(tmp_path):
    def rare(size, seed):
        frame, draws = month(size, seed), np.random.default_rng([seed, 1]).random((2, size))
        return frame.assign(debt=(draws[0] < 0.05) * 3.5, sex=frame["sex"].mask(draws[1] < 0.01, "X"))

    model = load_model(trained(tmp_path, rare(4000, 0))[0])
    assert sum("drift" in audit(rare(20, seed), model=model).alarms for seed in range(1, 41)) <= 1


def test_counts_weights_and_units(model):
    frame = month(300).assign(person=np.arange(300), n=20)
    once, repeated = audit(frame, model=model), frame.loc[frame.index.repeat(20)]
    as_rows, as_counts = audit(repeated, model=model), audit(frame, model=model, count="n")
    assert as_rows.outcomes.drifted and not once.outcomes.drifted
    assert check(as_counts, "all").p_value == pytest.approx(check(as_rows, "all").p_value)
    for same in (audit(repeated, model=model, unit="person"), audit(frame, model=model, weight="n")):
        assert check(same, "all").interval == pytest.approx(check(once, "all").interval)
        assert same.outcomes.auc.interval == pytest.approx(once.outcomes.auc.interval, abs=0.002)
    # A sample of every bad loan and a third of the good ones.
    frame = month(9000)
    sampled = frame[(frame["y"] == 0) | (frame.index % 3 == 0)].assign(w=lambda rows: 1 + 2 * rows["y"])
    assert audit(sampled, model=model).outcomes.drifted and not audit(sampled, model=model, weight="w").outcomes.drifted


def test_groups_that_the_model_does_not_know_get_room_for_an_error_of_their_own(model):
    frame = month(20_000)
    frame["club"] = frame.pop("sex").map({"F": "red", "M": "blue"})
    found = audit(frame, model=model, sensitive="club")
    assert check(found, "red").expected > 1.5 * check(found, "red").observed and not found.outcomes.drifted


def test_each_month_is_judged_plotted_and_filed(run, tmp_path, capsys):
    months = {name: month(1500, seed) for seed, name in enumerate(["Jan", "Feb", "Mar", "Apr", "May", "Jun"], 1)}
    months["Mar"] = month(1500, 9, worse=0.7)
    months["May"]["debt"] += 0.3
    months["Jun"]["y"] = np.nan
    pd.concat(months, names=["month", "row"]).reset_index("month").to_csv(tmp_path / "year.csv", index=False)

    def command(*words):
        return in_process(capsys, "audit", str(tmp_path / "year.csv"), "--model", str(run[0]), *words)

    assert command("--fail-on", "drift,outcomes")[0] == 0
    code, printed, noted = command("--within", "month", "--fail-on", "outcomes", "--json", "--out", str(tmp_path))
    found = json.loads(printed)
    assert code == 1 and "Failing on outcomes." in noted
    assert found["outcomes"]["drifted"] and found["outcomes"]["drifted_strata"] == ["Mar"]
    strata = found["within"]["strata"]
    assert [each["name"] for each in strata] == list(months) and "outcomes" not in strata[-1]
    assert [each["name"] for each in strata if each["drift"]["features"]] == ["May"]
    assert {"outcomes", "drift"} < set(load_workbook(tmp_path / "tables.xlsx").sheetnames)
    with browser_page() as page:
        page.goto((tmp_path / "index.html").as_uri())
        assert page.locator("p.bad").first.inner_text().startswith("Outcomes have drifted in 1 of 6 strata: Mar.")
        assert page.locator("svg", has_text="in each month").count() == 2


def test_failing_on_the_limit_needs_a_clear_miss(tmp_path, capsys):
    for hired, code in ((38, 0), (10, 1)):
        counts = {"sex": list("FFMM"), "hired": [1, 0, 1, 0], "n": [hired, 100 - hired, 50, 50]}
        pd.DataFrame(counts).to_csv(tmp_path / "hired.csv", index=False)
        words = f"audit {tmp_path}/hired.csv --decision hired --sensitive sex --count n --min-ratio 0.8".split()
        assert in_process(capsys, *words, "--fail-on", "limit")[0] == code
        assert in_process(capsys, *words, "--strict")[0] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--model {model} --fail-on outcome", "Did you mean 'outcomes'?"),
        ("--model {model} --fail-on limit", "needs a limit"),
        ("--model {model} --fail-on outcomes", "needs a column of outcomes"),
        ("--model {old} --fail-on outcomes", "older model"),
        ("--score debt --threshold 0.5 --sensitive sex --fail-on drift", "Add --model"),
    ],
)
def test_an_alarm_that_could_never_ring_is_refused(run, tmp_path, capsys, words, message):
    month(100).drop(columns="y").to_csv(tmp_path / "new.csv", index=False)
    words = words.format(model=run[0], old=ROOT / "tests/stored/format-3/model")
    code, _, noted = in_process(capsys, "audit", str(tmp_path / "new.csv"), *words.split())
    assert code == 2 and message in noted


def test_an_older_model_shows_its_predictions_and_judges_none(model):
    found = audit(month(worse=2).assign(month=np.arange(4000) % 2), model=replace(model, baseline=None), within="month")
    assert found["outcomes"]["drifted"] is None and check(found, "all").observed > 2 * check(found, "all").predicted
    assert "drift cannot be judged" in str(found) and "Observed bad rate" in found.to_html()


def test_the_baseline_holds_no_persons_own_value(tmp_path):
    frame = month(2000, seed=0)
    frame.loc[:2, "sex"] = "X"
    frame.loc[3, "sex"] = None
    folder = trained(tmp_path, frame)[0]
    model, stored = load_model(folder), json.loads((folder / "model.json").read_text())["baseline"]
    assert not set(stored["edges"]) & set(model.predict(frame)["y_probability"])
    assert [model.groups.names[code] for code in stored["groups"]] == ["F", "M"]
    of_all_others = 1 + len(stored["shares"]) + len(stored["groups"])
    assert stored["coefficients"][of_all_others] == 0
    assert all(re.fullmatch(r"0\.\d{1,4}", str(edge)) for edge in stored["edges"])


@pytest.mark.parametrize(
    "names",
    [["Dec 2023", "Jan 2024", "Feb 2024"], ["März", "April", "Mai"], ["12/2023", "1/2024"], ["office 2", "Office 10"]],
)
def test_strata_are_in_the_order_of_time_or_of_their_numbers(names):
    assert in_order(names[::-1]) == list(range(len(names)))[::-1]
