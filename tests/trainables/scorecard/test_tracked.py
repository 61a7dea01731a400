"""A scorecard is a run like any other: in sweeps, in Tune, and in reports."""

from opda_cli import OpdaTrainable
from sweeps.planning.plans import Choices, plan
from tests.helpers import new_store, quick, track
from tests.people import config_of, people, table_of
from tests.processes import in_process


def test_a_sweep_holds_a_scorecard_once_for_each_limit():
    choices = Choices(seeds=[0], settings={"network.name": "scorecard", "controller.limit": 0.1}, limit="max-dp")
    runs = plan("backbones", choices)
    assert [(run.named.name, run.backbone.name, run.decision.blind) for run in runs] == [
        ("base", "blend", True),
        ("max-dp", "blend", True),
    ]


def test_a_trial_makes_it_in_one_step_and_reports_take_it_beside_networks(tmp_path, capsys, monkeypatch):
    table = table_of(people(1500), 300)
    trial = OpdaTrainable.__new__(OpdaTrainable)
    trial.setup({"dataset": "data", "network": "scorecard", "device": "cpu", "cores": 1}, tables={"data": table})
    result = trial.step()
    assert (result["epoch"], result["done"], result["diagnosis"]) == (1, True, "healthy")

    monkeypatch.chdir(tmp_path)
    store = new_store(tmp_path)
    (run_id,) = track(store, table, config_of(settings={"network.name": "scorecard", "dataset": "data"}, max_dp=0.1))
    code, _, said = in_process(capsys, "report", "trajectories", "--run", run_id)
    assert code == 2 and "has no curves" in said
    track(store, table, quick("base", dataset="data"), quick("opda", dataset="data"))
    code, _, _ = in_process(capsys, "report", "all")
    assert code == 0 and "scorecard" in (tmp_path / "reports" / "index.html").read_text()
