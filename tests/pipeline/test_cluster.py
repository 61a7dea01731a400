import socket

from tests.pipeline.checks import assert_like_an_unbroken_sweep, lambda_sweep, tracked, worker_of
from tests.pipeline.cluster import PRETEND_GPU, altered_copy, ray_cluster
from tests.processes import free_port, opda

# The second node asks to be lost in the middle of its second pack.
DOOMED = """
import itertools, time
_step, _steps = OpdaTrainable.step, itertools.count(1)
def step(self):
    if next(_steps) == 130:
        Path({signal!r}).touch()
        time.sleep(600)
    return _step(self)
OpdaTrainable.step = step
"""


def test_a_sweep_refuses_a_stale_node_uses_two_others_and_survives_losing_one(tmp_path, compas):
    nodes, work = tmp_path / "nodes", tmp_path / "work"
    work.mkdir()
    with_gpu = (2, 1, altered_copy(tmp_path / "gpu", PRETEND_GPU))
    doom = {"tune_adapter.py": DOOMED.format(signal=str(nodes / "lose-the-second-node"))}
    doomed = (2, 1, altered_copy(tmp_path / "doomed", PRETEND_GPU | doom))
    stale = (
        3,
        0,
        altered_copy(tmp_path / "stale", {"config.py": "METHOD_VERSION = 0", "tune_adapter.py": "del OpdaTrainable"}),
    )
    with ray_cluster(nodes, with_gpu, doomed, stale) as (address, _, _, stale_node):
        words, configs = lambda_sweep(7, epochs=100)
        words += ["--address", address, "--storage-path", f"{(tmp_path / 'checkpoints').as_uri()}?option=1"]
        assert "No Ray node offers" in opda(work, *words, "--cpus-per-trial", 4, code=2).stderr
        said = opda(work, *words, "--cpus-per-trial", 3, code=2).stderr
        assert all(text in said for text in (socket.gethostname(), stale_node[:8], "(method version 0), but"))
        assert "A worker failed" not in said and not tracked(work)[2]

        # By CPUs each node could hold two trials. This share of a GPU allows it one.
        assert "A worker failed" in opda(work, *words, "--gpus-per-trial", 0.6).stderr
    workers = [worker_of(run) for run in assert_like_an_unbroken_sweep(work, compas, configs)]
    assert len({worker["node"] for worker in workers}) == len({worker["process"] for worker in workers}) == 2
    assert all(worker["gpus"] == ["0"] for worker in workers)
    assert not list((tmp_path / "checkpoints").iterdir())


def test_a_dead_address_is_an_error_and_leaves_nothing_running(tmp_path):
    command = opda(tmp_path, *lambda_sweep(1)[0], "--address", f"127.0.0.1:{free_port()}", code=2)
    assert "No Ray cluster answers" in command.stderr
    assert not (tmp_path / "mlflow.db").exists() and not list(tmp_path.glob(".opda/*/*"))
