"""Saved row indexes, several values as a yes, and what the messages may say."""

import numpy as np
import pandas as pd
import pytest

from opda_cli import FairSSLClassifier, InputError, load_model, make_dataset
from opda_cli.views.understood import show_understood
from tests.helpers import loans, read_frame

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RANDOM = np.random.default_rng(100)
FRAME = loans().drop(columns="id")
WITH_GAPS = np.sort(RANDOM.choice(5000, 600, replace=False))
INDEXES = {"filtered": WITH_GAPS, "shuffled": RANDOM.permutation(WITH_GAPS), "stacked": np.arange(600) % 250}


def features(frame):
    return [column.name for column in make_dataset(frame, "approved", "sex").columns]


@pytest.mark.parametrize("name", ["Unnamed: 0", "Unnamed: 0.1", "level_0", "index", "X", "V1", "...1", "_c0", ""])
@pytest.mark.parametrize("rows", INDEXES)
def test_a_saved_row_index_is_no_feature(name, rows):
    assert name not in features(FRAME.assign(**{name: INDEXES[rows]}))


def test_a_quantity_with_such_a_name_is_kept():
    quantities = {"X": RANDOM.integers(0, 900, 600), "V1": RANDOM.integers(0, 10**8, 600), "index": RANDOM.random(600)}
    quantities |= {"x1": np.arange(600) % 24, "Unnamed: 5": RANDOM.integers(18, 70, 600)}
    assert set(quantities) <= set(features(FRAME.assign(**quantities)))


def test_several_values_can_be_a_yes():
    status = np.array(["hired", "Pending", "rejected", "a|b", None] * 120)
    frame = FRAME.assign(approved=status)
    table = make_dataset(frame, "approved=pending|HIRED", "sex")
    assert [(label.name, label.positive) for label in table.labels] == [("approved", "hired|Pending")]
    assert table.targets[:5, 0].tolist() == [1, 1, 0, 0, -1]
    assert make_dataset(frame, "approved=a|b", "sex", unlabelled="").targets[:5, 0].tolist() == [0, 0, 0, 1, -1]
    with pytest.raises(InputError, match=r"'hird'\. Did you mean 'hired'"):
        make_dataset(frame, "approved=pending|hird", "sex")


def test_columns_that_are_not_read_are_named(tmp_path, capsys, recwarn):
    reading = read_frame(loans(), tmp_path, drop=("city",))
    assert reading.table.notices == ("Not used as features: id (identifier), city (--drop).",)
    show_understood(reading, blind=True)
    shown = capsys.readouterr().err
    assert "sex (--blind)" in shown and "Categories" not in shown
    coded = read_frame(loans().assign(debt=lambda frame: frame["debt"].mask(frame.index % 5 == 0, -999)), tmp_path)
    show_understood(coded, blind=True, scorecard=True)
    shown = capsys.readouterr().err
    assert "--missing" in coded.table.warnings[0] and "--missing" not in shown and "sex (--scorecard)" in shown
    make_dataset(FRAME, "approved", "sex", drop="city")
    assert not recwarn.list


def test_a_warning_quotes_no_cell_and_no_name(exported):
    rows = loans(3).assign(income=[40_000, 987_654_321, 50_000]).set_axis(["first", "second", "third"])
    with pytest.warns(UserWarning) as caught:
        load_model(exported).predict(rows)
    said = " ".join(str(each.message) for each in caught)
    assert "The first is in row 1." in said and "987" not in said and "second" not in said


def test_python_is_advised_of_nothing_that_it_lacks():
    with pytest.raises(InputError, match=r"two ways\. Pass that column as dates"):
        make_dataset(FRAME.assign(applied=["01/02/2020", "03/04/2020"] * 300), "approved", "sex")
    model, X, y = FairSSLClassifier(epochs=3), FRAME[["income", "debt"]], FRAME["approved"]
    with pytest.raises(InputError, match=r"""use astype\("category"\) on 'income'"""):
        model.fit(X, y, sensitive_features=X["income"])
    with pytest.warns(UserWarning, match=r"add sample_weight=X\['wt'\] to fit"):
        model.fit(X.assign(wt=pd.Series(RANDOM.random(600))), y)
