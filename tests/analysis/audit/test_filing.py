"""What an analyst needs to hand an audit in: strata, references, weights, scores and the New York tables."""

import doctest
import json
import pickle
import re
from dataclasses import fields

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

from analysis.audit import audit as door
from analysis.audit import result, spool, tape
from analysis.audit import rows as source
from opda_cli import InputError, audit
from tests.processes import in_process
from trainables.records import Record

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Bickel, Hammel and O'Connell (1975), as in R's UCBAdmissions: admitted and rejected men, then women.
BERKELEY = {
    "A": (512, 313, 89, 19),
    "B": (353, 207, 17, 8),
    "C": (120, 205, 202, 391),
    "D": (138, 279, 131, 244),
    "E": (53, 138, 94, 299),
    "F": (22, 351, 24, 317),
}
ADMISSIONS = {"decision": "Admit=Admitted", "sensitive": "Gender"}

# The worked examples of 6 RCNY § 5-301. Each is applicants, selected, and the impact ratio as printed there.
RACES = ["Hispanic", "White", "Black", "Pacific", "Asian", "Native", "Two or more"]
SELECTED_BY_SEX = {"Male": (1390, 667, "1.00"), "Female": (1181, 555, "0.979")}
SELECTED_BY_RACE = [
    *[(408, 204, "0.97"), (797, 412, "1.00"), (390, 170, "0.84"), (119, 52, "0.85")],
    *[(616, 302, "0.95"), (41, 18, "0.85"), (213, 96, "0.87")],
]
SELECTED_BY_BOTH = [
    *[(205, 90, "0.841"), (412, 215, "1.000"), (226, 95, "0.806"), (87, 37, "0.815"), (321, 167, "0.997")],
    *[(24, 11, "0.878"), (115, 52, "0.866"), (190, 82, "0.827"), (385, 197, "0.981"), (164, 75, "0.876")],
    *[(32, 15, "0.898"), (295, 135, "0.877"), (17, 7, "0.789"), (98, 44, "0.860")],
]
SCORED_BY_BOTH = [
    *[(16, 12, "1.00"), (20, 7, "0.47"), (20, 10, "0.67"), (4, 3, "1.00"), (12, 7, "0.78"), (8, 5, "0.83")],
    *[(12, 6, "0.67"), (12, 6, "0.67"), (20, 8, "0.53"), (12, 6, "0.67"), (4, 2, "0.67"), (12, 3, "0.33")],
    *[(8, 5, "0.83"), (8, 4, "0.67")],
]
BOTH = [f"{sex} & {race}" for sex in ("Male", "Female") for race in RACES]


def berkeley():
    cells = pd.MultiIndex.from_product([BERKELEY, ["Male", "Female"], ["Admitted", "Rejected"]])
    return cells.to_frame(False, ["Dept", "Gender", "Admit"]).assign(Freq=np.ravel(list(BERKELEY.values())))


def applicants(rows=1200, seed=0):
    random = np.random.default_rng(seed)
    race = random.choice(["a", "b", "c", None], rows, p=[0.5, 0.3, 0.15, 0.05])
    points = random.normal(600 + 20 * (race == "a"), 50).round(1)
    repaid = random.random(rows) < 1 / (1 + np.exp((600 - points) / 40))
    return pd.DataFrame(
        {
            "sex": random.choice(["F", "M"], rows),
            "race": race,
            "office": random.choice(["office 2", "office 10", "office 1", None], rows),
            "points": np.where(random.random(rows) < 0.02, np.nan, points),
            "repaid": np.where(random.random(rows) < 0.7, repaid, np.nan),
            "times": random.integers(0, 4, rows),
            "share": random.lognormal(0, 0.7, rows),
        }
    )


SCORED = {"score": "points", "threshold": 610, "label": "repaid", "sensitive": ["sex", "race"]}


def flat(value, path=""):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {inner: leaf for name, item in items for inner, leaf in flat(item, f"{path}/{name}").items()}
    return {path: value}


def figures(found):
    return flat({name: value for name, value in found.to_json().items() if name not in ("warnings", "source")})


def counted(cells):
    """A table of counts from each group's applicants and selected. A score of 1 or 0 stands for the decision."""
    rows = []
    for name, (people, selected, *_) in cells.items():
        groups = dict(zip(("sex", "race"), name.split(" & "), strict=False))
        rows += [groups | {"yes": 1, "n": selected}, groups | {"yes": 0, "n": people - selected}]
    return pd.DataFrame(rows)


def as_printed(table, cells):
    ratios = {each.name: each.impact_ratio for each in table.categories}
    return {name: f"{ratios[name]:.{len(cells[name][2]) - 2}f}" for name in cells} == {
        name: cell[2] for name, cell in cells.items()
    }


def test_berkeley_reverses_department_by_department():
    found = audit(berkeley(), **ADMISSIONS, count="Freq", within="Dept", reference={"Gender": "female"})
    assert {each.name: round(100 * each.selection_rate, 1) for each in found.groups} == {"Female": 30.4, "Male": 44.5}
    (pooled,) = found["within"]["pooled"]
    assert (pooled["name"], round(pooled["odds_ratio"], 3)) == ("Male", 0.905)
    assert pooled.interval == pytest.approx((0.772, 1.060), abs=1e-3) and pooled.reversed and pooled.strata_disagree
    assert "reverses the overall picture" in str(found) and "Male in A" in str(found) and not found.warnings
    assert "lead the reference (Female) by more than chance can explain: Male (ratio 1.47)" in str(found)


def test_nothing_is_reversed_where_every_stratum_shows_the_gap():
    frame = pd.concat([counted({"F": (200, 40), "M": (200, 80)}).assign(job=job) for job in "ab"])
    found = audit(frame, decision="yes", sensitive="sex", count="n", within="job")
    (pooled,) = found.within.pooled
    assert not pooled.reversed and not pooled.strata_disagree and pooled.shortfall == pytest.approx(80)
    assert "F (odds ratio 0.375)" in str(found)


def test_an_even_average_does_not_pass_where_a_stratum_misses_the_limit():
    jobs = {"a": {"F": (900, 200), "M": (900, 600)}, "b": {"F": (900, 600), "M": (900, 200)}, "c": {"F": (9, 3)}}
    frame = pd.concat([counted(cells).assign(job=job) for job, cells in jobs.items()])
    asked = {"decision": "yes", "sensitive": "sex", "count": "n", "min_ratio": 0.8}
    found = audit(frame, **asked, within="job")
    assert audit(frame, **asked).passes and not found.passes and found.within.strata[2].limit is None
    assert "missed in 2 of 3 strata: a, b" in str(found) and "strata disagree" in str(found)


def test_each_stratum_is_the_audit_of_its_rows():
    frame = applicants()
    found = audit(frame, **SCORED, within="office", min_ratio=0.8).within
    assert [each.name for each in found.strata] == ["office 1", "office 2", "office 10"]
    assert found.rows_without_stratum == (frame["office"].isna() & frame["points"].notna()).sum()
    alone = audit(frame[frame["office"] == "office 2"], **SCORED, min_ratio=0.8)
    assert found.strata[1].limit == alone.limit
    for ours, theirs in zip(found.strata[1].groups, alone.groups, strict=True):
        assert ours | {"adjusted_p_value": None} == theirs | {"adjusted_p_value": None}


def test_a_named_reference_holds_in_the_intersections():
    found = audit(applicants(), **SCORED, reference="race=c")
    references = {each.columns: each.reference for each in found.groups}
    assert references["race",] == "c" and references["sex", "race"].endswith(" & c")
    ahead = next(each for each in found.groups if each.name == "a")
    assert ahead.impact_ratio > 1 and ahead.standard_deviations > 0 and ahead.shortfall == 0
    assert found.comparisons == 1 + 2 + 5 and found.possible_comparisons == 1 + 2 + 9
    both = audit(applicants(), **SCORED, reference=["race=c", "sex=F"])
    assert both.groups[-1].reference == "F & c"


@pytest.mark.parametrize(
    "spelling", ["Unknown", "Prefer not to say", "NOT_SPECIFIED", "Decline to self-identify", "99"]
)
def test_people_of_unknown_group_are_noticed_and_then_set_nothing(spelling):
    frame = counted({"Not Hispanic": (500, 200), "Hispanic": (500, 190), spelling: (100, 90)})
    asked = {"decision": "yes", "sensitive": "sex", "count": "n", "min_ratio": 0.7}
    with pytest.warns(UserWarning, match=f"add missing='sex={spelling}'") as raised:
        assert audit(frame, **asked).limit.verdict == "missed"
    assert len(raised) == 1
    found = audit(frame, **asked, missing={"sex": spelling})
    assert found.limit.verdict == "met" and found.groups[0].impact_ratio == pytest.approx(0.95)
    assert found.rows_without_group == 100 and found.without_group[0].selection_rate == 0.9


def test_counts_give_what_the_expanded_table_does_in_any_chunks(monkeypatch):
    frame = applicants()
    asked = SCORED | {"within": "office", "standard": "nyc-144", "min_ratio": 0.8}
    expanded = audit(frame.loc[frame.index.repeat(frame["times"])], **asked)
    monkeypatch.setattr(source, "_CHUNK_ROWS", 170)
    assert figures(audit(frame, **asked, count="times")) == pytest.approx(figures(expanded))


def test_weights_are_relative():
    frame = applicants()
    asked = SCORED | {"within": "office", "max_eo": 0.1, "max_fpr": 0.1}
    found = audit(frame, **asked, weight="share")
    for factor in (1e-200, 7e9):
        scaled = audit(frame.assign(share=factor * frame["share"]), **asked, weight="share")
        assert figures(scaled) == pytest.approx(figures(found))
    plain = figures(audit(frame, **asked))
    equal = figures(audit(frame.assign(share=0.3), **asked, weight="share"))
    assert {name: equal[name] for name in plain} == pytest.approx(plain)
    women = frame[frame["sex"] == "F"].dropna(subset="points")
    weights = women["share"]
    assert found.groups[0].selection_rate == pytest.approx(np.average(women["points"] >= 610, weights=weights))
    assert found.groups[0].effective_rows <= weights.sum() ** 2 / (weights**2).sum() * (1 + 1e-9)
    assert found.scores.groups[0].mean == pytest.approx(DescrStatsW(women["points"], weights).mean)


def test_one_heavy_row_makes_a_group_small():
    frame = pd.DataFrame({"sex": ["F", "M"] * 100, "yes": [1, 1, 0, 0] * 50, "share": [500] + [1] * 199})
    women, men = audit(frame, decision="yes", sensitive="sex", weight="share").groups
    assert women.small and women.rows == 100 and women.selection_rate > 0.9 and men.is_reference


@pytest.mark.parametrize("tie", [0, 0.7, -0.7])
def test_weighted_intervals_cover_the_truth(tie):
    """Each group is one sample. A row's chance of being drawn falls with `size`, which `tie` links to a yes."""
    random = np.random.default_rng(0)
    truth = stats.norm.sf(0.8 / np.hypot(1, tie))
    covered = []
    for _ in range(6):
        size = random.normal(-0.7, 1, 240 * 300)  # a standard normal population, drawn in proportion to 1 / weight
        yes = tie * size + random.normal(size=len(size)) > 0.8
        frame = pd.DataFrame({"group": np.arange(len(size)) % 240, "yes": yes, "share": np.exp(0.7 * size)})
        found = audit(frame, decision="yes", sensitive="group", categorical="group", weight="share")
        covered += [
            each.intervals.selection_rate[0] <= truth <= each.intervals.selection_rate[1] for each in found.groups
        ]
    assert np.mean(covered) >= 0.93


@given(st.lists(st.tuples(st.integers(-20, 20), st.integers(1, 5)), min_size=1, max_size=60), st.integers(1, 20))
def test_the_spools_ranks_are_exact(rows, block):
    scores, counts = np.array(rows, float).T
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "_LANDMARK_STEP", 4)
        patch.setattr(tape, "_IN_MEMORY_BYTES", 1000)
        kept = spool.Spool()
        for start in range(0, len(rows), block):
            part = slice(start, start + block)
            kept.add(scores[part], np.zeros_like(scores[part]), counts[part], np.ones_like(scores[part]))
    everyone = np.sort(np.repeat(scores, counts.astype(int)))
    assert kept.at_ranks(np.arange(len(everyone)) + 1).tolist() == everyone.tolist()
    assert kept.median == np.median(everyone)
    kept.close()


@pytest.mark.parametrize("seed", range(3))
def test_each_groups_scores(seed):
    frame = applicants(seed=seed).dropna(subset="points")
    scores = audit(frame, **SCORED, reference="race=a").scores
    ours = next(each for each in scores.groups if each.name == "c")
    own, other = (frame[frame["race"] == name] for name in "ca")
    t = stats.ttest_ind(own["points"], other["points"]).statistic
    assert ours.standardised_mean_difference == pytest.approx(t * np.sqrt(1 / len(own) + 1 / len(other)))
    assert (ours.mean, ours.standard_deviation) == pytest.approx((own["points"].mean(), own["points"].std()))
    ratios = [(own["points"] >= cutoff).mean() / (other["points"] >= cutoff).mean() for cutoff in scores.cutoffs]
    assert len(ratios) == 19 and ours.impact_ratios == pytest.approx(ratios)
    bands = own.groupby(np.digitize(own["points"], scores.band_edges))
    assert [band.share for band in ours.bands] == pytest.approx(list(bands.size() / len(own)))
    assert [band.outcome_rate for band in ours.bands] == pytest.approx(list(bands["repaid"].mean()))


def test_a_group_whose_scores_are_flat_is_named_although_its_rate_is_even():
    steps = np.linspace(-1, 1, 200)
    frame = pd.DataFrame({"sex": ["F"] * 200 + ["M"] * 200, "points": [*(steps / 100), *steps]})
    found = audit(frame, score="points", threshold=0, sensitive="sex", reference="sex=M")
    assert found.groups[0].impact_ratio == 1
    assert "lowest ratio is 0.00, for F" in str(found) and "half as widely as the reference's for F" in str(found)


def test_lower_is_better_mirrors_the_score():
    frame = applicants().assign(points=lambda frame: frame["points"].round(-1))
    risk = frame.assign(points=-frame["points"])
    plain = audit(frame, **SCORED, standard="nyc-144")
    mirrored = audit(risk, **SCORED | {"threshold": -610}, lower_is_better=True, standard="nyc-144")
    assert mirrored.groups == plain.groups and mirrored.standard.tables == plain.standard.tables
    assert mirrored.scores.cutoffs == tuple(-each for each in plain.scores.cutoffs)
    assert mirrored.scores.groups[0].mean == -plain.scores.groups[0].mean and "-610 or less" in mirrored.decisions
    with pytest.warns(UserWarning, match="runs the other way, add lower_is_better="):
        audit(risk, **SCORED | {"threshold": -610})


@pytest.mark.parametrize("kind", [pa.float32(), pa.float64(), pa.decimal128(3, 2), pa.string()])
def test_a_score_equal_to_the_threshold_is_selected_however_it_is_stored(kind):
    scores = pa.array(["0.7", "0.1"] * 40).cast(kind)
    table = pa.table({"sex": ["F", "F", "M", "M"] * 20, "points": scores})
    stored = float(scores[1].as_py())  # as a user gets it who takes a quantile of the column
    for threshold, lower, rate in ((0.7, False, 0.5), (0.1, True, 0.5), (stored, False, 1), (stored, True, 0.5)):
        found = audit(table, score="points", threshold=threshold, lower_is_better=lower, sensitive="sex")
        assert [each.selection_rate for each in found.groups] == [rate, rate]


def test_the_new_york_rules_example_of_selection_rates():
    """Its three tables do not add up to each other, so each is audited by itself."""
    by_race = dict(zip(RACES, SELECTED_BY_RACE, strict=True))
    by_both = dict(zip(BOTH, SELECTED_BY_BOTH, strict=True))
    for cells, sensitive in ((SELECTED_BY_SEX, "sex"), (by_both, ["sex", "race"]), (by_race, "sex")):
        found = audit(counted(cells), decision="yes", sensitive=sensitive, count="n", standard="nyc-144")
        assert as_printed(found.standard.tables[-1], cells)
    assert [each.name for each in found.standard.tables[0].categories if each.under_two_percent] == ["Native"]


def test_the_new_york_rules_example_of_scoring_rates():
    cells = dict(zip(BOTH, SCORED_BY_BOTH, strict=True))
    frame = counted(cells | {"Unknown & Unknown": (15, 7)})
    unknown = {"sex": "Unknown", "race": "Unknown"}
    found = audit(frame, score="yes", sensitive=["sex", "race"], count="n", standard="nyc-144", missing=unknown)
    by_sex, by_race, by_both = found.standard.tables
    assert as_printed(by_sex, {"Male": (92, 50, "1.00"), "Female": (76, 34, "0.82")}) and as_printed(by_both, cells)
    printed = ["1.00", "0.58", "0.78", "0.97", "0.65", "0.97", "0.78"]
    assert as_printed(by_race, {race: (0, 0, ratio) for race, ratio in zip(RACES, printed, strict=True)})
    assert found.standard.median == 0 and found.standard.unknown == 15  # so half of the people tie with the median
    assert "requires an independent auditor" in found.to_html() and "5-301" in found.to_html()


def test_the_median_is_of_everyone_and_a_tiny_category_may_be_left_out():
    frame = pd.DataFrame(
        {"sex": ["F"] * 60 + ["M"] * 60 + ["X"] + [None] * 40, "points": [*range(60), *range(20, 80)] + [99] * 41}
    )
    standard = audit(frame, score="points", sensitive="sex", standard="nyc-144").standard
    women, men, other = standard.tables[0].categories
    assert standard.median == 50 and (women.selected, men.selected) == (9, 29)
    assert (women.impact_ratio, women.impact_ratio_after_exclusion) == pytest.approx((9 / 60, 9 / 29))
    assert other.under_two_percent and other.impact_ratio == 1 and other.impact_ratio_after_exclusion is None


def test_any_data_frame_gives_the_same_typed_result():
    frame = applicants(300)
    asked = SCORED | {"within": "office", "standard": "nyc-144", "min_ratio": 0.8}
    found = audit(frame, **asked)
    for other in (pl.from_pandas(frame), pl.from_pandas(frame).lazy(), pa.Table.from_pandas(frame)):
        assert audit(other, **asked) == found
    assert result.Audit.from_json(json.loads(json.dumps(found, allow_nan=False))) == found
    assert pickle.loads(pickle.dumps(found)) == found
    assert found.to_frame().loc[0, "selection_rate_low"] == found.groups[0].intervals.selection_rate[0]
    assert len(found.to_frame("pooled")) == len(found.within.pooled) and "<table" in found._repr_html_()
    for module in (door, result):
        assert doctest.testmod(module) == (0, 4)


def test_every_json_key_is_explained_by_its_field():
    def records(value):
        if isinstance(value, Record):
            yield value
        for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
            yield from records(item)

    for record in records(audit(applicants(300), **SCORED, within="office", standard="nyc-144", min_ratio=0.8)):
        assert set(record) <= {each.metadata["name"] or each.name for each in fields(record) if each.metadata["doc"]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reference": "Gender=Femal"}, "Did you mean 'Female'"),
        ({"reference": "Dept=A"}, "must be a sensitive one"),
        ({"reference": "Male"}, "reference= takes COL=VALUE"),
        ({"reference": {"Gender": ["Male", "Female"]}}, "names two groups"),
        ({"within": "Gender"}, "both sensitive= and within="),
        ({"count": "Freq", "weight": "Freq"}, "both count= and weight="),
        ({"lower_is_better": True}, "applies only to score="),
        ({"standard": "nyc144"}, "Did you mean 'nyc-144'"),
        ({"standard": "nyc-144", "weight": "Freq"}, "take no weights"),
        ({"max_fpr": 0.1}, "Add label="),
        ({"weight": "Dept"}, "not a number"),
        ({"weight": "negative"}, "which is negative"),
        ({"weight": "blank"}, "has no weight in row 0"),
        ({"weight": "zero"}, "no row counts"),
        ({"count": "half"}, "not a whole number"),
        ({"within": "blank"}, "has 0 values"),
        ({"missing": "Gendr=Male"}, "Did you mean 'Gender'"),
        ({"sensitive": pd.Series(["F", "M"])}, "names of columns"),
        ({"decision": [1, 0]}, "name of one column"),
        ({"decision": None, "model": object()}, "takes an exported model"),
        ({"decision": None, "score": "blank", "standard": "nyc-144"}, "nothing to compare"),
    ],
)
def test_refusals_name_python_arguments(changes, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        audit(berkeley().assign(negative=-1, blank=np.nan, zero=0, half=0.5), **ADMISSIONS | changes)
    assert "--" not in str(error.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"missing": "Gender=Other"}, "No cell of 'Gender' holds 'Other'"),
        ({"missing": "Dept=A"}, "missing= has no effect on 'Dept'"),
        ({"unlabelled": "Rejected"}, "unlabelled= has no effect"),
        ({"categorical": "Dept"}, "categorical= has no effect"),
        ({"standard": "nyc-144"}, "Give sensitive= twice"),
    ],
)
def test_no_option_is_ignored_in_silence(changes, message):
    with pytest.warns(UserWarning, match=re.escape(message)):
        audit(berkeley(), **ADMISSIONS, count="Freq", **changes)


@pytest.mark.parametrize("name", ["Freq", "Number of applicants", "Bewerbungen"])
def test_a_table_of_counts_is_noticed_by_a_name_or_by_its_shape(name):
    warnings = audit(berkeley().rename(columns={"Freq": name}).drop(index=7), **ADMISSIONS).warnings
    assert any(f"add --count '{name}'" in text for text in warnings)


def test_a_table_of_counts_is_noticed_beside_other_figures():
    frame = berkeley().assign(Anteil=lambda frame: frame["Freq"] / 4526).rename(columns={"Freq": "Anzahl"})
    assert "add --count 'Anzahl'" in audit(frame, **ADMISSIONS).warnings[0]


def test_people_are_not_taken_for_counts():
    frame = applicants(200).drop(columns="share").assign(n=range(200), priors_count=lambda frame: frame["times"])
    for columns in (frame.columns, ["sex", "points", "times"], ["n", "sex", "points"]):
        warnings = audit(frame[columns], score="points", threshold=600, sensitive="sex").warnings
        assert not any("--count" in text for text in warnings)


@pytest.mark.parametrize("word", ["Withdrawn", "pending", "File closed for incompleteness"])
def test_an_open_application_is_noticed_and_can_be_left_out(word):
    frame = pd.DataFrame({"sex": ["F", "M"] * 60, "action": ["approved"] * 30 + ["denied"] * 30 + [word] * 60})
    with pytest.warns(UserWarning, match=f"counts as a no.*missing='action={word}'"):
        assert audit(frame, decision="action=approved", sensitive="sex").groups[0].selection_rate == 0.25
    found = audit(frame, decision="action=approved", sensitive="sex", missing={"action": word})
    assert found.groups[0].selection_rate == 0.5 and (found.rows, found.rows_without_decision) == (120, 60)


def test_a_code_in_a_score_or_a_weight_is_noticed():
    frame = applicants()
    coded = frame.assign(points=frame["points"].mask(frame.index % 9 == 0, 8888))
    with pytest.warns(UserWarning, match="add missing='points=8888'"):
        audit(coded, **SCORED)
    assert audit(coded, **SCORED, missing={"points": 8888}).groups == audit(frame[frame.index % 9 > 0], **SCORED).groups
    with pytest.warns(UserWarning, match="'share' holds 9999"):
        audit(frame.assign(share=frame["share"].mask(frame.index % 9 == 0, 9999)), **SCORED, weight="share")


def test_the_workbook_keeps_text_as_text_and_replaces_only_an_audit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    formula = '=HYPERLINK("x","y")'
    berkeley().replace({"Male": formula, "Female": "007", "A": "1-2\x07"}).to_csv("counts.csv", index=False)
    words = [
        "audit",
        "counts.csv",
        "--decision",
        "Admit=Admitted",
        "--sensitive",
        "Gender",
        "--count",
        "Freq",
        "--within",
        "Dept",
        "--out",
    ]
    for out in ("filed", "filed", "groups.csv", "groups.csv"):
        assert in_process(capsys, *words, out)[0] == 0
    book = openpyxl.load_workbook("filed/tables.xlsx")
    assert book.sheetnames == ["summary", "groups", "pooled", "strata"]
    assert [cell.value for cell in book["groups"]["A"]] == ["name", "007", formula]
    assert [cell.value for cell in book["groups"]["D"]] == ["rows", 1835, 2691]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert pd.read_csv("groups.csv")["name"][1] == "'" + formula
    openpyxl.Workbook().save("mine.xlsx")
    for out, message in (("mine.xlsx", "would be lost"), ("counts.csv", "would be lost"), ("a.pdf", "as .pdf")):
        code, _, error = in_process(capsys, *words, out)
        assert code == 2 and message in error
    (tmp_path / "filed" / "tables.xlsx").chmod(0o600)
    assert in_process(capsys, *words, "filed")[0] == 0
    assert (tmp_path / "filed" / "tables.xlsx").stat().st_mode & 0o777 == 0o600


def test_one_person_with_a_yes_misses_no_limit():
    counts = [("A", 1, 1), ("B", 1, 22), ("B", 0, 434), ("C", 1, 1), ("C", 0, 60)]
    frame = pd.DataFrame(counts, columns=["group", "yes", "people"])
    found = audit(frame, decision="yes", sensitive="group", count="people", min_ratio=0.8)
    assert found.limit.verdict == "undetermined"
