"""Sweeps that are interrupted, killed or crowded end with the results of an unbroken one."""

import contextlib
import json

from sweeps.planning.grid_file import read_grid_file
from sweeps.planning.grids import Choices, expand
from tests.helpers import ROOT
from tests.pipeline.checks import assert_like_an_unbroken_sweep, count, lambda_sweep, statuses, tracked, worker_of
from tests.processes import free_port, in_process, mlflow_server, opda, start, until


def test_ctrl_c_and_then_sigkill(tmp_path, compas, capsys, monkeypatch):
    words, configs = lambda_sweep(5, epochs=60)
    words += ["--max-concurrent", 1]
    with start(tmp_path, *words) as sweep:
        sweep.until(lambda: count(tmp_path, "FINISHED") >= 3 and count(tmp_path, "RUNNING"))
        assert len(sweep.descendants()) > 3
        sweep.press_ctrl_c()
        assert "same command carries on" in sweep.wait(130).stderr
        until(lambda: not sweep.descendants(), 30)
    assert not count(tmp_path, "RUNNING")

    def early_checkpoints():
        """Of packs that are far from their end, and that the first command did not leave."""
        with contextlib.suppress(FileNotFoundError):
            new = set(tmp_path.glob(".opda/*/*/*.pack")) - left
            return [path for path in new if json.loads(path.read_bytes())["checkpoint"].endswith(("0", "1"))]

    left = set(tmp_path.glob(".opda/*/*/*.pack"))
    before = count(tmp_path, "FINISHED")
    with start(tmp_path, *words) as sweep:
        sweep.until(lambda: count(tmp_path, "FINISHED") > before and count(tmp_path, "RUNNING") and early_checkpoints())
        sweep.process.kill()
        until(lambda: not sweep.descendants(), 60)
    done = {run.info.run_id: run.info.end_time for run in tracked(tmp_path)[2] if run.info.status == "FINISHED"}
    assert len(done) < len(configs)

    summary = json.loads(opda(tmp_path, *words).stdout)
    assert summary["reused"] >= len(done) and summary["trained"] + summary["reused"] == len(configs)
    runs = assert_like_an_unbroken_sweep(tmp_path, compas, configs)
    assert done.items() <= {run.info.run_id: run.info.end_time for run in runs}.items()
    assert any(worker_of(run)["resumed_after_epoch"] >= 12 for run in runs if run.info.run_id not in done)
    assert not list(tmp_path.glob(".opda/*/*"))
    assert {run.data.tags["mlflow.parentRunId"] for run in runs} == {summary["parent_run_id"]}
    monkeypatch.chdir(tmp_path)
    listed = json.loads(in_process(capsys, *lambda_sweep(6, epochs=60)[0], "--dry-run")[1])
    assert sum(run["done"] for run in listed) == 15 and len(listed) == 18


def test_a_killed_worker_resumes_from_its_checkpoint_and_a_diverging_run_fails_alone(tmp_path, compas):
    words, configs = lambda_sweep(1, lambdas=(1, 1e300), epochs=200)
    with start(tmp_path, *words, "--max-concurrent", 1) as sweep:
        sweep.until(lambda: len(list(tmp_path.rglob("pack.safetensors"))) >= 2)
        (worker,) = [process for process in sweep.descendants() if "Trainable" in " ".join(process.cmdline())]
        worker.kill()
        assert json.loads(sweep.wait(1).stdout)["failed"] == 1
    runs = assert_like_an_unbroken_sweep(tmp_path, compas, configs)
    assert sorted(statuses(tmp_path).values()) == ["FAILED", "FINISHED", "FINISHED", "FINISHED"]
    assert all(worker_of(run)["resumed_after_epoch"] >= 40 and worker_of(run)["process"] != worker.pid for run in runs)


def test_a_killed_sweep_of_a_users_own_parts_and_an_adaptive_gate(tmp_path, compas):
    own = ROOT / "tests" / "own_parts.py"
    (grid := tmp_path / "grid.toml").write_text(f"""
        [grid]
        controller = ["opda", '{ROOT / "examples" / "own_controller.py"}:Mgda']
        backbone = "freematch"
        network = '{own}:Residual'
        penalty.name = '{own}:Critic'
        penalty.rows = "gated"
        training = {{ epochs = 60, steps = 2, warmup_epochs = 5 }}
    """)
    words = ["sweep", grid, "--seeds", 1, "--max-concurrent", 1, "--json"]
    with start(tmp_path, *words) as sweep:
        sweep.until(lambda: list(tmp_path.glob(".opda/*/*/*.pack")))
        sweep.process.kill()
        until(lambda: not sweep.descendants(), 60)
    assert json.loads(opda(tmp_path, *words).stdout)["trained"] == 2
    runs = assert_like_an_unbroken_sweep(tmp_path, compas, expand(read_grid_file(grid).grids, Choices(seeds=[0])))
    assert all(worker_of(run)["resumed_after_epoch"] >= 12 for run in runs)


def test_two_overlapping_sweeps_at_once_on_a_new_store(tmp_path, compas):
    (first, first_runs), (second, second_runs) = lambda_sweep(3, (1, 2)), lambda_sweep(3, (2, 3))
    with (
        start(tmp_path, *first, "--max-concurrent", 1) as one,
        start(tmp_path, *second, "--max-concurrent", 1) as other,
    ):
        assert sum(json.loads(sweep.wait().stdout)["trained"] for sweep in (one, other)) == 15
    runs = assert_like_an_unbroken_sweep(tmp_path, compas, list({*first_runs, *second_runs}))
    assert len({worker_of(run)["process"] for run in runs}) == 2  # each sweep reused its one actor


def test_a_server_that_goes_away_loses_nothing(tmp_path, compas, capsys, monkeypatch):
    port, served, work = free_port(), tmp_path / "server", tmp_path / "work"
    served.mkdir(), work.mkdir()
    uri, serve = f"http://127.0.0.1:{port}", ["server", "--backend-store-uri", "sqlite:///mlflow.db"]
    words, configs = lambda_sweep(2)
    patient, impatient = ([*lambda_sweep(seeds)[0], "--tracking-uri", uri, "--max-concurrent", 1] for seeds in (1, 2))

    with mlflow_server(served, port, *serve) as server, start(work, *patient) as sweep:
        sweep.until(lambda: "to train" in sweep.stderr)
        server.__exit__()
        sweep.until(lambda: "not taking writes" in sweep.stderr and len(list(work.rglob("*.result"))) == 3)
        with mlflow_server(served, port, *serve):
            assert "is back" in sweep.wait().stderr
            second = start(work, *impatient, OPDA_STORE_PATIENCE="0")
            second.until(lambda: "to train" in second.stderr)
    with second:
        assert "results are safe" in second.wait(1).stderr

    with mlflow_server(served, port, *serve):
        monkeypatch.chdir(work)
        code, out, _ = in_process(capsys, *words, "--tracking-uri", uri)
        assert code == 0 and json.loads(out)["trained"] == 0
        runs = assert_like_an_unbroken_sweep(work, compas, configs, uri)
        assert in_process(capsys, "export", runs[0].info.run_id, "model", "--tracking-uri", uri)[0] == 0
    assert not (work / "mlflow.db").exists() and (work / "model" / "weights.safetensors").exists()
