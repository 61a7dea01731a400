"""Reading --bands and --group-chances."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from trainables.data.bands import Bands
from trainables.data.chances import ChanceColumns
from trainables.data.group_options import GroupOptions
from trainables.errors import InputError
from trainables.files.options import FileOptions
from trainables.files.values import ValueParser


def parser(frame):
    return ValueParser(frame, FileOptions())


def chances_in(rows):
    frame = pd.DataFrame(rows, columns=["a", "b", "c"])
    return ChanceColumns.parse("race=a,b,c", frame.columns).read(frame, parser(frame))


def test_an_edge_starts_its_band_and_a_blank_has_none():
    frame = pd.DataFrame({"Age": ["24.9", "25", "61", "62", "", None]})
    banded = GroupOptions.parse(False, ["age=25,62"], [], frame.columns).banded(frame, parser(frame))
    assert banded.Age.fillna("").tolist() == ["under 25", "25 to under 62", "25 to under 62", "62 and over", "", ""]
    assert frame.Age[1] == "25"


@pytest.mark.parametrize("text", ["age", "age=", "age=25,old", "age=62,25", "age=25,25", "age=nan", "=25", "agee=25"])
def test_bad_bands_are_refused(text):
    with pytest.raises(InputError):
        Bands.parse(text, ["age"])


def test_bands_name_the_cell_that_is_no_number():
    frame = pd.DataFrame({"age": ["30", "41", "declined"]})
    with pytest.raises(InputError, match=r"'declined' in row 2.*--missing"):
        Bands.parse("age=25", ["age"]).of(frame.age, parser(frame))


def test_chances_may_be_percentages_rounded_or_blank():
    found = chances_in([[0.2, 0.3, 0.5], [20, 30, 50], [0.33, 0.33, 0.33], [0.4, None, 0.6], [None] * 3])
    assert found == pytest.approx(np.array([[0.2, 0.3, 0.5]] * 2 + [[1 / 3] * 3, [0.4, 0, 0.6], [0] * 3]))
    assert chances_in([["20%", "30%", "50%"]]) == pytest.approx(np.array([[0.2, 0.3, 0.5]]))


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ([0.2, 0.3, 0.4], "sum to 0.9 in row 1"),
        ([0, 0, 0], "sum to 0 in row 1"),
        ([20, 30, None], "sum to 50 in row 1"),
        ([1.2, -0.2, 0], "no probability"),
        ([np.inf, 0, 0], "no probability"),
        (["high", 0.3, 0.7], "no probability"),
    ],
)
def test_other_chances_are_refused(row, said):
    with pytest.raises(InputError, match=said):
        chances_in([[0.2, 0.3, 0.5], row])


@pytest.mark.parametrize(
    ("columns", "values"),
    [
        (["p_white", "p_black"], ["White", "BLACK"]),
        (["pctwhite", "pctblack"], ["white", "black"]),
        (["White prob", "Black prob"], ["white", "black"]),
        (["P(male)", "P(female)"], ["Male", "Female"]),
        (["p1", "p10"], [1.0, 10.0]),
    ],
)
def test_true_groups_find_their_columns(columns, values):
    chances = ChanceColumns.parse(f"race={','.join(columns)}", columns)
    assert chances.known(pd.Series([values[1], None, values[0]], name="race")).tolist() == [1, -1, 0]


def test_a_true_group_that_fits_no_column_can_be_told_its_own():
    columns, race = ["white", "api"], pd.Series(["Asian", "White"], name="race")
    with pytest.raises(InputError, match="'Asian:COL'"):
        ChanceColumns.parse("race=white,api", columns).known(race)
    assert ChanceColumns.parse("race=white,Asian:api", columns).known(race).tolist() == [1, 0]


@pytest.mark.parametrize("chances", [["race=a"], ["a,b"], ["race=a,a"], ["race=a,z"], ["race=a,b", "sex=c,d"]])
def test_bad_chance_columns_are_refused(chances):
    with pytest.raises(InputError):
        GroupOptions.parse(False, [], chances, list("abcd"))


def test_each_attribute_has_a_source_and_the_options_survive_json():
    options = GroupOptions.parse(True, ["age=25"], ["race=a,b"], ["a", "b", "age"])
    assert [source.name for source in options.sources(["sex", "Race"])] == ["sex", "age", "race"]
    assert GroupOptions.from_json(json.loads(json.dumps(asdict(options)))) == options
    (together,) = GroupOptions(False, options.bands, options.chances).sources(["sex", "Race"])
    assert together.name == "sex & age & race"
