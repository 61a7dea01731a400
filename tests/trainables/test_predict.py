import json

import numpy as np
import pandas as pd
import pytest

from opda_cli import InputError, load_model
from tests.helpers import loans, quick, read_frame
from trainables.applying.predict import predict_file
from trainables.files import reader
from trainables.files.options import FileOptions
from trainables.model.storage import model_files
from trainables.training.evaluation import predictions, trained
from trainables.training.pack import Pack
from trainables.training.problem import prepare


def export(folder, frame, controller="opda", **reading):
    table, config = read_frame(frame, folder, **reading).table, quick(controller)
    pack = Pack(prepare(table, config), [config]).train()
    model = trained(pack, 0).model
    (folder / "model").mkdir()
    for name, content in model_files(model).items():
        (folder / "model" / name).write_bytes(content)
    return pack.problem.split.test, predictions(model, table, pack.problem.split.test)


def predict(folder, frame, output="out.csv", keep=()):
    frame.to_csv(folder / "new.csv", index=False)
    summary = predict_file(folder / "model", folder / "new.csv", folder / output, keep, FileOptions())
    return (pd.read_parquet if output.endswith("parquet") else pd.read_csv)(folder / output), summary.warnings


@pytest.mark.parametrize("controller", ["opda", {"name": "max-dp", "group_thresholds": True}])
@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_predict_reproduces_the_test_decisions_in_any_chunks_and_column_order(
    tmp_path, monkeypatch, controller, output
):
    frame = loans()
    frame.loc[:3, "city"] = "A rare place"
    rows, expected = export(tmp_path, frame, controller)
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
    assert [text.split(" rows")[0] for text in warnings] == ["'city': 40", "'debt': 40"]


def test_kept_text_cannot_run_in_a_spreadsheet(tmp_path):
    export(tmp_path, loans().rename(columns={"approved": "=1+1"}), labels=("=1+1",))
    written, _ = predict(tmp_path, loans(3).assign(id=["=cmd()", "-5", "007"]), keep=["ID"])
    assert list(written) == ["id", "'=1+1_score", "'=1+1_prediction", "'=1+1_probability"]
    assert list(written["id"]) == ["'=cmd()", "-5", "007"]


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
    for changed, message in (({"format": 99}, "Upgrade opda"), ({"features": description["features"][1:]}, "damaged")):
        path.write_text(json.dumps(description | changed))
        with pytest.raises(InputError, match=message):
            load_model(tmp_path / "model")
