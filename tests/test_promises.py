"""What a release stored still opens, and what it offered is still there. The samples are never regenerated."""

import json
import re
import shutil

import pandas as pd
import pytest

import opda_cli
from analysis.runs import load_study
from sweeps.export import read_result
from sweeps.workspace import upload
from sweeps.writer import RunWriter
from tests.helpers import ROOT, new_store, quick, read
from trainables.config import METHOD_VERSION, RunConfig
from trainables.judging.card import model_card
from trainables.training.evaluation import finish
from trainables.training.pack import Pack
from trainables.training.problem import prepare

STORED = ROOT / "tests" / "stored" / "format-1"
RESULT = json.loads((STORED / "model" / "result.json").read_text())
TRACKED = json.loads((STORED / "tracked-run.json").read_text())


def test_an_exported_model():
    import mlflow

    rows, expected = pd.read_csv(STORED / "loans.csv"), pd.read_csv(STORED / "predictions.csv")
    model = opda_cli.load_model(STORED / "model")
    for loaded in (model, mlflow.pyfunc.load_model(str(STORED / "model"))):
        pd.testing.assert_frame_equal(loaded.predict(rows), expected, check_dtype=False)
    assert "one per group" in model_card(model, RESULT, "run")


def test_a_checkpoint_and_a_runs_identity():
    table, config = read(STORED / "loans.csv").table, RunConfig.from_flat(RESULT["config"])
    assert config.identity(table.fingerprint) == TRACKED["tags"]["opda.identity"]
    pack = Pack(prepare(table, config), [config, quick(dataset="loans", training={"hidden_units": 4})])
    pack.load(STORED)
    assert finish(pack.train(), 0).result["test"]["dp_gap"] == pytest.approx(RESULT["test"]["dp_gap"], rel=1e-3)


def test_a_tracked_run_and_a_waiting_result(tmp_path):
    store = new_store(tmp_path)
    run_id = store.client.create_run(store.experiment_id, tags=TRACKED["tags"]).info.run_id
    for key, value in TRACKED["metrics"].items():
        store.client.log_metric(run_id, key, value)
    store.client.set_terminated(run_id)
    shutil.copy(STORED / "waiting.result", tmp_path)
    assert read_result(store, upload(tmp_path / "waiting.result", RunWriter(store, "test")))["kept_epoch"] == 8
    runs = load_study(store.client, store.experiment_id).runs
    assert list(runs["method"]) == ["opda", "max-dp limit=0.05 group_thresholds=True"]
    assert runs["test/macro_f1"][1] == RESULT["test"]["macro_f1"]


def test_a_default_changes_only_with_the_method_version():
    recorded = json.loads((STORED.parent / "defaults.json").read_text())[str(METHOD_VERSION)]
    for name, defaults in recorded.items():
        assert defaults.items() <= json.loads(json.dumps(RunConfig.from_flat({"controller": name}).flat())).items()


def test_the_public_names_exist_and_are_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in opda_cli.__all__:
        assert getattr(opda_cli, name).__name__ == name and f"`{name}" in page
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
