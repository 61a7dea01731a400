"""A run's model is an MLflow model, and every way into it gives the decisions of `opda predict`."""

import io
import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import packages_distributions, requires
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import requests
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from sweeps.driver.workspace import upload
from sweeps.tracking.export import export_run
from sweeps.tracking.job import Job
from sweeps.tracking.writer import RunWriter
from tests.helpers import ROOT, loans, new_store, quick, read_frame, track
from tests.processes import free_port, mlflow_server
from trainables.errors import InputError
from trainables.files.options import FileOptions
from trainables.predict import predict_file
from trainables.problem.prepared import prepare
from trainables.scorecard.making import finish_scorecards

STORED = ROOT / "tests" / "stored" / "format-1"
# 1730 and 01730 are different codes, and "None" is a category that pandas would take for a missing cell.
NEW_ROWS = """id,income,debt,city,applied,sex,zip,housing
1,52000.5,0.25,Zürich,2020-03-01,male,01730,None
2,41000,,Oslo,2021-11-30,female,1730,rent
3,,0.75,,,female,,own
4,38000,0.5,Málaga,2020-07-15,male,02134,
"""


def decisions_of_the_command(model, text, folder):
    (folder / "rows.csv").write_text(text, "utf-8")
    predict_file(model, folder / "rows.csv", folder / "decisions.csv", [], FileOptions())
    return pd.read_csv(folder / "decisions.csv")


def assert_same(decisions, expected):
    pd.testing.assert_frame_equal(pd.DataFrame(decisions), expected, check_dtype=False, rtol=0, atol=1e-9)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("serving"), np.random.default_rng(1)
    people = loans().assign(
        zip=random.choice(["01730", "1730", "02134", None], 600), housing=random.choice(["None", "rent", "own"], 600)
    )
    table, store = read_frame(people, folder, categorical=("zip",)).table, new_store(folder)
    (run_id,) = track(store, table, quick(dataset="loans"))
    export_run(store, run_id, folder / "model")
    expected = decisions_of_the_command(folder / "model", NEW_ROWS, folder)
    return SimpleNamespace(
        id=run_id, store=store, table=table, folder=folder, model=folder / "model", expected=expected
    )


@pytest.fixture
def mlflow(run, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", run.store.location.uri)
    return mlflow


def test_a_real_server_gives_the_same_decisions_for_every_body(run, monkeypatch):
    text = pd.read_csv(io.StringIO(NEW_ROWS), dtype="str", keep_default_na=False)
    typed = text.mask(text == "").astype({"income": float, "debt": float})
    bodies = []
    for rows in (text, typed.astype(object).where(typed.notna(), None)):
        records, split = rows.to_dict("records"), rows.to_dict("split", index=False)
        bodies += [{"dataframe_records": records}, {"dataframe_split": split}, {"instances": records}]
        bodies += [{"inputs": records}, {"inputs": rows.to_dict("list")}]
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    with mlflow_server(run.folder, port := free_port(), "models", "serve", "-m", "model", "--env-manager", "local"):

        def post(body, kind="application/json"):
            data = json.dumps(body) if isinstance(body, dict) else body
            return requests.post(f"http://127.0.0.1:{port}/invocations", data, headers={"Content-Type": kind})

        answers = [post(body) for body in bodies]
        answers += [post(NEW_ROWS.encode(encoding), "text/csv") for encoding in ("utf-8", "utf-8-sig")]
        answers += [post(typed.to_parquet(), "application/vnd.apache.parquet")]
        for answer in answers:
            assert answer.status_code == 200, answer.text
            assert_same(answer.json()["predictions"], run.expected)
        assert_same(post({"inputs": text.drop(columns="id").iloc[0].to_dict()}).json()["predictions"], run.expected[:1])
        assert len(post((run.model / "serving_input_example.json").read_bytes()).json()["predictions"]) == 1

        for cell, instead, cause in (
            ("41000", "1e999", "infinite"),
            ("52000.5", "52,000.5", "Expected 8 fields in line 2"),
            (",rent", "", "a cell for each"),
            ("id,", "debt,", "each column once"),
        ):
            refused = post(NEW_ROWS.replace(cell, instead).encode(), "text/csv")
            assert refused.status_code == 400 and cause in refused.text and "Traceback" not in refused.text
        lacking = post({"inputs": text.drop(columns="zip").to_dict("records")})
        assert lacking.status_code == 400 and "missing inputs ['zip']" in lacking.text


def test_a_runs_model_loads_and_registers_and_takes_any_types(run, mlflow):
    rows = pd.read_csv(io.StringIO(NEW_ROWS), dtype={"zip": "str"}, keep_default_na=False, na_values=[""])
    mlflow.register_model(f"runs:/{run.id}/model", "loans")
    for uri in (f"runs:/{run.id}/model", "models:/loans/1"):
        model = mlflow.pyfunc.load_model(uri)
        for form in (rows, rows.to_dict("list"), rows.to_dict("records"), rows.astype({"applied": "datetime64[s]"})):
            assert_same(model.predict(form), run.expected)
    assert_same(model.predict(rows[1:2].astype({"income": int, "zip": int})), run.expected[1:2])
    with pytest.raises(InputError, match="income"):
        model.predict(rows.assign(income=np.inf))
    signature = model.metadata.signature
    assert signature.inputs.input_names() == ["applied", "city", "debt", "housing", "income", "sex", "zip"]
    assert signature.outputs.input_names() == list(run.expected)
    (example,) = model.input_example.to_dict("records")
    assert (example["income"], example["debt"], example["applied"]) == (1, 1, "2000-01-01")


def test_the_run_has_a_dataset_a_source_and_its_verdict(run):
    stored = run.store.client.get_run(run.id)
    (dataset,) = (each.dataset for each in stored.inputs.dataset_inputs)
    assert (dataset.name, dataset.digest, dataset.profile) == ("loans", run.table.fingerprint[:8], '{"num_rows": 600}')
    assert stored.data.tags["mlflow.source.name"] == "opda"
    assert stored.data.tags["mlflow.note.content"].startswith("Healthy")


def test_the_requirements_are_enough_without_opda(run, tmp_path):
    """In a process that can import only what requirements.txt would install."""
    pinned = [Requirement(line) for line in (run.model / "requirements.txt").read_text().splitlines()]
    allowed, waiting = set(), list(pinned)
    while waiting:
        if (name := canonicalize_name(waiting.pop().name)) not in allowed:
            allowed.add(name)
            waiting += [
                each for each in map(Requirement, requires(name) or ()) if not each.marker or each.marker.evaluate()
            ]
    provided = packages_distributions().items()
    hidden = [module for module, names in provided if allowed.isdisjoint(map(canonicalize_name, names))]
    ours = ["opda_cli", "trainables", "sweeps", "analysis"]
    assert {"torch", "ray"} <= set(hidden) and "opda-cli" not in allowed
    script = f"""
import sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder)]
sys.modules.update(dict.fromkeys(set({hidden}) - set({ours})))
import mlflow, pandas
model = mlflow.pyfunc.load_model(sys.argv[1])
print(model.predict(pandas.read_csv(sys.stdin, dtype="str", keep_default_na=False)).to_csv(index=False))
assert "code.zip" in sys.modules["trainables"].__file__
"""
    done = subprocess.run(
        [sys.executable, "-I", "-c", script, run.model],
        input=NEW_ROWS,
        capture_output=True,
        encoding="utf-8",
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert_same(pd.read_csv(io.StringIO(done.stdout)), run.expected)


def test_a_run_of_the_first_release_exports_as_a_whole_model(run, mlflow, tmp_path):
    run_id = upload(Path(shutil.copy(STORED / "waiting.result", tmp_path)), RunWriter(run.store, "test"))
    shutil.rmtree(stored := run.store.artifact_folder(run_id) / "model")
    shutil.copytree(STORED / "model", stored, ignore=shutil.ignore_patterns("ML*", "*.txt", "*.md"))
    folder = Path(shutil.copytree(STORED / "model", tmp_path / "model"))
    (folder / "conda.yaml").write_text("added by hand")
    with pytest.raises(InputError, match="already holds other things"):
        export_run(run.store, run_id, folder)
    (folder / "conda.yaml").unlink()
    export_run(run.store, run_id, folder)
    model = mlflow.pyfunc.load_model(str(folder))
    assert model.metadata.signature and model.metadata.run_id == run_id
    assert all((folder / name).exists() for name in model.metadata.flavors["python_function"]["env"].values())
    assert_same(model.predict(pd.read_csv(STORED / "loans.csv")), pd.read_csv(STORED / "predictions.csv"))


@pytest.fixture(scope="module")
def card_run(run):
    config = quick("base", dataset="loans", network={"name": "scorecard", "max_columns": 2}, decision={"blind": True})
    (outcome,) = finish_scorecards(prepare(run.table, config), [config])
    return RunWriter(run.store, "test").finish(Job.of(config, run.table), outcome, [1], "{}")


def test_a_scorecard_is_served_with_its_points_from_its_own_columns(run, card_run, mlflow, tmp_path):
    export_run(run.store, card_run, tmp_path / "card")
    expected = decisions_of_the_command(tmp_path / "card", NEW_ROWS, tmp_path)
    model = mlflow.pyfunc.load_model(f"runs:/{card_run}/model")
    assert model.metadata.signature.inputs.input_names() == ["debt", "income"]
    assert model.metadata.signature.outputs.input_names() == list(expected) and "approved_points" in expected
    assert_same(model.predict(pd.read_csv(io.StringIO(NEW_ROWS))[["income", "debt"]]), expected)
    tracked = run.store.artifact_folder(card_run) / "model"
    for name in ("points.csv", "model.sql", "model.pmml", "test_rows.csv"):
        assert (tracked / name).read_bytes() == (tmp_path / "card" / name).read_bytes()


def test_a_later_export_removes_a_scorecards_files_but_never_the_users(run, card_run, tmp_path):
    export_run(run.store, card_run, tmp_path)
    export_run(run.store, run.id, tmp_path)
    assert sorted(os.listdir(tmp_path)) == sorted(os.listdir(run.model))
    (tmp_path / "model.sql").write_text("my own")
    export_run(run.store, run.id, tmp_path)
    with pytest.raises(InputError, match=r"holds model\.sql, which no export wrote"):
        export_run(run.store, card_run, tmp_path)
    assert (tmp_path / "model.sql").read_text() == "my own" and not (tmp_path / "points.csv").exists()


def test_reason_codes_may_name_a_column_that_the_card_left_out(run, card_run, tmp_path):
    export_run(run.store, card_run, tmp_path / "card")
    (codes := tmp_path / "codes.csv").write_text("column,code\nincome,A\ndebt,A\nhousing,B\n")
    (rows := tmp_path / "rows.csv").write_text("income,debt\n1000,0.9\n")
    predict_file(tmp_path / "card", rows, tmp_path / "out.csv", [], FileOptions(), 1, reason_codes=codes)
    assert pd.read_csv(tmp_path / "out.csv")["approved_reason_1_code"].tolist() == ["A"]
