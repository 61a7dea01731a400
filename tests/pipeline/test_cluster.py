import os
import sys
import tempfile
from pathlib import Path

from tests.pipeline.checks import assert_like_an_unbroken_sweep, count, lambda_sweep, tracked, worker_of
from tests.processes import Command, free_port, opda, start


def test_a_sweep_uses_both_nodes_and_survives_losing_one(tmp_path, compas, monkeypatch, request):
    # Ray notes a cluster's address in its temporary folder, where a later ray.init() would find it.
    ray_folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    request.addfinalizer(ray_folder.cleanup)
    monkeypatch.setenv("RAY_TMPDIR", ray_folder.name)
    monkeypatch.setenv("RAY_AUTH_TOKEN", os.urandom(16).hex())
    nodes, work = tmp_path / "nodes", tmp_path / "work"
    nodes.mkdir(), work.mkdir()
    script = [sys.executable, "-P", Path(__file__).with_name("cluster.py")]
    # The nodes have no data folder, and know of no store.
    with Command(script, nodes, OPDA_DATA_DIR=str(nodes), SPT_NOENV="1", RAY_worker_niceness="0") as cluster:
        address, second_node = cluster.until(lambda: cluster.stdout.split())
        words, configs = lambda_sweep(7, epochs=100)
        words += ["--address", address, "--storage-path", tmp_path / "checkpoints"]
        assert "No Ray node offers" in opda(work, *words, "--cpus-per-trial", 3, code=2).stderr

        def finished_on_the_second_node():
            ended = (
                [run for run in tracked(work)[2] if run.info.status == "FINISHED"] if count(work, "FINISHED") else []
            )
            return second_node in {worker_of(run)["node"] for run in ended}

        # By CPUs each node could hold two trials. This share of a GPU allows it one.
        with start(work, *words, "--gpus-per-trial", 0.6) as sweep:
            sweep.until(finished_on_the_second_node)
            (nodes / "lose-the-worker-node").touch()
            assert "A worker failed" in sweep.wait().stderr
    workers = [worker_of(run) for run in assert_like_an_unbroken_sweep(work, compas, configs)]
    assert len({worker["node"] for worker in workers}) == len({worker["process"] for worker in workers}) == 2
    assert all(worker["gpus"] == ["0"] for worker in workers)
    assert not list((tmp_path / "checkpoints").iterdir())


def test_a_dead_address_is_an_error_and_leaves_nothing_running(tmp_path):
    command = opda(tmp_path, *lambda_sweep(1)[0], "--address", f"127.0.0.1:{free_port()}", code=2)
    assert "No Ray cluster answers" in command.stderr
    assert "RUNNING" not in [run.info.status for run in tracked(tmp_path)[1]]
