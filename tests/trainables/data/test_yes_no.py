"""Only the two values of one pair are yes and no, and a model's columns keep their kinds."""

from dataclasses import replace

import numpy as np
import pytest

from opda_cli import InputError, make_dataset
from trainables.data.columns import read_features
from trainables.data.encoder import Encoder, fit_encoder
from trainables.data.missing import NO_MISSING_VALUES
from trainables.data.new_rows import RowReader
from trainables.data.settings import DataSettings
from trainables.files.frames import as_frame
from trainables.files.options import FileOptions
from trainables.files.values import ValueParser

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS = 240


def table_with(cells, outcomes=(0, 1, 1)):
    columns = {"x": cells, "y": outcomes, "sex": list("FFFFFFFMMMMMMM")}
    people = {name: [values[row % len(values)] for row in range(ROWS)] for name, values in columns.items()}
    return make_dataset(people, "y", "sex", drop="sex")


def encoder_of(cells):
    return fit_encoder(table_with(cells), np.arange(ROWS), DataSettings())


def new_cells(encoder, cells):
    frame = as_frame({"x": cells})
    reader = RowReader(encoder, None, {"x": "x"}, NO_MISSING_VALUES)
    return reader.read(frame, ValueParser(frame, FileOptions()))[0], reader.notices()


@pytest.mark.parametrize("cells", [["Y", "N"], ["yes", "No", "y", "n"], ["t", "f"], [True, False], ["1", "0.0"]])
def test_every_pair_is_the_same_table(cells):
    assert table_with(cells).fingerprint == table_with([1, 0]).fingerprint


@pytest.mark.parametrize("cells", [["N", "Y", "F"], ["Y", "T"], ["0", "1", "T"], ["N", "F"], ["T", "N", "Y", "F"]])
def test_values_of_different_pairs_are_categories(cells):
    (column,) = table_with(cells).columns
    assert column.categories == tuple(sorted(map(str.lower, cells)))


def test_a_third_value_counts_wherever_it_stands():
    frame = as_frame({"x": ["Yes", "No", "No"] * 4000 + ["No", "Unknown"]})
    (column,), _, _ = read_features(frame, ValueParser(frame, FileOptions()))
    assert column.categories == ("no", "unknown", "yes")


def test_a_label_of_two_pairs_needs_its_positive_value():
    with pytest.raises(InputError, match="Say which is positive"):
        table_with([1, 2], ["Y", "F"])
    with pytest.raises(InputError, match="'F' in row 2, among yes/no values"):
        table_with([1, 2], ["Y", "N", "F"])
    assert [label.positive for label in table_with([1, 2], ["N", "T", "X"]).labels] == ["N", "T", "X"]


@pytest.mark.parametrize("trained", [["Yes", "No"], ["Y", "N"], [1, 0]])
def test_a_yes_no_cell_reads_alike_in_any_batch(trained):
    encoder = encoder_of(trained)
    given = {"Yes": 1, "n": 0, "TRUE": 1, "0": 0, "Unknown": np.nan, "F": np.nan, "T": np.nan, "": np.nan}
    cells, notices = new_cells(encoder, list(given))
    np.testing.assert_array_equal(cells[:, 0], list(given.values()))
    assert "3 rows hold a value that was rare or unseen" in notices[0] and "1 rows lack a value" in notices[1]
    np.testing.assert_array_equal([new_cells(encoder, [cell])[0] for cell in given], cells[:, None])


def test_a_quantity_never_becomes_yes_or_no():
    with pytest.raises(InputError, match="'N' in row 0, which is not a number"):
        new_cells(encoder_of(list(np.linspace(0, 1, 30))), ["N", "Y"])
    with_traces = encoder_of([*map(str, range(20)), "T", "T"])
    np.testing.assert_array_equal(new_cells(with_traces, ["T"])[0], [[np.nan, 0]])


@pytest.mark.parametrize("trained", [[1, 0], [1] + [0] * 14, [1] + [0] * 99, [1, None]])
def test_a_model_that_stored_no_pair_reads_every_pair_as_it_did(trained):
    (feature,) = encoder_of(trained).features
    earlier = Encoder((replace(feature, column=replace(feature.column, notation=None)),))
    cells, _ = new_cells(earlier, ["Y", "T", "N", "F", "Unknown"])
    np.testing.assert_array_equal(cells[:, 0], [1, 1, 0, 0, np.nan])
