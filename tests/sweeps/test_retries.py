"""Transient failures of a store are retried, and permanent ones are not."""

import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sweeps.compute.resources import Resources
from sweeps.driver import execute
from sweeps.driver.recorder import Observer
from sweeps.tracking import Experiment, retries
from sweeps.tracking import store as store_module
from sweeps.tracking.uploader import Uploader
from tests.helpers import quick
from tests.processes import free_port, in_process
from trainables.errors import InputError

RUN = {"info": {"run_id": "a" * 32, "run_name": "the one run", "status": "FINISHED"}}


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    clock = type("Clock", (), {"sleep": taken.append, "monotonic": lambda: sum(taken)})
    monkeypatch.setattr(retries, "time", clock)
    return taken


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Answers like MLflow. `faults` lists, by the end of a path, the statuses that come first."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            waiting = stub.faults.get(self.path.partition("?")[0].rpartition("/")[2])
            experiment = {"experiment_id": "1", "lifecycle_stage": "active", "artifact_location": stub.artifacts}
            body = json.dumps({"experiment": experiment, "runs": [RUN], "run": RUN})
            self.send_response(status := waiting.pop(0) if waiting else 200)
            self.end_headers()
            self.wfile.write(body.encode() if status == 200 else b"no")

        do_GET = do_POST = answer

        def log_message(self, *details):
            pass

    monkeypatch.chdir(tmp_path)
    with HTTPServer(("127.0.0.1", 0), Handler) as stub:
        stub.faults, stub.artifacts, stub.uri = {}, str(tmp_path / "models"), f"http://127.0.0.1:{stub.server_port}"
        threading.Thread(target=stub.serve_forever, args=[0.01]).start()
        yield stub
        stub.shutdown()


def test_a_lookup_outlasts_a_busy_server(server, pauses, capsys):
    server.faults = {"get-by-name": [429], "search": [503, 502]}
    code, out, _ = in_process(capsys, "runs", "--tracking-uri", server.uri)
    assert code == 0 and "the one run" in out and pauses == [0.25, 0.25, 0.5]

    server.faults = {"search": [503] * 100}
    code, _, err = in_process(capsys, "runs", "--tracking-uri", server.uri)
    assert code == 2 and "503" in err and 25 < sum(pauses[3:]) <= 30


def test_a_refusal_or_a_wrong_address_is_not_waited_for(server, pauses, capsys):
    server.faults = {"search": [403]}
    for uri, cause in ((server.uri, "403"), (f"http://127.0.0.1:{free_port()}", "Cannot use")):
        code, _, err = in_process(capsys, "runs", "--tracking-uri", uri)
        assert code == 2 and cause in err and not pauses


@pytest.mark.parametrize("status, uploaded", [(503, True), (403, False)])
def test_the_uploader_waits_only_for_passing_errors(server, status, uploaded):
    store = Experiment.at(server.uri).store
    server.faults = {"set-tag": [status] * 2}
    uploader, started = Uploader(lambda text: None), time.monotonic()
    uploader.submit(lambda: store.client.set_tag("a" * 32, "key", "value"))
    assert uploader.drain(300) == uploaded and time.monotonic() - started < 30


@pytest.mark.parametrize("fault, message", [("boto3", "boto3.*`cluster` extra"), ("rights", "403")])
def test_the_store_is_tried_before_training(server, compas, pauses, monkeypatch, fault, message):
    monkeypatch.setattr(execute, "ray_session", lambda *arguments: pytest.fail("Ray was started"))
    if fault == "boto3":
        server.artifacts = "s3://shared/models"
        monkeypatch.setitem(sys.modules, "boto3", None)
    else:
        server.faults = {"set-experiment-tag": [403]}
    with pytest.raises(InputError, match=message):
        execute.execute([quick()], {"compas": compas}, Experiment.at(server.uri), Resources(), Observer())
    assert not pauses


def test_a_root_that_takes_files_only_within_a_run_is_not_probed(server, monkeypatch):
    server.artifacts = "dbfs:/databricks/mlflow-tracking/1"
    monkeypatch.setattr(store_module, "try_artifacts", lambda *arguments: pytest.fail("It was probed"))
    Experiment.at(server.uri).store.try_writing()


def test_a_client_address_in_the_environment_is_refused(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "ray://127.0.0.1:10001")
    with pytest.raises(InputError, match="RAY_ADDRESS takes the cluster's HOST:PORT"):
        Resources(address="auto")
    assert Resources().address is None and Resources(address="127.0.0.1:1").address == "127.0.0.1:1"
