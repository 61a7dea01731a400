"""The README, the tutorials and the examples, on a package installed outside the checkout."""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import sysconfig
import venv
from contextlib import closing

import pandas as pd
import pytest
from fairlearn.metrics import demographic_parity_ratio

from docs.tools.plain_keys import RUN_COMMAND
from sweeps.tracking import Experiment
from tests.helpers import QUICK_FLAGS, ROOT, loans
from tests.pipeline.pages import follow
from tests.processes import Command, in_process, need

EXAMPLES = ROOT / "examples"
PACKAGES = ("opda_cli", "trainables", "sweeps", "analysis")


def run(folder, *words):
    with Command(words, folder, PYTHONPATH="") as command:
        return command.wait()


def install(folder, how):
    """Into a new environment that borrows the dependencies, but not the project, from this one."""
    source, environment = folder / "source", folder / "environment"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    venv.create(environment)
    next(environment.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(sysconfig.get_path("purelib"))
    if how == "wheel":
        run(folder, sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
        (target,) = source.glob("dist/*.whl")
    else:
        for words in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Test"],
        ):
            subprocess.run([need("git"), *words], cwd=source, check=True, capture_output=True)
        target = f"git+{source.as_uri()}"
    python = environment / "bin" / "python"
    run(
        folder,
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        target,
    )
    shutil.rmtree(source)
    assert {path.parent.name for path in environment.glob("lib/*/site-packages/*/py.typed")} == set(PACKAGES)
    assert run(folder, python, "-c", "import trainables; print(trainables.__file__)").stdout.startswith(
        str(environment)
    )
    return environment / "bin" / "opda"


@pytest.fixture
def work(tmp_path):
    """A researcher's folder, with modules named like ours."""
    folder = tmp_path / "work"
    (folder / "sweeps").mkdir(parents=True)
    for name in ("analysis.py", "trainables.py", "sweeps/__init__.py"):
        (folder / name).write_text("raise SystemExit('the wrong module was imported')")
    return folder


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    return install(tmp_path_factory.mktemp("wheel"), "wheel")


@pytest.fixture(scope="module")
def from_git(tmp_path_factory):
    return install(tmp_path_factory.mktemp("git"), "git")


def test_the_readme(from_wheel, work, capsys, monkeypatch):
    transcript = follow("README.md", work, from_wheel, QUICK_FLAGS)
    assert (work / "reports" / "frontier.png").exists() and (work / "audit" / "index.html").exists()
    decisions = pd.read_csv(work / "decisions.csv")
    written = [f"high_income_{name}" for name in ("score", "prediction", "probability", "reason_1", "reason_2")]
    assert list(decisions) == ["id", *written]
    assert list(decisions["id"]) == list(pd.read_csv(work / "applicants.csv")["id"])

    # An auditor's count on the held-out rows gives the run's own figure.
    monkeypatch.chdir(work)
    (training,) = (words[1:] for words in transcript if "--export" in words)
    result = json.loads(in_process(capsys, *training, "--json", "--save-split", "split.csv")[1])
    assert set(result) - set(json.loads((work / "model" / "result.json").read_text())) == set(RUN_COMMAND)
    assert in_process(capsys, "predict", "model", "people.csv", "--output", "all.csv")[0] == 0
    test = pd.concat(map(pd.read_csv, ["people.csv", "split.csv", "all.csv"]), axis=1).query("split == 'test'")
    said = test["high_income_prediction"]
    assert demographic_parity_ratio(said, said, sensitive_features=test["sex"]) == pytest.approx(result["limit"]["gap"])

    import mlflow

    served = mlflow.pyfunc.load_model("model").predict(pd.read_csv("applicants.csv"))
    pd.testing.assert_frame_equal(served, decisions.iloc[:, 1:4], check_dtype=False)


def test_the_lenders_tutorial(from_wheel, work):
    follow("docs/tutorial-lender.md", work, from_wheel)
    result = json.loads((work / "model" / "result.json").read_text())
    assert "occupation" in {turn["column"] for turn in result["scorecard"]["cards"][0]["turned"]}
    with closing(sqlite3.connect(":memory:")) as database:
        pd.read_csv(work / "months.csv").to_sql("applicants", database)
        in_sql = pd.read_sql((work / "model" / "model.sql").read_text(), database)
    decisions = pd.read_csv(work / "decisions.csv")
    assert list(in_sql["high_income_prediction"]) == list(decisions["high_income_prediction"])
    monitor = ["audit", "months.csv", "--model", "model", "--within", "month", "--fail-on", "outcomes"]
    with Command([from_wheel, *monitor], work, PYTHONPATH="") as command:
        assert "Failing on outcomes" in command.wait(1).stderr


def test_the_researchers_tutorial(from_git, tmp_path):
    long_enough_to_learn = [word.replace("steps=4", "steps=20") for word in QUICK_FLAGS]
    follow("docs/tutorial-researcher.md", tmp_path, from_git, long_enough_to_learn)


def test_a_grid_file_on_own_data(from_git, work):
    loans(2000).to_csv(work / "loans.csv", index=False)
    own = ["--data", "loans.csv", "--label", "approved", "--label", "city", "--sensitive", "sex", *QUICK_FLAGS]
    assert "9 runs: 9 trained" in run(work, from_git, "sweep", EXAMPLES / "grid.toml", "--seeds", 1, *own).stdout
    assert json.loads(run(work, from_git, "run", *own, "--backbone", "fixmatch", "--json").stdout)["reused"]
    run(work, from_git, "report", "all", "--dataset", "loans")
    assert "max-dp limit=0.02" in (work / "reports" / "index.html").read_text()


def test_the_controller_in_a_users_own_loop(tmp_path):
    shown = run(tmp_path, sys.executable, EXAMPLES / "own_loop.py").stdout
    (gap_before, _), (gap_after, f1_after) = (map(float, pair) for pair in re.findall(r"gap (\S+), .* (\S+)", shown))
    assert gap_after < gap_before / 4 and f1_after > 0.7


def test_the_trainable_in_a_users_own_tuner(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_worker_niceness", "0")
    shown = run(tmp_path, sys.executable, EXAMPLES / "own_tuner.py").stdout
    assert re.search(r"best: rho 0\.[89], healthy", shown)
    listed = Experiment.at(f"sqlite:///{tmp_path / 'mlflow.db'}").newest()
    finished = [each for each in listed if each.status == "FINISHED"]
    assert f"{len(finished)} of {len(listed)} trials" in shown
    assert {each.stopped_after_epoch for each in listed if each not in finished} in ({10}, {20}, {10, 20})
    assert list(tmp_path.rglob("pack.safetensors"))
