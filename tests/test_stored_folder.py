"""A working folder that commit 0af7813 left still opens whole, and gives the same names, ids and numbers."""

import json
import pickle
import sqlite3
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import opda_cli
from analysis.runs import load_study
from opda_cli.main import make_app
from sweeps.driver.outdated import outdated_runs
from sweeps.driver.workspace import Workspace
from sweeps.planning import plans
from sweeps.planning.grid_file import read_grid_file
from sweeps.tracking import Experiment
from sweeps.tracking.export import read_result
from sweeps.tracking.location import Location
from sweeps.tracking.lookup import find_tracked
from sweeps.tracking.store import Store
from sweeps.tracking.writer import RunWriter
from tests.helpers import ROOT, new_store, quick, read, track
from trainables.conclusions.finishing import finish
from trainables.problem.prepared import prepare
from trainables.training.pack import Pack

ARCHIVE = ROOT / "tests" / "stored" / "0af7813" / "folder.tar.xz"
with tarfile.open(ARCHIVE) as _archive:
    EXPECTED = json.load(_archive.extractfile("./expected.json"))
RUNS = EXPECTED["runs"]
TABLE = ["--data", "loans.csv", "--label", "approved", "--sensitive", "sex"]
SMALL = ["--seed", "100", "--epochs", "6", "--set", "training.warmup_epochs=2"]
SMALL += ["--set", "training.steps=4", "--set", "training.hidden_units=4"]
FLAGS = {"opda": [], "static": ["--controller", "static"]}
WITHOUT_LIMIT = tuple(FLAGS)
each_run = pytest.mark.parametrize("name", RUNS)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # such small runs earn cautions


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    (folder / ".opda").rename(folder / "stopped")  # or the first command would clear it up
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder


def opda(*arguments):
    done = CliRunner().invoke(make_app(arguments[:1]), arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def planned(seed):
    grid = read_grid_file(Path("grid.toml"))
    return plans.expand(grid.grids, plans.Choices(["loans"], [seed], settings=grid.settings, default_backbone="blend"))


def assert_holds(found, stored, path="result"):
    """Every stored key is still there, with its value. Keys may have been added."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in found, f"{path} lacks {key}"
            assert_holds(found[key], value, f"{path}.{key}")
    elif isinstance(stored, list):
        assert len(found) == len(stored), path
        for index, value in enumerate(stored):
            assert_holds(found[index], value, f"{path}[{index}]")
    else:
        assert found == stored, path


def assert_predicts_as_before(model, name):
    predicted, expected = model.predict(pd.read_csv("loans.csv")), pd.DataFrame(RUNS[name]["predictions"])
    pd.testing.assert_frame_equal(predicted[: len(expected)], expected, check_dtype=False)
    assert predicted["approved_prediction"].sum() == RUNS[name]["selected"]


def test_the_grid_file_means_the_same_runs():
    fingerprint = read(Path("loans.csv")).table.fingerprint
    found = [(run.training_identity(fingerprint), run.run_name(), run.method_name()) for run in planned(100)]
    assert found == [(run["identity"], run["name"], run["method"]) for run in RUNS.values()]
    listed = json.loads(opda("sweep", "grid.toml", *TABLE, "--dry-run", "--json"))
    assert [run["done"] for run in listed] == [name in WITHOUT_LIMIT for name in RUNS]  # limits are now kept otherwise


@each_run
def test_a_tracked_run_has_its_whole_result(name):
    stored = json.loads(Path("exports", name, "result.json").read_text())
    assert_holds(Experiment.at().result(RUNS[name]["run_id"]), stored)


@pytest.mark.parametrize("name", WITHOUT_LIMIT)
def test_the_same_flags_find_the_tracked_run_and_its_whole_result(name):
    listed = json.loads(opda("run", *TABLE, *SMALL, *FLAGS[name], "--json"))
    assert listed["reused"] and listed["run_id"] == RUNS[name]["run_id"]
    assert_holds(listed, json.loads(Path("exports", name, "result.json").read_text()))


def test_an_older_run_with_few_labels_is_not_reused(tmp_path):
    store, table = new_store(tmp_path), read(Path("loans.csv")).table
    configs = [quick("base", training={"prior_labels": least}) for least in (10, 10_000)]
    runs = {config.identity(table.fingerprint): config for config in configs}
    ids = [track(store, table, config)[0] for config in configs]
    assert not outdated_runs(store, runs, {configs[0].dataset: table})
    with sqlite3.connect(tmp_path / "mlflow.db") as database:
        database.execute("delete from params where key = 'training.prior_labels'")  # as an earlier version left them
    assert list(outdated_runs(store, runs, {configs[0].dataset: table}).values()) == ids[1:]


def test_tracked_runs_are_listed_and_reported():
    listed = {run["run_id"]: run for run in json.loads(opda("runs", "--json"))}
    assert_holds(listed, {run["run_id"]: run for run in EXPECTED["listed"]})
    methods = load_study(Experiment.at()).runs.set_index("run_id")["method"]
    assert [methods[run["run_id"]] for run in RUNS.values()] == [run["method"] for run in RUNS.values()]


@each_run
def test_an_export_and_a_tracked_model_predict_as_before(name):
    import mlflow

    opda("export", RUNS[name]["run_id"], f"again/{name}")
    tracked = Path("mlflow-artifacts", RUNS[name]["run_id"], "artifacts", "model")
    for place in (Path("exports", name), Path("again", name), tracked):
        assert_predicts_as_before(opda_cli.load_model(place), name)
        assert_predicts_as_before(mlflow.pyfunc.load_model(str(place)), name)


@each_run
def test_an_export_keeps_its_limit_for_an_audit(name):
    stored = json.loads(Path("exports", name, "result.json").read_text()).get("limit")
    audited = json.loads(opda("audit", "loans.csv", "--model", f"exports/{name}", "--json")).get("limit")
    assert bool(audited) == bool(stored)
    if stored:
        assert (audited["kind"], audited["limit"]) == (stored["kind"], stored["limit"])


@each_run
def test_a_pickled_estimator(name):
    rows, expected = pd.read_csv("loans.csv"), RUNS[name]["estimator"]
    estimator, X = pickle.loads(Path(f"estimators/{name}.pickle").read_bytes()), rows.drop(columns=["id", "approved"])
    assert estimator.decision_function(X, rows["sex"])[:12].tolist() == pytest.approx(expected["margins"], abs=1e-6)
    assert estimator.calibrated_proba(X)[:12, 1].tolist() == pytest.approx(expected["chances"], abs=1e-6)
    assert getattr(estimator, "limit_", {}).get("verdict") == expected["verdict"]
    assert set(estimator.predict(X, rows["sex"])) <= {"yes", "no"} and estimator.get_params()["epochs"] == 6


@pytest.mark.parametrize("name", EXPECTED["controllers"])
def test_a_controllers_state(name):
    controller = opda_cli.make_controller(name, epochs=10, warmup_epochs=2)
    controller.load_state_dict(EXPECTED["controllers"][name]["state"])
    weights = controller.step(opda_cli.Signals(0.2, 0.3))
    assert [weights.lambda_v, weights.lambda_h] == pytest.approx(EXPECTED["controllers"][name]["next"])


def test_a_stopped_drivers_results_are_uploaded_and_its_pack_is_resumed():
    location, table, configs = Location.resolve(), read(Path("loans.csv")).table, planned(101)
    state_folder = Path("stopped", location.state_folder.name).resolve()
    for record in state_folder.glob("*/*.pack"):
        record.touch()  # a record lapses after a week
    store, workspace = Store(location), Workspace(state_folder, None)
    workspace.recover_dead(RunWriter(store, workspace.driver))
    uploaded = find_tracked(store, [run["waiting"] for run in RUNS.values()], [table.fingerprint])
    for name, run in RUNS.items():
        stored = json.loads(Path(f"waiting/{name}.json").read_text())
        assert_holds(read_result(store, uploaded[run["waiting"]].run_id), stored)

    (stopped,) = workspace.resumable([config.training_identity(table.fingerprint) for config in configs])
    pack = Pack(prepare(table, configs[0]), configs)
    pack.load(Path(stopped.storage.locate(stopped.trial, stopped.checkpoint)[1]))
    assert pack.epoch == 4
    pack.train()
    for index, (name, run) in enumerate(RUNS.items()):
        result = finish(pack, index).result
        if name not in WITHOUT_LIMIT:  # the same network, under today's prices
            assert result.limit.evidence and not result.diverged
            continue
        figures = result.test
        assert {key: figures[key] for key in run["resumed_test"]} == pytest.approx(run["resumed_test"], rel=1e-3)
