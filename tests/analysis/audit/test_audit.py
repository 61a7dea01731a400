import json
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from fairlearn import metrics
from sklearn.metrics import precision_score

from opda_cli import InputError, audit, load_model
from tests.helpers import ROOT, export, loans
from tests.processes import browser_page, in_process
from trainables.data.download import data_folder
from trainables.files import reader

RATES = {
    "selection_rate": metrics.selection_rate,
    "true_positive_rate": metrics.true_positive_rate,
    "false_positive_rate": metrics.false_positive_rate,
    "precision": precision_score,
}


@pytest.fixture
def decisions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = loans(3000)
    frame = frame.assign(hired=np.where(frame["income"] > 44_000, "Yes", "No"))
    frame.to_csv("decisions.csv", index=False)
    return frame


def command(capsys, words, code=0):
    found = in_process(capsys, "audit", *words.split())
    assert found[0] == code, found[2]
    return json.loads(found[1]) if "--json" in words else found[1] + found[2]


def test_rates_agree_with_fairlearn_in_any_chunks_and_in_python(decisions, capsys, monkeypatch):
    monkeypatch.setattr(reader, "_CHUNK_CELLS", 2000)
    found = command(
        capsys, "decisions.csv --decision hired --label approved --sensitive sex --sensitive city --max-eo 0.05 --json"
    )
    for columns in (["sex"], ["city"], ["sex", "city"]):
        ours = {row["name"]: row for row in found["groups"] if row["columns"] == columns}
        for name, measure in RATES.items():
            rows = decisions.dropna(subset=columns + ["approved"] * (name != "selection_rate"))
            groups = rows[columns].agg(" & ".join, axis=1)
            expected = metrics.MetricFrame(
                metrics=measure,
                y_true=rows["approved"] == "yes",
                y_pred=rows["hired"] == "Yes",
                sensitive_features=groups,
            ).by_group
            assert {group: row[name] for group, row in ours.items()} == pytest.approx(expected.to_dict())
            assert all(row["intervals"][name][0] <= row[name] <= row["intervals"][name][1] for row in ours.values())
        highest = max(row["selection_rate"] for row in ours.values())
        assert all(row["impact_ratio"] == pytest.approx(row["selection_rate"] / highest) for row in ours.values())
    assert found["rows_without_group"] == decisions["city"].isna().sum()
    in_python = audit(decisions, decision="hired", label="approved", sensitive=["sex", "city"], max_eo=0.05)
    assert in_python == found | {"source": "data frame"}


def test_propublicas_published_false_positive_rates(capsys, compas):
    path = next(data_folder().rglob("compas-scores-two-years.csv"))
    found = command(
        capsys,
        f"{path} --score decile_score --threshold 5 --label two_year_recid --sensitive race --max-eo 0.05 --json",
    )
    groups = {row["name"]: row for row in found["groups"]}
    assert [round(100 * groups[name]["false_positive_rate"], 2) for name in ("African-American", "Caucasian")] == [
        44.85,
        23.45,
    ]
    assert found["rows"] == 7214 and found["limit"]["verdict"] == "missed" and groups["Native American"]["small"]


@pytest.mark.parametrize(("limit", "code"), [("--min-ratio 0.8", 1), ("--min-ratio 0.3", 0), ("--max-dp 0.39", 1)])
def test_strict_passes_only_a_limit_that_is_met(decisions, capsys, limit, code):
    command(capsys, f"decisions.csv --decision hired --sensitive sex {limit} --strict", code)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sensitive sex", "one of --decision"),
        ("--decision hired", "--sensitive COL"),
        ("--score debt --sensitive sex", "--threshold"),
        ("--decision city --sensitive sex", "Say which is positive"),
        ("--decision hired=ja --sensitive sex", "Choose from: No, Yes"),
        ("--decision hired --sensitive income", "looks continuous"),
        ("--decision hired --sensitive sex --strict", "needs a limit"),
        ("--decision hired --sensitive sex --max-eo 0.1", "Add --label"),
        ("--decision hired --sensitive sex --max-dp 0.1 --min-ratio 0.8", "one limit"),
        ("--score city --threshold 1 --sensitive sex", "not a number"),
    ],
)
def test_refusals(decisions, capsys, words, message):
    assert message in command(capsys, f"decisions.csv {words}", 2)


def test_a_month_in_which_nobody_was_hired_and_some_wait(decisions):
    with pytest.warns(UserWarning, match="1,000 rows have no decision"):
        found = audit(
            decisions.assign(hired=["no", "no", None] * 1000), decision="hired", sensitive="sex", min_ratio=0.8
        )
    assert found["limit"]["verdict"] == "trivial" and found["groups"][0]["impact_ratio"] is None
    with pytest.raises(InputError, match="fewer than two groups"):
        audit(decisions.assign(sex="f"), decision="hired", sensitive="sex")


def test_a_models_audit_gives_its_runs_check_on_test_rows_and_names_what_moved(tmp_path):
    frame = loans(4000)
    rows, result = export(tmp_path, frame, {"name": "min-ratio", "limit": 0.7})
    found = audit(frame.iloc[rows], model=tmp_path / "model")
    on_test_rows = replace(result.limit, verdict=result.limit.test_verdict, test_verdict=None, evidence=None)
    assert found["limit"] == on_test_rows and found["groups"][0]["true_positive_rate"] > 0
    assert (
        found["drift"] == audit(loans(60, seed=1), model=tmp_path / "model")["drift"] == {"features": [], "groups": []}
    )
    later = loans(2000, seed=1)
    later = later.assign(debt=later["debt"] + 0.3)[(later["sex"] == "male") | (later.index % 4 == 0)]
    drift = audit(later, model=tmp_path / "model")["drift"]
    assert {each["name"] for each in drift["features"]} == {"debt", "sex"} and drift["groups"][0]["name"] == "female"


def test_a_model_remembers_its_missing_values_and_drift_names_a_changed_code(tmp_path):
    frame = loans(3000)
    coded = frame.index % 50 == 0
    frame = frame.assign(
        approved=frame["approved"].fillna("Current"),
        debt=frame["debt"].mask(coded, 999),
        sex=frame["sex"].mask(frame.index % 10 == 1, "withheld"),
    )
    export(tmp_path, frame, labels=["approved=yes"], unlabelled=["Current"], missing=["sex=withheld"])
    model = load_model(tmp_path / "model")
    with warnings.catch_warnings(action="ignore"):
        found = audit(frame, model=model)
        renamed = audit(frame.rename(columns={"approved": "repaid"}), model=model, label="repaid")
        later = audit(frame.replace({"debt": {999: -777}, "city": {"Oslo": "OSL"}}), model=model)
        decided = frame.join(model.predict(frame)).query("sex == 'female' and approved != 'Current'")
    assert found.groups[0].precision == precision_score(decided["approved"] == "yes", decided["approved_prediction"])
    assert found.rows_without_group == 300 and renamed.groups == found.groups and found.drift.codes is None
    assert {each.name: (each.gone, each.new) for each in later.drift.codes} == {
        "city": (("oslo",), ()),
        "debt": (("999",), ("-777",)),
    }
    assert "'debt' no longer holds 999, and now holds -777" in str(later)
    assert found.scores.groups[0].mean < found.scores.groups[1].mean


def test_an_older_export_is_audited_without_drift_and_nothing_heavy_is_loaded():
    stored = ROOT / "tests" / "stored" / "format-1"
    words = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "opda_cli",
        "audit",
        stored / "loans.csv",
        "--model",
        stored / "model",
        "--json",
    ]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["drift"] is None and json.loads(done.stdout)["limit"]["limit"] == 0.05
    assert not {line.rsplit("|")[-1].strip() for line in done.stderr.splitlines()} & {
        "torch",
        "ray",
        "mlflow",
        "sklearn",
    }


def test_the_pages_in_a_browser(decisions, tmp_path, capsys):
    hostile = "<img src=x>\x1b[2J" + "long" * 20
    frame = decisions.replace({"sex": {"male": hostile}})
    frame.to_csv("decisions.csv", index=False)
    shown = command(
        capsys,
        "decisions.csv --decision hired --label approved --sensitive sex --sensitive city --min-ratio 0.8 --out audit",
    )
    export(tmp_path, frame.drop(columns="hired"), "max-dp")
    assert "\x1b" not in shown + (tmp_path / "model" / "MODEL_CARD.md").read_text(encoding="utf-8")
    with browser_page() as page:
        page.set_viewport_size({"width": 360, "height": 800})
        for path, verdict in (
            ("audit/index.html", "limit of 0.8 was missed"),
            ("model/MODEL_CARD.html", "limit of 0.05"),
        ):
            page.goto((tmp_path / path).as_uri())
            assert verdict in page.locator("p").first.inner_text() and page.locator("img").count() == 0
            assert "<img src=x>" in page.locator(".rate").first.inner_text()
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("svg text", has_text="this model").count() == 1
    (tmp_path / "audit" / "index.html").write_text("my own site")
    assert "would be lost" in command(capsys, "decisions.csv --decision hired --sensitive sex --out audit", 2)
