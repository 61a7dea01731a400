import numpy as np
import pytest

from tests.helpers import loans, quick, read_frame, train
from trainables.data.settings import DataSettings
from trainables.data.split import split_rows
from trainables.errors import InputError


def test_what_is_understood(tmp_path):
    frame = loans().assign(
        name=[f"person {index}" for index in range(600)], country="NO", customerId=np.arange(600) * 7
    )
    reading = read_frame(frame, tmp_path)
    kinds = {column.name: column.kind for column in reading.table.columns}
    assert kinds == {"applied": "date", "city": "category", "debt": "number", "income": "number", "sex": "category"}
    assert set(reading.dropped) == {"id", "name", "country", "customerId"}
    assert reading.table.targets[:, 0].tolist() == frame["approved"].map({"yes": 1, "no": 0}).fillna(-1).tolist()


def test_label_forms_are_unlabelled_cell_by_cell(tmp_path):
    frame = loans().assign(grade=["<=50K", ">50K", None] * 200)
    table = read_frame(frame, tmp_path, labels=("approved=NO", "Grade=<=50k", "city")).table
    assert [label.name for label in table.labels] == ["approved", "grade", "city=Málaga", "city=Oslo", "city=Zürich"]
    assert table.targets[:3, 1].tolist() == [1, 0, -1]
    assert (table.targets[:, 0] == 1).sum() == (frame["approved"] == "no").sum()
    assert table.targets[:, 2:].sum(1).tolist() == np.where(frame["city"].isna(), -3, 1).tolist()


def test_intersections_and_rows_without_a_group(tmp_path):
    frame = loans()
    table = read_frame(frame, tmp_path, sensitive=("sex", "city")).table
    names = [table.groups.names[code] if code >= 0 else "" for code in table.group_codes]
    assert names == (frame["sex"] + " & " + frame["city"]).fillna("").tolist()
    summary = train(table, quick())[0].result["data"]
    assert summary["rows_without_group"] == frame["city"].isna().sum() and summary["train_rows"] == 420


def test_all_labels_are_used_unless_a_fraction_hides_some(tmp_path):
    table = read_frame(loans(labelled=1), tmp_path).table
    assert len(split_rows(table, DataSettings(), 0).labelled) == 420
    assert len(split_rows(table, DataSettings(label_fraction=0.1), 0).labelled) == 42
    with pytest.raises(InputError, match="Only 4 labelled rows"):
        split_rows(table, DataSettings(label_fraction=0.01), 0)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, {"labels": ("aproved",)}, "Did you mean 'approved'"),
        ({}, {"drop": ("incme",)}, "Did you mean 'income'"),
        ({}, {"labels": ("approved=ja",)}, "Choose from: no, yes"),
        ({}, {"labels": ("income",)}, "turn it into classes"),
        ({}, {"labels": ("sex=male",)}, "both a label and a sensitive"),
        ({}, {"sensitive": ("income",)}, "looks continuous"),
        ({}, {"drop": ("income", "debt", "city", "applied", "sex")}, "No feature column"),
        ({"approved": "yes"}, {}, "only the value 'yes'"),
        ({"approved": ["good", "bad"] * 300}, {}, "Say which is positive"),
        ({"approved": ["yes", "no"] * 299 + ["yse", "no"]}, {}, "'yse' in row 600"),
        ({"approved": [0, 1, -9] * 200}, {}, "'-9' in row 4.*--unlabelled='-9'"),
        ({"approved": ["yes", "no"] * 20 + [None] * 560}, {}, "has 40 labelled rows"),
        ({"approved": ["yes"] * 5 + ["no"] * 595}, {}, "rarer class"),
        ({"sex": "female"}, {}, "only the group 'female'"),
        ({"sex": [f"group {index}" for index in range(600)]}, {}, "the limit is 250"),
        ({"debt": [np.inf, *np.linspace(0, 1, 599)]}, {}, "'inf' in row 2, which is infinite"),
        ({"debt": ["O.5", *np.linspace(0, 1, 599)]}, {}, "'O.5' in row 2, which is not a number"),
    ],
)
def test_refusals_name_the_cause(tmp_path, changes, arguments, message):
    with pytest.raises(InputError, match=message):
        read_frame(loans().assign(**changes), tmp_path, **arguments)
