"""Which store and experiment a command uses. What we do not know is left to MLflow."""

import json
import os
import sys

import pytest

from opda_cli.options import Tracking
from sweeps.tracking import Experiment
from sweeps.tracking.library import import_mlflow
from sweeps.tracking.location import Location
from tests.helpers import quick, track
from tests.processes import in_process
from trainables.errors import InputError

ARN = "arn:aws:sagemaker:eu-west-1:000000000000:mlflow-tracking-server/made-up"
DATABRICKS_ROOT = "dbfs:/databricks/mlflow-tracking/1"


@pytest.fixture(scope="module")
def scorecards(tmp_path_factory, compas):
    """A store with one run, in an experiment of that name."""
    store = Experiment.at(f"sqlite:///{tmp_path_factory.mktemp('stores') / 'mlflow.db'}", "scorecards").store
    track(store, compas, quick())
    return store


@pytest.mark.parametrize("variables", [["NAME"], ["ID"], ["NAME", "ID"]])
def test_mlflows_variables_name_the_experiment_unless_the_flag_does(scorecards, variables, capsys, monkeypatch):
    monkeypatch.chdir(scorecards.location.home)
    values = {"NAME": "scorecards", "ID": scorecards.experiment_id}
    for name in variables:
        monkeypatch.setenv(f"MLFLOW_EXPERIMENT_{name}", values[name])
    (run,) = json.loads(in_process(capsys, "runs", "--json")[1])
    for words in (["report", "main"], ["export", run["run_id"], "model"]):
        assert in_process(capsys, *words)[0] == 0
        assert in_process(capsys, *words, "--experiment", "opda")[0] == 2
    assert "no runs in the experiment 'opda'" in in_process(capsys, "ui", "--experiment", "opda")[2]
    assert Tracking().command("ui") == "opda ui"
    assert Tracking(experiment="opda").command("ui") == "opda ui --experiment opda"


def test_an_id_must_exist_and_agree_with_the_name(scorecards, tmp_path, monkeypatch):
    uri = scorecards.location.uri
    for store, wrong in ((uri, "77"), (uri, "no number"), (f"sqlite:///{tmp_path / 'mlflow.db'}", "1")):
        monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", wrong)
        with pytest.raises(InputError, match=f"MLFLOW_EXPERIMENT_ID is {wrong}, and .* has no experiment"):
            Experiment.at(store)
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", scorecards.experiment_id)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "other")
    with pytest.raises(InputError, match="'other', but MLFLOW_EXPERIMENT_ID is that of 'scorecards'"):
        Experiment.at(uri)


def test_only_a_path_is_a_file_store():
    for uri in ("mlruns", "./a:b", "/data/mlruns", r"C:\mlruns", "file:mlruns", "file:///mlruns"):
        with pytest.raises(InputError, match="file store"):
            Location.resolve(uri)
    assert all(Location.resolve(uri).is_managed for uri in ("databricks", "databricks://team", ARN, "azureml://x/y"))
    assert not any(Location.resolve(uri).is_managed for uri in ("https://x", "postgresql+psycopg://x", "mysql://x"))


def test_a_plug_ins_store_is_left_to_mlflow(scorecards, tmp_path, capsys, monkeypatch):
    mlflow = import_mlflow()
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
    from mlflow.tracking._tracking_service import utils

    def plug_in(store_uri, artifact_uri):
        assert mlflow.get_tracking_uri() == ARN  # SageMaker's signs its requests by this
        return SqlAlchemyStore(scorecards.location.uri, DATABRICKS_ROOT)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(utils, "_tracking_uri", None)
    code, _, err = in_process(capsys, "runs", "--tracking-uri", ARN)
    assert code == 2 and "sagemaker-mlflow" in err and not mlflow.is_tracking_uri_set()

    monkeypatch.setitem(utils._tracking_store_registry._registry, "arn", plug_in)
    Experiment.at(ARN, "new").store.try_writing()
    assert scorecards.client.get_experiment_by_name("new").artifact_location.startswith(DATABRICKS_ROOT)
    code, out, _ = in_process(capsys, "ui", "--tracking-uri", ARN, "--experiment", "scorecards")
    assert code == 0 and "own UI" in out and "MLFLOW_TRACKING_URI" not in os.environ


@pytest.mark.parametrize(
    "scheme, driver, advice",
    [("postgresql+psycopg", "psycopg", "`cluster` extra"), ("mysql+pymysql", "pymysql", "package that provides it")],
)
def test_a_missing_driver_gets_advice_that_works(scheme, driver, advice, monkeypatch):
    monkeypatch.setitem(sys.modules, driver, None)
    with pytest.raises(InputError, match=f"{driver}.*{advice}"):
        Experiment.at(f"{scheme}://127.0.0.1:1/mlflow").exists()
