"""What a store keeps beside a run's result, and how runs leave it."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from sweeps.planning.plans import Choices, plan
from sweeps.tracking import Experiment
from sweeps.tracking.job import Job
from sweeps.tracking.provenance import git_tags
from sweeps.tracking.titles import shared_by, title
from sweeps.tracking.writer import RunWriter
from tests.helpers import ROOT, new_store, quick, track, train
from tests.processes import in_process, need
from trainables.candidates import candidates
from trainables.results.result import Alternative

TIMES = list(range(8))


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    return new_store(tmp_path_factory.mktemp("empty")).location.database


@pytest.fixture
def store(empty, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(empty, tmp_path)
    return new_store(tmp_path)


@pytest.fixture(scope="module")
def outcome(compas):
    return train(compas, quick())[0]


@pytest.mark.parametrize(
    ("sweep", "expected"),
    [
        ("sensitivity", {"rho=0.8 · opda · seed 1 · compas · fixmatch", "base · seed 0 · compas · fixmatch"}),
        ("backbones", {"static 3 · uda · seed 1 · compas"}),
    ],
)
def test_a_title_starts_with_what_sets_its_run_apart(sweep, expected):
    runs = plan(sweep, Choices(seeds=range(2), settings={"training.steps": 2}))
    titles = {title(run, shared_by(runs)) for run in runs}
    assert len(titles) == len(runs) and {f"{start} · steps=2" for start in expected} <= titles
    assert title(runs[1], shared_by(runs[1:2])) == runs[1].run_name()


def test_the_limit_that_blind_candidates_share_does_not_lead_their_titles():
    runs = candidates(quick({"name": "min-ratio", "limit": 0.8}, decision={"blind": True}))
    assert len({title(run, shared_by(runs)).partition(" · ")[0] for run in runs}) == len(runs)


def test_the_chosen_candidate_is_marked_and_keeps_its_name_in_json(store, compas, outcome, capsys):
    configs = [quick(), quick("base")]
    alternatives = tuple(Alternative("", each.run_name(), not each.penalises, False, "healthy") for each in configs)
    for config in configs:
        result = replace(outcome.result, name=config.run_name(), alternatives=alternatives)
        RunWriter(store, "test").finish(Job.of(config, compas, "title"), replace(outcome, result=result), TIMES, "{}")
    listed = json.loads(in_process(capsys, "runs", "--json")[1])[::-1]
    assert [run["name"] for run in listed] == [config.run_name() for config in configs]
    assert [run["title"] for run in listed] == ["title", "chosen · title"]
    assert [run.tags.get("opda.chosen") for run in store.whole_runs()] == [None, "true"]


def test_a_run_keeps_its_plug_ins_source_as_it_was(store, compas):
    Path("helper.py").write_text("GAIN = 1  # größer\n", encoding="utf-8")
    source = "import helper\nfrom opda_cli import Controller, Weights\n"
    source += "class Mine(Controller):\n    def update(self, signals):\n        return Weights(helper.GAIN)\n"
    Path("mine.py").write_text(source)
    config = quick("mine.py:Mine")
    Path("mine.py").write_text("# edited during the training")
    (run_id,) = track(store, compas, config)
    kept = store.artifact_folder(run_id) / "plugins" / "controller"
    assert (kept / "mine.py").read_text() == source and "größer" in (kept / "helper.py").read_text("utf-8")


def test_the_commit_of_the_folder(tmp_path, monkeypatch):
    def git(*words):
        user = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        return subprocess.run([need("git"), *user, *words], check=True, capture_output=True, text=True).stdout.strip()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path.parent))
    assert git_tags() == {}
    git("init")
    assert git_tags() == {}
    shutil.copy(ROOT / "LICENSE", "tracked")
    git("add", ".")
    git("commit", "-m", "First")
    Path("untracked").touch()
    assert git_tags() == {"mlflow.source.git.commit": git("rev-parse", "HEAD"), "opda.uncommitted_changes": "false"}
    Path("tracked").write_text("changed")
    assert git_tags()["opda.uncommitted_changes"] == "true"
    monkeypatch.setenv("PATH", "")
    assert git_tags() == {}


def test_mlflow_finds_the_artifacts_of_a_moved_folder_and_of_a_database_copied_alone(store, compas, tmp_path):
    store.follow_move()
    (run_id,) = track(store, compas, quick())
    for name in ("alone", "moved [1] %20"):
        (tmp_path / name).mkdir()
        shutil.copy("mlflow.db", name)
        if name != "alone":
            shutil.move("mlflow-artifacts", name)
        experiment = Experiment.at(f"sqlite:///{name}/mlflow.db")
        experiment.prepare_page()
        assert "model/result.json" in [file.path for file in experiment.store.client.list_artifacts(run_id, "model")]


def test_deleting_a_run_or_a_sweep_can_be_undone(store, compas, outcome, capsys):
    def listed():
        return {run["run_id"] for run in json.loads(in_process(capsys, "runs", "--json")[1])}

    writer, jobs = RunWriter(store, "test"), [Job.of(quick(seed=seed), compas) for seed in range(3)]
    alone = writer.finish(jobs[0], outcome, TIMES, "{}")
    parent = writer.open_sweep("sweep seeds", "key", 2)
    first, second = (writer.finish(job, outcome, TIMES, "{}") for job in jobs[1:])
    for words, message in [
        ([first, "--sweep"], "still training"),
        ([alone, "--sweep"], "belongs to no sweep"),
        ([alone, "0000ffff"], "No runs have an id"),
        ([alone, "--undo"], "No deleted runs"),
    ]:
        code, _, err = in_process(capsys, "delete", *words)
        assert code == 2 and message in err and listed() == {alone, first, second}

    store.client.set_terminated(parent)
    for words, left in [([first[:8]], {alone, second}), ([first[:8], "--sweep"], {alone}), ([parent[:8]], {alone})]:
        undo = in_process(capsys, "delete", *words)[1].rpartition("opda ")[2].split()
        assert listed() == left and not Experiment.at().ended([jobs[1].identity], [compas.fingerprint])
        assert in_process(capsys, *undo)[0] == 0 and len(store.whole_runs()) == 4
