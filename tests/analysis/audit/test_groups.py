"""Attributes apart, bands of a number, and groups that are known by their chances."""

import json

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from analysis.audit import rows
from opda_cli import InputError, audit, load_model
from tests.helpers import export
from tests.processes import in_process
from trainables.limits.sentences import ASSUMPTION

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RACES = ["white", "black", "asian"]
COLUMNS = [f"p_{race}" for race in RACES]
CHANCES = {"race": COLUMNS}
AGES = {"age": [25, 62]}


def applicants(size=6000, seed=0, rates=(0.6, 0.3, 0.55)):
    """With calibrated chances. A score of 0 or more is a yes, at each race's rate."""
    random = np.random.default_rng(seed)
    chances = random.dirichlet([0.6, 0.3, 0.2], size)
    race = (chances.cumsum(1) < random.random((size, 1))).sum(1).clip(max=2)
    score = np.array(rates)[race] - random.random(size)
    columns = {
        "race": np.array(RACES)[race],
        "sex": random.choice(["F", "M"], size),
        "age": random.integers(18, 80, size),
        "office": random.choice(["north", "south"], size),
        "score": score,
        "hired": (score >= 0).astype(int),
        "y": (random.random(size) < 0.5 + score / 2).astype(int),
    }
    return pd.DataFrame(columns | dict(zip(COLUMNS, chances.T, strict=True)))


def estimates(found):
    """Every rate and end of an interval."""
    groups = [group for report in found.group_chances for group in report.groups]
    return np.array([[each.rate, *each.interval] for group in groups for each in (group.weighted, group.regression)])


def test_one_verdict_covers_each_column_and_names_an_intersection():
    frame = applicants(20_000, rates=(0.5, 0.5, 0.5))
    unlucky = (frame["race"] == "asian") & (frame["sex"] == "F") & (frame["age"] >= 62)
    frame.loc[unlucky & (frame.index % 2 == 0), "hired"] = 0
    frame.loc[frame.index % 5 == 0, "race"] = None
    asked = {"decision": "hired", "sensitive": ["sex", "race"], "bands": AGES, "min_ratio": 0.8}
    assert audit(frame, **asked).limit.verdict == "missed"
    found = audit(frame, separately=True, **asked)
    assert found.limit.verdict == "met" and found.limit.intersection.lowest == "F & asian & 62 and over"
    by_sex = frame.groupby("sex")["hired"].mean()  # of all people, whether their race is known or not
    assert found.limit.attributes[0].gap == pytest.approx(by_sex.min() / by_sex.max())
    assert found.limit.gap == min(each.gap for each in found.limit_by_column.values())
    assert "add --separately" in str(audit(frame[:1500].assign(hired=frame.index[:1500] % 2), **asked))


def test_columns_that_are_never_known_together():
    frame = applicants(2000)
    frame = frame.assign(race=frame["race"].where(frame.index % 2 == 0), sex=frame["sex"].where(frame.index % 2 == 1))
    asked = {"score": "score", "threshold": 0, "sensitive": ["sex", "race"], "label": "y", "within": "office"}
    for limit in ({}, {"min_ratio": 0.8}):
        found = audit(frame, separately=True, current="hired", **asked, **limit)
        assert "black" in str(found) and found.to_html()
    assert found.limit.verdict == "missed"
    with pytest.raises(InputError, match="fewer than two groups"):
        audit(frame, **asked)


def test_a_column_that_is_blank_in_one_stratum_or_in_all():
    frame = applicants(2000)
    asked = {"decision": "hired", "sensitive": ["sex", "race"], "separately": True, "min_ratio": 0.8}
    found = audit(frame.assign(sex=frame["sex"].where(frame["office"] == "south")), within="office", **asked)
    assert [each.limit.verdict for each in found.within.strata] == ["missed", "missed"]
    with pytest.raises(InputError, match="has a group of 'sex'"):
        audit(frame.assign(sex=None), **asked)


def test_bands_rise_and_need_no_sensitive():
    frame = applicants()
    frame.loc[:99, "age"] = -1
    found = audit(frame, decision="hired", bands="age=25,62", missing="age=-1", reference="age=25 to under 62")
    known = frame[100:]
    expected = known.groupby(pd.cut(known["age"], [0, 25, 62, 99], right=False))["hired"].mean()
    assert [each.name for each in found.groups] == ["under 25", "25 to under 62", "62 and over"]
    assert [each.selection_rate for each in found.groups] == pytest.approx(expected.tolist())
    assert found.groups[1].is_reference and found.rows_without_group == 100


def test_chances_give_the_weighted_mean_and_least_squares_in_any_chunks(monkeypatch):
    monkeypatch.setattr(rows, "_CHUNK_ROWS", 700)
    frame = applicants()
    frame.loc[:49, ["hired", "score"]] = np.nan
    found = audit(frame, decision="hired", group_chances=CHANCES, min_ratio=0.8)
    chances, hired = frame[COLUMNS][50:].to_numpy(), frame["hired"][50:].to_numpy()
    (report,) = found.group_chances
    assert [each.weighted.rate for each in report.groups] == pytest.approx(hired @ chances / chances.sum(0))
    assert [each.regression.rate for each in report.groups] == pytest.approx(np.linalg.lstsq(chances, hired)[0])
    assert found.limit.verdict == "missed" and str(found).count(ASSUMPTION) == 1
    by_regression = found.to_frame().query("estimate == 'regression'").set_index("name")["selection_rate"]
    assert by_regression.to_dict() == {each.name: each.regression.rate for each in report.groups}
    by_score = audit(frame, score="score", threshold=0, group_chances=CHANCES)
    assert estimates(by_score) == pytest.approx(estimates(found)) and str(by_score).count(ASSUMPTION) == 1


def test_chances_under_counts_weights_and_units():
    frame = applicants(1500).assign(person=range(1500), n=np.arange(1500) % 3 + 1, same=7)
    asked = {"decision": "hired", "label": "y", "group_chances": CHANCES, "sensitive": "sex", "max_eo": 0.1}
    repeated = frame.loc[frame.index.repeat(frame["n"])]
    for one, other in [
        (audit(frame, count="n", **asked), audit(repeated, **asked)),
        (audit(frame, weight="n", **asked), audit(repeated, unit="person", **asked)),
        (audit(frame, weight="same", **asked), audit(frame, **asked)),
    ]:
        assert estimates(one) == pytest.approx(estimates(other))
        assert one.limit.interval == pytest.approx(other.limit.interval)


def test_each_stratum_has_the_estimates_of_an_audit_of_its_own():
    frame = applicants(3000).assign(person=np.arange(3000) // 4)
    asked = {"decision": "hired", "group_chances": CHANCES, "unit": "person", "min_ratio": 0.8}
    for more in ({}, {"sensitive": "sex"}, {"sensitive": "sex", "separately": True}):
        for stratum in audit(frame, within="office", **asked, **more).within.strata:
            alone = audit(frame[frame["office"] == stratum.name], **asked, **more)
            assert estimates(stratum) == pytest.approx(estimates(alone))
            assert stratum.limit.gap == pytest.approx(alone.limit.gap)


def test_true_groups_count_as_themselves_and_check_the_chances():
    frame = applicants()
    found = audit(frame, decision="hired", sensitive="race", group_chances=CHANCES)
    truth = frame.groupby("race")["hired"].mean()[RACES].tolist()
    assert estimates(found)[:, 0] == pytest.approx(np.repeat(truth, 2)) and found.sensitive == ()
    partly = frame.assign(race=frame["race"].where(frame.index % 3 == 0))
    found = audit(partly, decision="hired", sensitive="race", group_chances=CHANCES)
    assert found.group_chances[0].known_rows == 2000 and not found.warnings
    swapped = partly.rename(columns={"p_white": "p_black", "p_black": "p_white"})
    assert "not calibrated" in audit(swapped, decision="hired", sensitive="race", group_chances=CHANCES).warnings[0]


def test_a_model_brings_its_bands_and_chances(tmp_path):
    frame = applicants(3000).drop(columns=["hired", "office"])
    options = {"bands": ("age=25,62",), "group_chances": ("race=" + ",".join(COLUMNS),), "separately": True}
    export(tmp_path, frame.drop(columns="race"), {"name": "min-ratio", "limit": 0.8}, labels=["y"], **options)
    model, later = load_model(tmp_path / "model"), applicants(3000, seed=1).rename(columns=str.upper)
    decided = later.join(model.predict(later))

    def as_asked(**groups):
        return audit(decided, decision="y_prediction", min_ratio=0.8, separately=True, **groups).limit.interval

    found = audit(later.drop(columns="RACE"), model=model)
    assert found.limit.interval == as_asked(sensitive="sex", bands=AGES, group_chances=CHANCES)
    assert found.alarms in ((), ("limit",)) and "under 25" in [each.name for each in found.outcomes.checks]
    assert audit(later, model=model).group_chances[0].known_rows == 3000
    with_true_groups = later.drop(columns=[name.upper() for name in COLUMNS])
    assert audit(with_true_groups, model=model).sensitive == ("SEX", "AGE", "RACE")
    own = audit(later, model=model, sensitive="age", bands="age=40")
    assert [each.name for each in own.groups] == ["under 40", "40 and over"] and own.group_chances is None
    assert own.outcomes.checks[0].expected == pytest.approx(found.outcomes.checks[0].expected, abs=1e-4)
    with pytest.raises(InputError, match="p_white"):
        audit(with_true_groups.drop(columns="RACE"), model=model)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"group_chances": {"race": COLUMNS[:2]}}, "must sum to about 1"),
        ({"group_chances": CHANCES, "weight": "p_white"}, "both"),
        ({"group_chances": CHANCES, "standard": "nyc-144"}, "known category"),
        ({"bands": "sex=1"}, "needs numbers"),
        ({"bands": "age=5"}, "fewer than two groups"),
        ({"separately": True}, "Name the groups"),
    ],
)
def test_refusals(asked, message):
    with pytest.raises(InputError, match=message):
        audit(applicants(200), decision="hired", **asked)


@pytest.mark.parametrize("sure", ["", "--sensitive sex", "--sensitive sex --bands age=25,62 --separately"])
def test_the_command_its_page_and_its_workbook(sure, tmp_path, capsys):
    applicants(3000).to_csv(tmp_path / "people.csv", index=False)
    words = f"audit {tmp_path}/people.csv --score score --threshold 0 --label y --within office --out {tmp_path} {sure}"
    words = [*words.split(), "--group-chances", "race=" + ",".join(COLUMNS), "--min-ratio", "0.8"]
    code, printed, _ = in_process(capsys, *words)
    assert code == 0 and "Selected, by regression" in printed and ASSUMPTION in printed
    assert json.loads(in_process(capsys, *words, "--json")[1])["group_chances"][0]["name"] == "race"
    assert "chances" in load_workbook(tmp_path / "tables.xlsx").sheetnames
    assert "Selection rates in each stratum: race" in (tmp_path / "index.html").read_text()
