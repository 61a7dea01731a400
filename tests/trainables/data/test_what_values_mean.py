"""Missing values, codes among numbers, and weights."""

import doctest
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opda_cli import InputError, load_model
from tests.helpers import export, loans, read_frame
from trainables.data.codes import CodeFinder, find_codes
from trainables.data.columns import read_features
from trainables.data.missing import MissingValues
from trainables.data.weights import read_weights, weight_warnings
from trainables.files.frames import as_frame
from trainables.files.options import FileOptions
from trainables.files.values import ValueParser

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        (["8888", "8,888.00", "8.888e3", "88880"], "8888"),
        ([8888, 8888, 8888, 2**62 + 1], "8888.0"),
        (np.array([-99.9, -99.9, -99.9, -99.8], np.float32), "-99.9"),
        (["-99,9", "-99,90", " -99,9", "1,5"], "-99.9"),
        (["Withdrawn", " WITHDRAWN", "withdrawn.", "drawn"], "withdrawn"),
        (["9999-12-31", "31/12/9999", "9999-12-31 00:00:00", "2020-12-31"], "9999-12-31"),
        (["0", "00000", "0.0", "no"], "0"),
        ([False, False, False, True], "false"),
        (["a=b", "A=B", "a=b", "a"], "a=b"),
    ],
)
def test_a_missing_value_matches_in_any_notation_and_changes_no_other_cell(cells, value):
    frame = as_frame(pd.DataFrame({"X": cells}))
    blanked = MissingValues.parse([f"x={value}"]).blank(frame)
    assert blanked["X"].isna().tolist() == [True, True, True, False]
    assert blanked["X"].iloc[-1] == cells[-1] and frame["X"].notna().all()


@pytest.mark.parametrize("shown", [MissingValues, CodeFinder])
def test_the_docstrings_examples_hold(shown):
    found = doctest.testmod(sys.modules[shown.__module__])
    assert found.attempted and not found.failed


def test_missing_values_hold_in_every_role(tmp_path):
    frame = loans().assign(points=np.arange(600.0), person=np.arange(600) // 2)
    marked, blank = frame.astype(object), frame.astype(object)
    codes = {"income": -1, "city": "unknown", "sex": "refused", "approved": "pending", "points": 5000, "person": -7}
    for start, (name, code) in enumerate(codes.items()):
        marked.loc[start::9, name] = code
        blank.loc[start::9, name] = None
    roles = {"teacher_scores": ("points",), "unit": "person"}
    declared = read_frame(marked, tmp_path, missing=tuple(f"{name}={code}" for name, code in codes.items()), **roles)
    expected = read_frame(blank, tmp_path, **roles).table
    for field in ("cells", "targets", "group_codes", "teacher_scores", "units"):
        np.testing.assert_array_equal(getattr(declared.table, field), getattr(expected, field))
    assert declared.table.warnings == expected.warnings


def test_a_misspelt_missing_value_is_noticed(tmp_path):
    assert "No cell of 'city' holds 'Olso'" in read_frame(loans(), tmp_path, missing=("city=Olso",)).table.warnings[0]
    for text, message in (("town=Oslo", "Unknown column 'town'"), ("Oslo", "COL=VALUE")):
        with pytest.raises(InputError, match=message):
            read_frame(loans(), tmp_path, missing=(text,))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_remembers_missing_and_unlabelled_values(exported, tmp_path):
    model, rows = load_model(exported), loans(5)
    assert model.predict(rows.assign(income=8888)).equals(model.predict(rows.assign(income=np.nan)))
    assert not model.predict(rows.assign(income=8889)).equals(model.predict(rows.assign(income=np.nan)))
    export(tmp_path, loans().fillna({"approved": "Current"}), unlabelled=("Current",))
    assert load_model(tmp_path / "model").missing.of("approved") == ("Current",)


BODIES = {
    "points": RANDOM.normal(680, 60, 3000).round().clip(300, 850),
    "chances": RANDOM.random(3000),
    "incomes": RANDOM.lognormal(10, 1, 3000).round(),
    "ages": RANDOM.integers(18, 70, 3000),
    "stars": RANDOM.integers(1, 6, 3000),
    "mostly zero": RANDOM.lognormal(8, 1, 3000).round() * (RANDOM.random(3000) < 0.1),
    "capped": RANDOM.lognormal(9.5, 0.7, 3000).round(-2).clip(0, 35_000),
    "round loans": RANDOM.choice([1, 2, 5, 10, 20, 50, 100], 3000, p=[0.3, 0.25, 0.2, 0.1, 0.08, 0.05, 0.02]) * 1000,
    "changes": RANDOM.poisson(6, 3000) + RANDOM.geometric(0.2, 3000) - 5,
    "hours": RANDOM.choice([*range(1, 100), *[40] * 200, *[99] * 5], 3000),
}


@pytest.mark.parametrize("body", BODIES)
def test_ordinary_numbers_hold_no_code(body):
    assert find_codes(BODIES[body].astype(float)) == []


@pytest.mark.parametrize(
    ("body", "codes"),
    [
        ("points", [8888]),
        ("points", [0, 999]),
        ("points", [9001, 9002, 9003]),
        ("chances", [-1]),
        ("incomes", [-9, -8, -7]),
        ("incomes", [999_999_999]),
        ("ages", [97, 98, 99]),
        ("stars", [99]),
        ("mostly zero", [-999]),
    ],
)
@given(blocks=st.integers(1, 40))
def test_codes_are_found_in_blocks_of_any_size(body, codes, blocks):
    numbers = np.random.default_rng(blocks).permutation([*BODIES[body], *np.repeat(codes, 60), np.nan])
    finder = CodeFinder()
    for block in np.array_split(numbers, blocks):
        finder.add(block)
    assert [(code.value, code.rows) for code in finder.codes()] == [(code, 60) for code in codes]


def test_a_code_is_named_in_every_role_and_does_not_reach_the_teacher(tmp_path):
    frame = loans().assign(points=BODIES["points"][:600], share=RANDOM.uniform(1, 3, 600))
    frame.loc[::10, ["income", "points", "share", "applied"]] = 999_999_999, 8888, 9999, pd.Timestamp("1900-01-01")
    table = read_frame(frame, tmp_path, teacher_scores=("points",), weight="share").table
    for marker in ("income=999999999", "points=8888", "share=9999", "applied=1900-01-01"):
        assert any(f"--missing '{marker}'" in text for text in table.warnings)
    assert np.isnan(table.teacher_scores[:, 0]).tolist() == (frame["points"] == 8888).tolist()


def test_weights_are_no_feature_and_their_scale_does_not_matter(tmp_path):
    frame = loans().assign(PWGTP=RANDOM.integers(0, 300, 600))
    assert "--weight 'PWGTP'" in read_frame(frame, tmp_path).table.warnings[0]
    table = read_frame(frame, tmp_path, weight="pwgtp").table
    assert not table.warnings and "PWGTP" not in [column.name for column in table.columns]
    np.testing.assert_allclose(table.weights, frame["PWGTP"] / frame["PWGTP"].mean(), rtol=1e-6)
    scaled = read_frame(frame.assign(PWGTP=frame["PWGTP"] * 0.37), tmp_path, weight="pwgtp").table
    assert scaled.fingerprint == table.fingerprint
    with pytest.raises(InputError, match="Every weight"):
        read_frame(frame.assign(PWGTP=0), tmp_path, weight="pwgtp")
    assert not weight_warnings(pd.DataFrame({"height": [1.7, 1.8], "weight": [60, 80], "loan_count": [2, 5]}))


@pytest.mark.parametrize(
    ("cell", "flag", "message"),
    [
        ("-1", "--weight", "'-1' in row 1, which is negative"),
        ("", "--weight", "no weight in row 1"),
        ("many", "--count", "not a number"),
        ("inf", "--weight", "infinite"),
        ("2.5", "--count", "not a whole number.*--weight"),
    ],
)
def test_a_bad_weight_is_named(cell, flag, message):
    frame = pd.DataFrame({"w": ["3", cell]})
    with pytest.raises(InputError, match=message):
        read_weights(frame["w"], ValueParser(frame, FileOptions()), flag)


@pytest.mark.parametrize(
    ("form", "written_as"),
    [("{}%", ("45%",)), ("${},000", ("$45", "1,234.5")), ("{},5", ("1.234,5",)), ("({})", ("(45)",)), ("{}.5", ())],
)
def test_a_column_remembers_what_other_programs_could_not_read(form, written_as):
    frame = pd.DataFrame({"amount": [*map(form.format, range(1, 40)), "Exempt (100%)"]})
    frame = frame[:-1] if written_as else pd.concat([frame, *[frame[-1:]] * 5])
    columns, *_ = read_features(frame, ValueParser(frame, FileOptions()))
    assert columns[0].written_as == written_as
