"""`OpdaCallback`, driven as Tune drives it. tests/pipeline/test_new_user.py has it in a real Tuner."""

import json
import pickle
from types import SimpleNamespace

import pytest

from analysis.runs import load_study
from opda_cli import OpdaCallback, OpdaTrainable
from sweeps.tracking import Experiment
from tests.helpers import QUICK, quick, train
from tests.processes import in_process


@pytest.fixture
def callback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ray.tune.trainable.trainable.DEFAULT_STORAGE_PATH", str(tmp_path))
    restored = pickle.loads(pickle.dumps(OpdaCallback("rho search")))
    restored.setup()
    return restored


def run_trial(callback, name, rho, epochs):
    config = {**QUICK, "seed": 100, "controller": {"rho": rho}, "device": "cpu"}
    trial = SimpleNamespace(trial_id=name, config=config, evaluated_params={"controller/rho": rho}, error_file=None)
    trial.is_finished = lambda: True
    trainable = OpdaTrainable(config)
    for _ in range(epochs):
        result = trainable.step()
        assert len(str(result)) < 20_000  # Tune prints it
        callback.on_trial_result(0, [], trial, result)
    return trial


def test_finished_trials_are_runs_like_any_other_and_the_others_are_in_no_average(callback, compas, capsys):
    plan = {"whole": (0.8, 8), "repeat": (0.8, 8), "stopped": (0.7, 5), "broken": (0.6, 2)}
    trials = [run_trial(callback, name, *each) for name, each in plan.items()]
    for trial in trials[:-1]:
        callback.on_trial_complete(0, trials, trial)
    callback.on_trial_error(0, trials, trials[-1])
    callback.on_experiment_end(trials)

    broken, stopped, whole = json.loads(in_process(capsys, "runs", "--json")[1])
    assert [run["status"] for run in (broken, stopped, whole)] == ["FAILED", "KILLED", "FINISHED"]
    assert stopped["title"].startswith("rho=0.7 · opda") and "stopped at epoch 5" in in_process(capsys, "runs")[1]
    experiment, config = Experiment.at(), quick({"rho": 0.8})
    assert list(experiment.histories([stopped["run_id"]], "signal/coverage")[stopped["run_id"]]) == [1, 2, 3, 4, 5]
    assert list(load_study(experiment).finished["run_id"]) == [whole["run_id"]]
    assert experiment.result(whole["run_id"]).test == train(compas, config)[0].result.test
    assert experiment.ended([config.identity(compas.fingerprint)], [compas.fingerprint])
    assert in_process(capsys, "export", whole["run_id"][:8], "model")[0] == 0
    assert not [run for run in experiment.runs() if run.status == "RUNNING"]


def test_tune_stores_no_password():
    assert b"hunter2" not in pickle.dumps(OpdaCallback(tracking_uri="http://me:hunter2@127.0.0.1:1", experiment="a"))
