"""The recipe of docs/clusters.md on loopback, and nodes that must be refused. `scripts/test-cluster` runs this."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest

from tests.databases import postgres_server
from tests.helpers import QUICK_FLAGS, ROOT
from tests.pipeline.checks import assert_like_an_unbroken_sweep, lambda_sweep, tracked, worker_of
from tests.pipeline.cluster import altered_copy, ray_cluster
from tests.processes import free_port, mlflow_server, opda, s3_files, s3_server, s3_uri, start, until

FIRST_RELEASE = "f2c6f38"


@pytest.fixture(scope="module")
def s3():
    with s3_server() as (client, _):
        yield client


@pytest.fixture
def postgres():
    with postgres_server() as uri:
        yield uri


@contextlib.contextmanager
def busy_front(port):
    """A proxy that answers 503 the first time that it is asked for each of MLflow's calls."""
    refused = set()

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            body, call = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.path.partition("?")[0]
            status, content = 503, b""
            if "/mlflow/" in call and call not in refused:
                refused.add(call)
            else:
                behind = HTTPConnection("127.0.0.1", port)
                behind.request(self.command, self.path, body, {**self.headers, "Host": f"127.0.0.1:{port}"})
                answer = behind.getresponse()
                status, content = answer.status, answer.read()
            self.send_response(status)
            self.send_header("Content-Length", len(content))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_DELETE = forward

        def log_message(self, *details):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}", refused
        finally:
            proxy.shutdown()


def folders(parent, *names):
    for name in names:
        (parent / name).mkdir()
        yield parent / name


def test_the_recipe(tmp_path, compas, s3, postgres):
    served, work, colleague = folders(tmp_path, "served", "work", "colleague")
    s3.put_object(Bucket="shared", Key="checkpoints/thesis.txt", Body=b"mine")
    port = free_port()
    serve = ["server", "--backend-store-uri", postgres, "--artifacts-destination", "s3://shared/models"]
    words, configs = lambda_sweep(4, epochs=300)
    with (
        mlflow_server(served, port, *serve, "--allowed-hosts", f"127.0.0.1:{port}"),
        ray_cluster(tmp_path / "nodes", (1, 0, None), (1, 0, None)) as (address, *nodes),
    ):
        uri = f"http://127.0.0.1:{port}"
        assert "--allowed-hosts" in opda(work, *words, "--tracking-uri", f"http://localhost:{port}", code=2).stderr
        words += ["--address", "auto", "--storage-path", s3_uri(s3, "checkpoints")]
        with busy_front(port) as (busy, refused):
            # A submitted job finds its cluster in RAY_ADDRESS.
            with start(work, *words, "--tracking-uri", busy, RAY_ADDRESS=address) as sweep:
                sweep.until(lambda: list(work.rglob("*.pack")))
                sweep.process.kill()
            refused.clear()
            assert json.loads(opda(work, *words, "--tracking-uri", busy, RAY_ADDRESS=address).stdout)["trained"] == 12
            assert {"search", "create", "update", "log-batch"} <= {call.rpartition("/")[2] for call in refused}
            refused.clear()
            assert "opda" in opda(colleague, "report", "frontier", "--tracking-uri", busy).stdout
            runs = assert_like_an_unbroken_sweep(work, compas, configs, uri)
            refused.clear()
            opda(colleague, "export", runs[0].info.run_id, "model", "--tracking-uri", busy)
    workers = [worker_of(run) for run in runs]
    assert {worker["node"] for worker in workers} == set(nodes)
    assert max(worker["resumed_after_epoch"] for worker in workers) >= 60
    left = s3_files(s3)
    assert {key for key in left if not key.endswith(tuple(os.listdir(colleague / "model")))} == {
        "checkpoints/thesis.txt"
    }
    assert sum(key.endswith("/model/MLmodel") for key in left) == 12


def test_a_shared_database_needs_a_root_that_colleagues_reach(tmp_path, s3, postgres):
    first, second = folders(tmp_path, "first", "second")
    run = ["run", *QUICK_FLAGS, "--json", "--tracking-uri", postgres]
    assert "MLFLOW_DEFAULT_ARTIFACT_ROOT=" in opda(first, *run, code=2).stderr
    assert "NoSuchBucket" in opda(first, *run, code=2, MLFLOW_DEFAULT_ARTIFACT_ROOT="s3://absent/x").stderr
    run_id = json.loads(opda(first, *run, MLFLOW_DEFAULT_ARTIFACT_ROOT="s3://shared/direct").stdout)["run_id"]
    shutil.rmtree(first)
    opda(second, "export", run_id, "model", "--tracking-uri", postgres)
    assert (second / "model" / "weights.safetensors").exists()
    dead = re.sub(r":\d+/", f":{free_port()}/", postgres)
    assert "Connection refused" in opda(second, "runs", "--tracking-uri", dead, code=2).stderr


def test_unfit_nodes_are_refused_by_name(tmp_path):
    old, work = folders(tmp_path, "old", "work")
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "x"], input=archive, cwd=old, check=True)
    broken = altered_copy(tmp_path / "broken", {"tune_adapter.py": "OpdaTrainable.step = lambda self: 1 / 0"})
    nodes = (1, 1, None), (2, 0, old)
    with ray_cluster(tmp_path / "nodes", *nodes) as (address, without_cuda, stale):
        for request, node, fault in (
            (["--cpus-per-trial", 2], stale, "(method version 1), but this command is"),
            (["--gpus-per-trial", 1], without_cuda, "reserved a GPU, but PyTorch finds no usable GPU"),
        ):
            said = opda(work, *lambda_sweep(2)[0], "--address", address, *request, code=2).stderr
            assert all(text in said for text in (socket.gethostname(), node[:8], fault))
            assert "A worker failed" not in said and not tracked(work)[2]
    assert "ZeroDivisionError" in opda(work, "run", *QUICK_FLAGS, code=1, PYTHONPATH=str(broken)).stderr


def test_auto_keeps_the_cores_working_beside_a_gpu_and_says_when_that_is_unusable(tmp_path):
    # One seat on a card that PyTorch reports, but cannot compute on.
    lines = "PACKS_PER_GPU = 1\ntorch.cuda.is_available = lambda: True\ntorch.cuda.device_count = lambda: 1\n"
    lines += "torch.cuda.set_device = lambda index: None\n"
    code = altered_copy(tmp_path / "code", {"training/device.py": lines})
    words = [*lambda_sweep(4, epochs=100)[0], "--cpus-per-trial", 0.5]
    assert opda(tmp_path, *words, PYTHONPATH=str(code)).stderr.count("cannot compute on the GPU") == 1
    assert len({worker_of(run)["process"] for run in tracked(tmp_path)[2]}) > 1


@pytest.mark.parametrize("process", ["gcs_server", "raylet", "default_worker.py"])
def test_ctrl_c_while_ray_starts(tmp_path, process):
    def has_started():
        with contextlib.suppress(psutil.Error):
            return any(word.endswith(process) for each in run.descendants() for word in each.cmdline()[:3])

    with start(tmp_path, "run") as run:
        run.until(has_started)
        run.press_ctrl_c()
        run.wait(130)
        until(lambda: not run.descendants(), 30)


def test_a_worker_that_dies_between_two_packs_fails_neither(tmp_path, compas):
    lines = """
_reset = OpdaTrainable.reset_config
OpdaTrainable.reset_config = lambda self, config: os._exit(1) if hasattr(self, "pack") else _reset(self, config)
"""
    words, configs = lambda_sweep(2)
    code = altered_copy(tmp_path / "code", {"tune_adapter.py": lines})
    assert "A worker failed" in opda(tmp_path, *words, "--max-concurrent", 1, PYTHONPATH=str(code)).stderr
    assert_like_an_unbroken_sweep(tmp_path, compas, configs)
