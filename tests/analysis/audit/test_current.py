"""Anyone's decisions beside those of the model in use."""

import json

import numpy as np
import pytest
from openpyxl import load_workbook
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from analysis.audit import rows
from opda_cli import InputError, audit, load_model
from tests.analysis.audit.test_groups import CHANCES, applicants
from tests.helpers import export, loans
from tests.processes import in_process

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NEW = {"score": "score", "threshold": 0, "label": "y"}
OLD = {"current": "old", "current_threshold": 600}


def people(size=3000):
    frame = applicants(size)
    old = (600 + 100 * frame["score"] + np.random.default_rng(1).normal(0, 30, size)).round()
    return frame.assign(old=old, risk=-old, status=np.where(old >= 600, "offer", "refusal"))


def figures(current):
    """Those that every way to give the same decisions shares."""
    moved = [each[kind].share for each in (current.everyone, *current.swaps) for kind in ("gained", "lost")]
    return [current.ratio, current.gap, *current.intervals["ratio"], *current.difference.intervals["bad_rate"], *moved]


def test_the_figures_are_those_of_the_rows_that_have_both(monkeypatch):
    monkeypatch.setattr(rows, "_CHUNK_ROWS", 400)
    frame = people()
    frame.loc[:449, "old"] = np.nan
    frame.loc[450:499, "old"] = -999
    frame.loc[500:549, "score"] = np.nan
    found = audit(frame, sensitive="race", min_ratio=0.8, **NEW, **OLD)
    both, current = frame[550:], found.current
    was, now = both["old"] >= 600, both["score"] >= 0
    rates = was.groupby(both["race"]).mean()
    assert (found["current"]["ratio"], current.gap) == pytest.approx((rates.min() / rates.max(), np.ptp(rates)))
    assert {each.group: each.gained.rows for each in current.swaps} == (now & ~was).groupby(
        both["race"]
    ).sum().to_dict()
    assert current.everyone.lost.bad_rate == pytest.approx(1 - both["y"][was & ~now].mean())
    assert current.balanced_accuracy == pytest.approx(balanced_accuracy_score(both["y"], was))
    aucs = [roc_auc_score(both["y"], both[name]) for name in ("old", "score")]
    assert (current.auc, current.difference.auc) == pytest.approx((aucs[0], aucs[1] - aucs[0]), abs=1e-5)
    assert current.rows_left_out == 550 and "a code for no value in 50 rows" in found.warnings[0]
    assert current.limit == audit(both, score="old", threshold=600, sensitive="race", min_ratio=0.8).limit


def test_every_way_to_name_both_sides_agrees():
    frame = people()
    frame["status"] = frame["status"].mask((frame["status"] == "offer") & (frame["sex"] == "F"), "hired")
    expected = figures(audit(frame, sensitive="race", **NEW, **OLD).current)
    for old in (
        {"current": "risk", "current_threshold": -600, "current_lower_is_better": True},
        {"current": {"status": ["offer", "hired"]}},
        {"current": "old", "select": (frame["old"] >= 600).mean()},
    ):
        for new in (NEW, {"decision": "hired", "label": "y"}):
            assert figures(audit(frame, sensitive="race", **new, **old).current) == pytest.approx(expected)


def test_a_quota_is_one_of_weights_and_never_splits_a_tie():
    frame = people().assign(w=lambda rows: 0.001 + (rows["old"] > 620), tied=lambda rows: rows["old"] // 500)
    assert (
        0.28 < audit(frame, sensitive="sex", weight="w", current="old", select=0.3, **NEW).current.selection_rate <= 0.3
    )
    frame["tied"] = np.digitize(frame["old"], [560, 600])
    found = audit(frame, sensitive="sex", current="tied", select=0.05, **NEW)
    assert found.current.selection_rate == (frame["tied"] == 2).mean()


@pytest.mark.parametrize("groups", [{"sensitive": "race"}, {"group_chances": CHANCES}])
def test_counts_weights_and_units(groups):
    frame = people(1000).assign(person=range(1000), n=np.arange(1000) % 3 + 1)
    repeated, asked = frame.loc[frame.index.repeat(frame["n"])], NEW | OLD | groups
    for one, other in [
        (audit(frame, count="n", **asked), audit(repeated, **asked)),
        (audit(frame, weight="n", **asked), audit(repeated, unit="person", **asked)),
    ]:
        assert figures(one.current) == pytest.approx(figures(other.current))
        assert one.current.difference.intervals["auc"] == pytest.approx(other.current.difference.intervals["auc"])


@pytest.mark.parametrize("groups", [{"group_chances": CHANCES}, {"sensitive": ["sex", "race"], "separately": True}])
def test_the_ratio_is_the_one_that_the_limit_is_judged_by(groups):
    frame = people()
    found = audit(frame, min_ratio=0.8, **NEW, **OLD, **groups)
    alone = audit(frame, score="old", threshold=600, min_ratio=0.8, **groups)
    assert (found.current.ratio, found.current.new.ratio) == pytest.approx((alone.limit.gap, found.limit.gap))
    named = ["sex: F", "sex: M", "race: asian", "race: black", "race: white"]
    assert [each.group for each in found.current.swaps] == named * ("separately" in groups)


def test_the_newly_approved_may_have_no_outcomes():
    frame = people()
    found = audit(frame.assign(y=frame["y"].where(frame["old"] >= 600)), sensitive="race", **NEW, **OLD)
    assert found.current.predicted and found.current.auc is None and "newly approved have no outcomes" in str(found)


def test_a_current_model_that_suffices_is_named_first():
    found = audit(people(), score="old", threshold=600, label="y", current="hired", sensitive="sex", min_ratio=0.8)
    assert str(found).startswith("The current model already keeps the limit")


@pytest.mark.parametrize(
    ("old", "message"),
    [({"current": "risk", "current_threshold": -600}, "wrong way"), (OLD | {"current_threshold": 0.6}, "everyone")],
)
def test_a_misread_score_raises_a_warning(old, message):
    assert message in audit(people(), sensitive="sex", **NEW, **old).warnings[0]


@pytest.mark.parametrize(
    ("old", "message"),
    [
        ({"current": "old"}, "need their cut-off"),
        ({"current": "status"}, "Name the decisions that are a yes"),
        ({"current": "status=ofer"}, "Did you mean 'offer'"),
        ({"current": "hired", "current_threshold": 1}, "holds decisions"),
        ({"current_threshold": 1}, "describe a score"),
        ({"current": "y"}, "both"),
        ({"current": "sex=F"}, "both"),
        ({"current": "blank"}, "No row has both"),
    ],
)
def test_refusals(old, message):
    with pytest.raises(InputError, match=message):
        audit(people(300).assign(blank=np.nan), sensitive="sex", **NEW, **old)


def test_champion_and_challenger(tmp_path, capsys):
    frame = loans(3000)
    for name, limit, reading in (
        ("champion", "base", {"drop": ["city"]}),
        ("challenger", {"name": "min-ratio", "limit": 0.8}, {"missing": ["debt=0.5"]}),
        ("opposite", "base", {"labels": ["approved=no"]}),
    ):
        (tmp_path / name).mkdir()
        export(tmp_path / name, frame, limit, **reading)
        (tmp_path / name / "model").rename(tmp_path / f"{name}-1")
    champion, challenger = tmp_path / "champion-1", tmp_path / "challenger-1"
    later = loans(2000, seed=1)
    later.to_csv(tmp_path / "later.csv", index=False)
    words = f"audit {tmp_path}/later.csv --model {champion} --model {challenger}".split()
    found = json.loads(in_process(capsys, *words, "--json", "--out", str(tmp_path / "audit"))[1])
    was, now = (load_model(each).predict(later)["approved_prediction"] for each in (champion, challenger))
    everyone = found["current"]["everyone"]
    assert (everyone["gained"]["rows"], everyone["lost"]["rows"]) == ((now > was).sum(), (now < was).sum())
    assert (found["champion"]["folder"], found["model"]["folder"]) == ("champion-1", "challenger-1")
    assert found["limit"] == found["current"]["new"]["limit"] and found["current"]["limit"]["verdict"] == "missed"
    assert audit(later, model=[load_model(champion), challenger]).current.swaps == tuple(found["current"]["swaps"])
    assert {"current", "swaps"} < set(load_workbook(tmp_path / "audit" / "tables.xlsx").sheetnames)
    assert "Whose decision changes" in (tmp_path / "audit" / "index.html").read_text()

    for more, message in (("--model " + str(champion), "or two"), ("--current debt", "Leave --current out")):
        code, _, noted = in_process(capsys, *words, *more.split())
        assert code == 2 and message in noted
    with pytest.raises(InputError, match="decide the same"):
        audit(later, model=[tmp_path / "opposite-1", challenger])
