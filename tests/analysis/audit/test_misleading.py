"""Tables whose plain reading misleads: codes, totals, sampled strata, repeated people and partial outcomes."""

import hashlib
import json
import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

from analysis.audit import rows as source
from analysis.audit import totals
from opda_cli import InputError, audit, load_model
from tests.analysis.audit.test_filing import ADMISSIONS, SCORED, applicants, berkeley, counted, figures
from tests.helpers import export, loans
from tests.processes import in_process
from trainables.model.storage import add_checksums, model_files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def coded(values):
    return pd.DataFrame({"sex": ["F"] * len(values) + ["M"] * len(values), "result": list(values) * 2})


def rate(values, decision):
    return audit(coded(values), decision=decision, sensitive="sex").groups[0].selection_rate


def said(found):
    return " ".join(found.warnings)


def filed_text(found, folder):
    page, workbook = found.save(folder)
    cells = [str(cell.value) for sheet in openpyxl.load_workbook(workbook) for row in sheet for cell in row]
    return " ".join([page.read_text(encoding="utf-8"), *cells])


@pytest.mark.parametrize(
    ("values", "decision", "expected"),
    [
        ("YTNN", "result=Y", 0.25),
        ("YTNF", "result=F", 0.25),
        (["1", "yes", "no", "0"], "result=1", 0.25),
        ("NNNN", "result=Y", 0),
        ([1, 0, 0, 0], "result=yes", 0.25),
        ([True, False, False, False], "result=1", 0.25),
        ("YTNN", ["result=Y", "result=T"], 0.5),
        ("YTNN", "result=Y|T", 0.5),
        (["Y|T", "Y", "T", "N"], ["result=Y|T", "result=N"], 0.5),
        ("YTNN", ["result=Y", "Result=y"], 0.25),
        ([3, 2, 1, -1], {"result": [3, -1]}, 0.5),
        (["a", "b", "c", "c"], ["result=a", "result=absent this month"], 0.25),
    ],
)
def test_named_values_mean_themselves_and_add_up(values, decision, expected):
    assert rate(values, decision) == expected


@pytest.mark.parametrize(
    ("values", "decision", "message"),
    [
        ("YTNN", "result", "has 'T' in row 1"),
        ("YF", "result", "Say which is positive"),
        ("TN", "result=Y", "Unknown value"),
        ("TF", "result=Y", "Unknown value"),
        ("YN", ["result=Y", "sex=F"], "an audit takes one"),
        ("YN", ["result=Y", "result"], "both with a value and without"),
    ],
)
def test_values_that_are_not_guessed(values, decision, message):
    with pytest.raises(InputError, match=message):
        rate(values, decision)


def test_the_command_adds_up_decisions_and_outcomes(tmp_path, capsys):
    frame = coded("YTNN").assign(outcome=["good", "pending", "bad", "good"] * 2, sex=list("YYYYTTTT"))
    frame.to_csv(tmp_path / "rows.csv", index=False)
    words = "--decision result=Y --decision result=T --label outcome=good --label outcome=pending --reference sex=T"
    _, out, _ = in_process(capsys, "audit", str(tmp_path / "rows.csv"), *words.split(), "--sensitive", "sex", "--json")
    found = json.loads(out)
    assert found["decisions"] == "'result' equal to 'Y' or 'T'"
    assert [(each["true_positive_rate"], each["reference"]) for each in found["groups"]] == [(2 / 3, "T")] * 2
    assert "If it is a yes too, add --decision 'result=T'" in said(audit(frame, decision="result=Y", sensitive="sex"))


def with_margins(frame, columns, name, rolled_up=False):
    """As a crosstab has them, or as SQL's ROLLUP does."""
    table = frame
    for place, column in enumerate(columns):
        summed = columns[place:] if rolled_up else [column]
        parts = (frame if rolled_up else table).assign(**dict.fromkeys(summed, name))
        table = pd.concat([table, parts.groupby(list(frame.columns[:-1]), dropna=False).sum().reset_index()])
    return table.reset_index(drop=True)


@pytest.mark.parametrize("within", [None, "Dept"])
@pytest.mark.parametrize(
    ("name", "rolled_up"), [("Total", False), ("All", True), ("合計", False), ("Yhteensä", True), (None, True)]
)
def test_totals_are_left_out_in_any_column_and_language(name, rolled_up, within, monkeypatch):
    asked = ADMISSIONS | {"count": "Freq", "within": within, "max_dp": 0.1}
    monkeypatch.setattr(source, "_CHUNK_ROWS", 10)
    found = audit(with_margins(berkeley(), ["Dept", "Gender", "Admit"], name, rolled_up), **asked)
    assert figures(found) == figures(audit(berkeley(), **asked))
    assert f"{repr(name) if name else 'A blank'} in 'Admit' is a total" in said(found)


@pytest.mark.parametrize(
    "flags", ["--decision Admit=1 --count", "--score Admit --threshold 1 --count", "--decision Admit --weight"]
)
def test_totals_in_a_file(flags, tmp_path, capsys):
    frame = berkeley().replace({"Admitted": "1", "Rejected": "0"})[["Gender", "Admit", "Dept", "Freq"]]
    found = []
    for table in (frame, with_margins(frame, ["Admit", "Gender", "Dept"], "Sum")):
        table.to_csv(path := tmp_path / "counts.csv", index=False)
        words = [*flags.split(), "Freq", "--sensitive", "Gender", "--json"]
        found.append(json.loads(in_process(capsys, "audit", str(path), *words)[1]))
    assert found[0]["groups"] == found[1]["groups"]


def test_totals_among_outcomes_and_rounded_totals():
    frame = pd.concat([counted({"F": (200, 40 * n), "M": (300, 70 * n)}).assign(repaid=str(n - 1)) for n in (1, 2)])
    frame = frame[["sex", "yes", "repaid", "n"]]
    table = with_margins(frame, ["repaid"], "Total")
    table.loc[table["repaid"] == "Total", "n"] += [1, -1, 4, 0]
    asked = {"decision": "yes", "label": "repaid", "sensitive": "sex", "count": "n"}
    assert figures(audit(table, **asked)) == figures(audit(frame, **asked))


@pytest.mark.parametrize(
    "cells",
    [
        {"a": (100, 40), "b": (100, 40)},
        {"a": (200, 80), "b": (100, 40), "c": (100, 40)},
        {"a": (200, 90), "b": (100, 40), "c": (100, 30)},
        {"a": (5, 2), "b": (2, 1), "c": (3, 1)},
        {"All": (90, 30), "b": (100, 40), "c": (100, 30)},
    ],
)
def test_real_groups_are_not_taken_for_totals(cells):
    found = audit(counted(cells), decision="yes", sensitive="sex", count="n")
    assert len(found.groups) == len(cells)
    assert ("may be a total" in said(found)) == ("All" in cells or cells["a"] == (200, 80))


def test_a_crosstab_without_its_corner_and_stacked_margins():
    plain = berkeley().groupby(["Gender", "Admit"], as_index=False)["Freq"].sum()
    by_department = berkeley().assign(Gender="All")
    for table in (with_margins(plain, ["Gender", "Admit"], "Razem")[:-1], pd.concat([plain, by_department])):
        assert audit(table, **ADMISSIONS, count="Freq").groups == audit(plain, **ADMISSIONS, count="Freq").groups


def test_what_is_declared_of_a_total_holds(monkeypatch):
    table = with_margins(berkeley(), ["Gender"], "Total")
    kept = audit(table, **ADMISSIONS, count="Freq", categorical="Gender")
    assert kept.rows == 2 * 4526 and not kept.warnings
    named = audit(table, **ADMISSIONS, count="Freq", missing="Gender=Total")
    assert named.rows == 4526 and len(named.warnings) == 1
    monkeypatch.setattr(totals, "_MOST_CELLS", 100)
    assert "'Total' in 'Gender' may be a total" in said(audit(table, **ADMISSIONS, count="Freq"))


@pytest.mark.parametrize(
    ("scores", "asked", "message"),
    [
        (["72%", "41%"], {"threshold": 60}, "above every score in 'result', so nobody.*use --threshold 0.6"),
        (["72%", "41%"], {"threshold": 60, "lower_is_better": True}, "so everyone is selected.*--threshold 0.6"),
        ([72, 41], {"threshold": 0.6}, "below every score in 'result', so everyone.*use --threshold 60"),
        ([72, 41] * 20, {"threshold": 72}, "^$"),
        (np.float32([0.05, 0.1] * 20), {"threshold": float(np.float32(0.1))}, "^$"),
    ],
)
def test_a_threshold_beyond_the_scores_is_explained(scores, asked, message):
    assert re.search(message, said(audit(coded(scores), score="result", sensitive="sex", **asked)))


def test_weighted_pooling_is_the_populations_with_a_jackknifes_interval():
    sample = np.array([[[30, 70], [60, 40]], [[550, 450], [450, 550]], [[80, 60], [90, 50]]])
    weights = np.array([[[50, 50], [50, 50]], [[1, 1], [1, 1]], [[5, 20], [9, 12]]])
    frame = pd.MultiIndex.from_product([range(3), ["F", "M"], [1, 0]]).to_frame(False, ["job", "sex", "yes"])
    frame = frame.assign(n=sample.ravel(), w=weights.ravel())
    found = audit(frame, decision="yes", sensitive="sex", within="job", count="n", weight="w", reference="sex=M")
    (pooled,) = found.within.pooled
    population = StratifiedTable(list(sample * weights))
    assert (pooled.odds_ratio, pooled.impact_ratio) == pytest.approx(
        (population.oddsratio_pooled, population.riskratio_pooled)
    )
    one_less = [StratifiedTable(list((sample - one.reshape(3, 2, 2)) * weights)).logodds_pooled for one in np.eye(12)]
    standard_error = np.sqrt(sample.ravel() @ (one_less - population.logodds_pooled) ** 2)
    assert np.log(pooled.interval[1] / pooled.odds_ratio) == pytest.approx(1.96 * standard_error, rel=0.03)
    assert pooled.p_value < 0.001 and pooled.shortfall > 0 and pooled.strata_disagree and not pooled.biased


def test_pooling_says_when_weights_bias_it():
    cells = pd.MultiIndex.from_product([range(30), ["F", "M"], [1, 0]]).to_frame(False, ["job", "sex", "yes"])
    frame = cells.assign(n=np.tile([1, 2, 2, 3], 30), w=np.tile([4, 1, 1, 1], 30))
    found = audit(frame, decision="yes", sensitive="sex", within="job", count="n", weight="w")
    assert found.within.pooled[0].biased and "Do not rely on that" in str(found)


def uncertainty(found):
    """The figures that depend on how many people there are, and not on how many rows."""
    kept = ("interval", "p_value", "verdict", "odds_ratio", "_rate", "small")
    return {name: value for name, value in figures(found).items() if any(word in name for word in kept)}


@pytest.mark.parametrize("decided", [{}, {"score": None, "threshold": None, "decision": "yes"}, {"weight": "share"}])
def test_a_person_on_five_rows_is_one_piece_of_evidence(decided, monkeypatch):
    once = applicants(600).assign(person=lambda frame: frame.index, yes=lambda frame: frame["points"] > 600)
    asked = SCORED | {"within": "office", "max_eo": 0.3} | decided
    monkeypatch.setattr(source, "_CHUNK_ROWS", 700)
    monthly = audit(pd.concat([once] * 5, ignore_index=True), **asked, unit="person")
    plain = audit(once, **asked)
    assert uncertainty(monthly) == pytest.approx(uncertainty(plain))
    assert uncertainty(audit(once.assign(n=5), **asked, unit="person", count="n")) == pytest.approx(uncertainty(plain))
    assert uncertainty(audit(once.assign(person=None), **asked, unit="person")) == pytest.approx(uncertainty(plain))
    assert f"rows of {plain.rows - plain.rows_without_decision} people" in str(monthly)


def test_a_person_counts_once_in_each_stratum_once_when_pooled_and_once_among_outcomes():
    once = applicants(400).dropna(subset="points").assign(person=lambda frame: frame.index, office="a")
    twice = pd.concat([once, once.assign(office="b", repaid=np.nan)], ignore_index=True)
    asked = SCORED | {"sensitive": "sex", "within": "office"}
    found, plain = audit(twice, **asked, unit="person"), audit(once, **asked)
    for ours in (found.groups[0], found.within.strata[0].groups[0]):
        for measure in ("selection_rate", "true_positive_rate"):
            assert ours.intervals[measure] == pytest.approx(plain.groups[0].intervals[measure])
    assert found.within.pooled[0].interval == pytest.approx(plain.within.pooled[0].interval)


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surveyed")
    frame = loans(1500)
    frame = frame.assign(person=frame.index // 3, factor=np.where(frame["debt"] > 0.4, 6, 1))
    export(folder, frame, weight="factor", unit="person")
    return frame, folder / "model"


def test_a_model_brings_its_weights_and_units(surveyed):
    frame, model = surveyed
    found = audit(frame, model=model)
    assert (found.weight, found.unit, found.units) == ("factor", "person", 500)
    assert found.groups == audit(frame, model=model, weight="factor", unit="person").groups
    lacking = audit(frame.drop(columns=["factor", "person"]), model=model)
    assert "the weights in 'factor'" in said(lacking) and "add --unit COL" in said(lacking)
    declined = audit(frame, model=model, weight="", unit="")
    assert declined.groups == lacking.groups != found.groups and "factor" not in said(declined)
    assert audit(frame, model=model, count="factor").weight is None
    assert "--standard take none" in said(audit(frame, model=model, standard="nyc-144"))
    with pytest.raises(InputError, match="add weight=''"):
        audit(frame.assign(factor=np.nan), model=model)


def test_an_older_export_that_was_weighted_says_so(surveyed, tmp_path):
    frame, model = surveyed
    files = model_files(replace(load_model(model), weight_column=None, unit_column=None))
    for name, content in (files | {"result.json": (model / "result.json").read_bytes()}).items():
        (tmp_path / name).write_bytes(content)
    add_checksums(tmp_path)
    assert "trained with weights that it does not name" in said(audit(frame, model=tmp_path))


def test_a_filed_audit_names_its_model_and_quotes_nobody(surveyed, tmp_path):
    frame, model = surveyed
    rich = frame.head(1).assign(income=98_765_432, person=-1)
    found = audit(pd.concat([frame, *[rich] * 60], ignore_index=True), model=model)
    text = filed_text(found, tmp_path)
    checksum = hashlib.sha256((model / "weights.safetensors").read_bytes()).hexdigest()
    assert "in row 1500" in text and "98765432" not in text + json.dumps(found)
    assert text.count(checksum[:16]) == 2 and found.model.folder == "model"
    assert audit(frame, model=load_model(model)).model.weights_sha256 == checksum


def test_a_filed_audit_shows_no_single_persons_score_or_note(tmp_path):
    frame = applicants(300)
    frame.loc[0, ["sex", "points"]] = ["X", 1234.5]
    found = audit(frame, **SCORED)
    assert 1234.5 in [round(each.mean, 1) for each in found.scores.groups]
    assert not re.search(r"1,?23[45](\.5|\b)", filed_text(found, tmp_path))
    noted = audit(coded(["yes", "no", "withdrew, since ill"]), decision="result=yes", sensitive="sex")
    assert "a rare value in row 2" in said(noted) and "ill" not in said(noted)


def test_the_findings_give_the_number_that_p_values_are_multiplied_by():
    found = audit(applicants(), **SCORED)
    assert "8 comparisons were made" in str(found) and f"all {found.possible_comparisons} possible" in str(found)


def book(known_if_refused, refused_are=None, rows=6000):
    random = np.random.default_rng(0)
    accepted = random.random(rows) < 0.6
    repaid = (random.random(rows) < 0.4 + 0.3 * accepted).astype(float)
    sex = random.choice(["F", "M"], rows)
    if refused_are is not None:
        repaid[~accepted] = refused_are
    chance = np.where(accepted, 0.8, np.where(sex == "F", *np.broadcast_to(known_if_refused, 2)))
    repaid[random.random(rows) >= chance] = np.nan
    return pd.DataFrame({"sex": sex, "accepted": accepted, "repaid": repaid, "job": np.arange(rows) % 2, "w": 1})


BOOK = {"decision": "accepted", "label": "repaid", "sensitive": "sex"}


@pytest.mark.parametrize(
    ("frame", "why"),
    [
        (book(0), "% of the selected and 0% of the others"),
        (book(0.1), "% of the selected and 1"),
        (book([0.55, 0.8]), "in the group 'F'"),
        (book(0.8, refused_are=0), "has the same outcome"),
    ],
)
def test_outcomes_that_depend_on_the_decision_void_the_error_rates(frame, why):
    found = audit(frame, **BOOK, within="job", max_eo=0.3)
    assert why in found.error_rates_unknown and "voids the true- and false-positive rates" in said(found)
    assert "True-positive rate" not in found.to_html() and "Precision" in found.to_html()
    assert found.limit.verdict == "missed" or "The error rates are void, as" in str(found)
    assert audit(frame, **BOOK, max_dp=0.1).passes and "met" not in set(found.to_frame("limits")["verdict"])


def test_outcomes_that_are_missing_at_random_void_nothing():
    found = audit(book(0.8), **BOOK, within="job", max_eo=0.3)
    assert found.passes and "error_rates_unknown" not in found and not found.warnings


def test_among_many_strata_at_the_limit_hardly_any_is_missed_by_chance():
    random = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(40), ["F", "M"], [1, 0]]).to_frame(False, ["job", "sex", "yes"])
    missed = 0
    for _ in range(40):
        selected = random.binomial(200, [0.4, 0.5], (40, 2)).ravel()
        frame["n"] = np.column_stack([selected, 200 - selected]).ravel()
        found = audit(frame, decision="yes", sensitive="sex", count="n", within="job", min_ratio=0.8)
        missed += any(each.limit.verdict == "missed" for each in found.within.strata)
    assert missed <= 2


def test_each_bound_has_its_own_verdict_in_every_form(tmp_path, capsys):
    cells = pd.MultiIndex.from_product([["F", "M"], [1, 0], [1, 0]]).to_frame(False, ["sex", "repaid", "accepted"])
    cells = cells.assign(n=[8000, 2000, 1000, 9000, 8000, 2000, 4000, 6000], job="only")
    found = audit(cells, **BOOK, count="n", within="job", max_eo=0.05, max_fpr=0.05)
    limits = found.to_frame("limits")
    assert list(zip(limits["kind"], limits["verdict"], strict=True)) == [("max-eo", "met"), ("max-fpr", "missed")] * 2
    interval = "{:.3f} to {:.3f}".format(*found.limit.max_fpr.interval)
    assert filed_text(found, tmp_path).count(interval) == 3  # the whole and the stratum, and the workbook's summary
    cells.to_csv(path := tmp_path / "counts.csv", index=False)
    words = "--decision accepted --label repaid --sensitive sex --count n --max-eo 0.05 --max-fpr 0.05"
    for text in (str(found), in_process(capsys, "audit", str(path), *words.split())[1]):
        assert re.search(r"max-eo 0.05.* met.*\n.*max-fpr 0.05.* missed.*" + interval, text)
