import json

import numpy as np
import pandas as pd
import pytest

from opda_cli import InputError, load_model
from tests.helpers import export, loans, quick, read_frame
from trainables.conclusions.conclusion import conclude
from trainables.files import reader
from trainables.files.options import FileOptions
from trainables.predict import predict_file
from trainables.problem.prepared import prepare
from trainables.training.pack import Pack


def predict(folder, frame, output="out.csv", keep=()):
    frame.to_csv(folder / "new.csv", index=False)
    summary = predict_file(folder / "model", folder / "new.csv", folder / output, keep, FileOptions())
    return (pd.read_parquet if output.endswith("parquet") else pd.read_csv)(folder / output), summary.warnings


@pytest.mark.parametrize("controller", ["opda", "max-dp", {"name": "max-dp", "group_thresholds": True}])
@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_predict_reproduces_the_test_decisions_in_any_chunks_and_column_order(
    tmp_path, monkeypatch, controller, output
):
    frame = loans()
    frame.loc[:3, "city"] = "A rare place"
    rows, _ = export(tmp_path, frame, controller)
    table, config = read_frame(frame, tmp_path).table, quick(controller)
    expected = conclude(Pack(prepare(table, config), [config]).train(), 0).predictions(rows)
    monkeypatch.setattr(reader, "_CHUNK_CELLS", 7 * 97)
    written, _ = predict(tmp_path, frame[frame.columns[::-1]].rename(columns=str.upper), output)
    assert list(written) == ["approved_score", "approved_prediction", "approved_probability"] and len(written) == len(
        frame
    )
    np.testing.assert_array_equal(written["approved_prediction"][rows], expected.decisions[:, 0])
    np.testing.assert_allclose(written["approved_score"][rows], expected.scores[:, 0], atol=1e-10)
    assert 0 < expected.decisions.mean() < 1
    np.testing.assert_array_equal(
        load_model(tmp_path / "model").predict(frame)["approved_prediction"], written["approved_prediction"]
    )
    assert "rare place" not in (tmp_path / "model" / "model.json").read_text()


def test_unseen_values_are_counted_and_a_dropped_sensitive_column_is_not_needed(tmp_path):
    export(tmp_path, loans(), "max-dp", drop=("sex",))
    written, warnings = predict(
        tmp_path, loans(40).drop(columns=["sex", "approved"]).assign(city="Atlantis", debt=None)
    )
    assert written["approved_score"].between(0, 1).all()
    assert [text.split(" rows")[0] for text in warnings[-2:]] == ["'city': 40", "'debt': 40"]


def test_kept_text_cannot_run_in_a_spreadsheet(tmp_path):
    export(tmp_path, loans().rename(columns={"approved": "=1+1"}), labels=("=1+1",))
    keys = ["=cmd()", "+SUM(A1)", "-2+3", "@x|y", "-5", "007", "-A7", "+49 30 1234", "@ann", 'a,"b"']
    written, warnings = predict(tmp_path, loans(10).assign(id=keys), keep=["ID"])
    assert list(written) == ["id", "'=1+1_score", "'=1+1_prediction", "'=1+1_probability"]
    assert list(written["id"]) == ["'" + key for key in keys[:4]] + keys[4:]
    assert warnings[-1].startswith("7 cells got a leading apostrophe")


def test_bad_input_is_named_and_loses_nothing(tmp_path):
    export(tmp_path, loans())
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(InputError, match="needs the column 'income'"):
        predict(tmp_path, loans().drop(columns="income"))
    with pytest.raises(InputError, match="'debt' has 'lots' in row 4"):
        predict(tmp_path, loans(3).assign(debt=[0.1, 0.2, "lots"]))
    with pytest.raises(InputError, match="also an input"):
        predict(tmp_path, loans(), "new.csv")
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert not list(tmp_path.glob(".*"))


def test_a_damaged_or_newer_model_is_refused(tmp_path):
    export(tmp_path, loans())
    path = tmp_path / "model" / "model.json"
    description = json.loads(path.read_text())
    for changed, message in (
        ({"format": 99}, "Upgrade opda"),
        ({"features": description["features"][1:]}, "model.json.*damaged"),
    ):
        path.write_text(json.dumps(description | changed))
        with pytest.raises(InputError, match=message):
            load_model(tmp_path / "model")


def test_python_warns_of_all_that_the_command_counts(tmp_path):
    export(tmp_path, loans())
    odd = loans(40).assign(city="Atlantis", debt=[None, 1e6] * 20)
    _, counted = predict(tmp_path, odd)
    with pytest.warns(UserWarning) as caught:
        load_model(tmp_path / "model").predict(odd.set_axis(range(2, 42)))
    assert [str(each.message) for each in caught][:2] == counted[:2] and len(caught) == len(counted) == 3
    assert "20 rows lie far outside" in counted[2] and "in row 3" in str(caught[2].message)


def test_a_model_remembers_how_its_training_file_wrote_dates_numbers_and_codes(tmp_path):
    frame = loans().assign(zip=["01730", "10001"] * 300)
    german = frame.assign(
        income=frame["income"].map("{:.2f}".format).str.replace(".", ","),
        debt=frame["debt"].astype(str).str.replace(".", ","),
        applied=frame["applied"].dt.strftime("%d/%m/%Y"),
    )
    export(tmp_path, german, categorical=("zip",))
    model, row = load_model(tmp_path / "model"), {"debt": 0.5, "city": "Oslo", "sex": "male"}
    plain = model.predict(row | {"income": 41_500, "applied": "2021-03-02", "zip": "01730"})
    with pytest.warns(UserWarning, match="read as in training: day first"):
        assert model.predict([row | {"income": "41.500", "applied": "02/03/2021", "zip": 1730.0}]).equals(plain)
    assert model.predict(row | {"income": "41500", "applied": 44257, "zip": 1730}).equals(plain)
    typed = row | {"debt": 1.125, "income": 41_500, "applied": "2021-03-02", "zip": "01730"}
    assert model.predict([typed, typed | {"debt": "n/a"}])[:1].equals(model.predict(typed))


def test_status_words_reach_a_prediction_as_they_did_training(tmp_path):
    frame = loans()
    frame["income"] = frame["income"].astype(str).mask(frame.index % 5 == 0, "Exempt")
    rows, result = export(tmp_path, frame)
    written, warnings = predict(tmp_path, frame)
    assert written["approved_prediction"][rows].sum() == sum(each["selected"] for each in result["tallies"])
    assert not warnings and "'income' holds 'exempt'" in (tmp_path / "model" / "MODEL_CARD.md").read_text(
        encoding="utf-8"
    )
    assert "'income': 3 rows hold a value that was rare" in predict(tmp_path, loans(3).assign(income="Withheld"))[1][0]
