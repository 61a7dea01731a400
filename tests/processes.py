"""Running the real command, real servers and a real browser."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
import uuid
from pathlib import Path
from unittest.mock import patch

import psutil
import pytest

OPDA = str(Path(sys.executable).with_name("opda"))


class Command:
    """A process in a session of its own, whose descendants carry a mark in their environment."""

    def __init__(self, words, folder, **environment):
        self.mark = uuid.uuid4().hex
        self._out, self._err = (Path(folder) / f".{self.mark}.{stream}" for stream in ("out", "err"))
        with self._out.open("w") as out, self._err.open("w") as err:
            environment = {**os.environ, **environment, "OPDA_TEST_MARK": self.mark}
            words = list(map(str, words))
            self.process = subprocess.Popen(
                words, cwd=folder, env=environment, stdout=out, stderr=err, start_new_session=True
            )

    def __enter__(self):
        return self

    def __exit__(self, *details):
        for process in self.descendants():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait()

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def wait(self, code=0):
        assert self.process.wait(300) == code, self.stderr
        assert "Traceback" not in self.stderr
        return self

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def until(self, condition):
        def while_alive():
            assert self.process.poll() is None, f"it ended too early:\n{self.stderr}"
            return condition()

        return until(while_alive)

    def descendants(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("OPDA_TEST_MARK") == self.mark:
                    found.append(process)
        return found


def start(folder, *words, **environment):
    # Ray's process titles would otherwise overwrite the environment that holds the mark.
    return Command([OPDA, *words], folder, SPT_NOENV="1", **environment)


def opda(folder, *words, code=0, **environment):
    with start(folder, *words, **environment) as command:
        return command.wait(code)


def in_process(capsys, *words):
    """For commands that start no Ray. Returns the exit code, stdout and stderr."""
    from opda_cli.main import main

    with patch.object(sys, "argv", ["opda", *map(str, words)]), pytest.raises(SystemExit) as exit_info:
        main()
    return exit_info.value.code or 0, *capsys.readouterr()


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def mlflow_server(folder, port, *words):
    words = [sys.executable, "-m", "mlflow", *words, "--host", "127.0.0.1", "--port", port, "--workers", 1]
    server = Command(words, folder, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", MLFLOW_MODEL_CATALOG_URI="")

    def healthy():
        with contextlib.suppress(OSError):
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=5).status == 200

    server.until(healthy)
    return server


@contextlib.contextmanager
def s3_server():
    """Moto on loopback, with a bucket named `shared`. Yields a client, and the environment that reaches it."""
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    environment = {
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
    }
    server.start()
    try:
        with patch.dict(os.environ, environment):
            client = boto3.Session().client("s3")
            client.create_bucket(Bucket="shared")
            yield client, environment
    finally:
        server.stop()


def s3_uri(client, path):
    """In the form that Ray documents for MinIO."""
    address = client.meta.endpoint_url.removeprefix("http://")
    return f"s3://shared/{path}?scheme=http&region=us-east-1&endpoint_override={address}"


def s3_files(client):
    listed = client.list_objects_v2(Bucket="shared").get("Contents", [])
    return {entry["Key"] for entry in listed if not entry["Key"].endswith("/")}


def unavailable(reason):
    """CI provides all that the tests need, so there this is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need(program):
    if not (path := shutil.which(program)):
        unavailable(f"{program} is not installed")
    return path


@contextlib.contextmanager
def browser_page():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=["--disable-gpu", "--disable-quic"])
        yield browser.new_page(viewport={"width": 1400, "height": 1000})
        browser.close()
