"""What a release stored still opens, and what it offered is still there. The samples are never regenerated."""

import json
import pickle
import shutil

import pandas as pd
import pytest

import opda_cli
from analysis.runs import load_study
from sweeps.driver.workspace import upload
from sweeps.tracking import Experiment
from sweeps.tracking.export import read_result
from sweeps.tracking.writer import RunWriter
from tests.helpers import ROOT, new_store, quick, read
from tests.people import NEW, config_of, people, table_of
from trainables.candidates import candidates
from trainables.conclusions.finishing import finish, finish_all
from trainables.config import METHOD_VERSION, RunConfig
from trainables.problem.prepared import prepare
from trainables.results.card import card_files
from trainables.results.result import RunResult
from trainables.training.pack import Pack

STORED = ROOT / "tests" / "stored" / "format-1"
RESULT = json.loads((STORED / "model" / "result.json").read_text())
TRACKED = json.loads((STORED / "tracked-run.json").read_text())
EXPECTED = json.loads((STORED / "expected.json").read_text())


def small(controller):
    return quick(controller, dataset="loans", training={"hidden_units": 4})


def test_an_exported_model():
    import mlflow

    rows, expected = pd.read_csv(STORED / "loans.csv"), pd.read_csv(STORED / "predictions.csv")
    model = opda_cli.load_model(STORED / "model")
    for loaded in (model, mlflow.pyfunc.load_model(str(STORED / "model"))):
        pd.testing.assert_frame_equal(loaded.predict(rows), expected, check_dtype=False)
    assert b"one per group" in card_files(model, RunResult.from_json(RESULT), "run")["MODEL_CARD.md"]


def test_a_checkpoint_and_a_runs_identity():
    table, config = read(STORED / "loans.csv").table, RunConfig.from_flat(RESULT["config"], version=1)
    assert config.identity(table.fingerprint) == TRACKED["tags"]["opda.identity"]
    configs = [small({"name": "max-dp", "group_thresholds": True}), small("opda")]  # as that version's user wrote them
    pack = Pack(prepare(table, configs[0]), configs)
    pack.load(STORED)
    assert finish(pack.train(), 0).result["test"]["dp_gap"] == pytest.approx(RESULT["test"]["dp_gap"], rel=1e-3)


def test_a_checkpoint_past_its_warmup_ends_as_that_version_would_have():
    configs = [small(name) for name in ("opda", "opda-lite", "max-dp")]
    pack = Pack(prepare(read(STORED / "loans.csv").table, configs[0]), configs)
    pack.load(STORED / "after-warmup")
    *penalised, limited = (finish(pack.train(), index).result for index in range(3))
    assert [each["test"]["dp_gap"] for each in penalised] == pytest.approx(EXPECTED["after_warmup_dp_gaps"], rel=1e-3)
    assert limited["method_version"] == 1 and limited["limit"]["limit"] == 0.05


def test_pickled_estimators_and_a_controllers_state():
    rows = pd.read_csv(STORED / "loans.csv")
    X, models = rows.drop(columns=["id", "approved"]), pickle.loads((STORED / "estimators.pickle").read_bytes())
    for model, expected in zip(models, EXPECTED["estimator_margins"], strict=True):
        assert model.decision_function(X, rows["sex"])[:20].tolist() == pytest.approx(expected, abs=1e-9)
        assert (
            model.get_params()["backbone"] == "fixmatch" and model.score(X, rows["approved"], None, rows["sex"]) > 0.5
        )
    controller = opda_cli.make_controller("opda-lite", epochs=10, warmup_epochs=2, rule="sign")
    controller.load_state_dict(EXPECTED["controller_state"])
    assert controller.step(opda_cli.Signals(0.2, 0.3)).lambda_v == pytest.approx(EXPECTED["next_lambda_v"])


def test_a_tracked_run_and_a_waiting_result(tmp_path):
    store = new_store(tmp_path)
    run_id = store.client.create_run(store.experiment_id, tags=TRACKED["tags"]).info.run_id
    for key, value in TRACKED["metrics"].items():
        store.client.log_metric(run_id, key, value)
    store.client.set_terminated(run_id)
    shutil.copy(STORED / "waiting.result", tmp_path)
    assert read_result(store, upload(tmp_path / "waiting.result", RunWriter(store, "test")))["kept_epoch"] == 8
    runs = load_study(Experiment(store.location)).runs
    assert list(runs["method"]) == ["opda", "max-dp limit=0.05 group_thresholds=True"]
    assert runs["test/macro_f1"][1] == RESULT["test"]["macro_f1"]


@pytest.mark.parametrize("name", ["format-2", "format-3"])
def test_the_later_formats(name):
    folder, rows = STORED.with_name(name), pd.read_csv(STORED / "loans.csv")
    expected = json.loads((folder / "expected.json").read_text())
    predicted = opda_cli.load_model(folder / "model").predict(rows)[:20]
    pd.testing.assert_frame_equal(predicted, pd.read_csv(folder / "predictions.csv"), check_dtype=False)
    margins = pickle.loads((folder / "estimator.pickle").read_bytes()).decision_function(
        rows.drop(columns=["id", "approved"])
    )
    assert margins[:20].tolist() == pytest.approx(expected["margins"], abs=1e-9)
    pack = Pack(prepare(read(STORED / "loans.csv").table, small("opda")), [small("opda")])
    pack.load(folder)
    assert finish(pack.train(), 0).result["test"]["dp_gap"] == pytest.approx(expected["dp_gap"], rel=1e-3)


LIMITED = STORED.with_name("format-3") / "limits"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_format_3_decides_as_before_under_each_way_of_keeping_a_limit():
    expected, new = json.loads((LIMITED / "expected.json").read_text()), NEW.drop(columns="y")[:200]
    model = opda_cli.load_model(LIMITED / "model")
    assert "".join(map(str, model.predict(new)["y_prediction"])) == expected["model"]
    result = RunResult.from_json(json.loads((LIMITED / "model" / "result.json").read_text()))
    assert b"select 0.3" in card_files(model, result, "run")["MODEL_CARD.md"]

    stored = pickle.loads((LIMITED / "estimators.pickle").read_bytes())
    for estimators in (stored, pickle.loads(pickle.dumps(stored))):
        for estimator, then in zip(estimators, expected["estimators"], strict=True):
            assert "".join(map(str, estimator.predict(new, new["sex"]).astype(int))) == then["decisions"]
            assert estimator.decision_function(new, new["sex"])[:5].tolist() == pytest.approx(then["margins"], abs=1e-9)
            assert estimator.limit_["verdict"] == then["verdict"] and estimator.limit_.overall
        assert len(estimators[0].alternatives_) == 5 and estimators[0].choice_.changed
        assert list(estimators[0].history_.index) == [1, 2, 3, 4]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_blind_search_of_format_3_resumes():
    settings = {"training.hidden_units": 4, "training.learning_rate": 0.01, "decision.blind": True}
    configs = candidates(config_of(settings=settings | {"training.epochs": 6, "training.warmup_epochs": 2}, max_dp=0.1))
    pack = Pack(prepare(table_of(people(3000), 1500, drop="sex"), configs[0]), configs)
    pack.load(LIMITED)
    gaps = [outcome.result.test["dp_gap"] for outcome in finish_all(pack.train())]
    assert gaps == pytest.approx(json.loads((LIMITED / "expected.json").read_text())["resumed_dp_gaps"], rel=1e-3)


def test_a_default_changes_only_with_the_method_version():
    recorded = json.loads((STORED.parent / "defaults.json").read_text())
    assert list(recorded) == [str(version) for version in range(1, METHOD_VERSION + 1)]
    for version, controllers in recorded.items():
        for name, defaults in controllers.items():
            flat = RunConfig.from_flat({"controller": name}, int(version)).flat()
            assert defaults.items() <= json.loads(json.dumps(flat)).items()
