"""`opda ui`."""

import os
import socket
import subprocess
import sys
import threading
import time
import webbrowser
from collections import deque
from contextlib import suppress
from http.client import HTTPConnection
from typing import Annotated

import psutil
import typer

from opda_cli import options as opt
from opda_cli.console import note, say, set_verbosity
from opda_cli.typed import warn_if_typed
from sweeps.passwords import hide_password_of
from sweeps.tracking import Experiment
from trainables.errors import InputError

_HOST = "127.0.0.1"
_LINES_QUOTED = 6


def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="The port, on loopback.")] = 5000,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
    tracking_uri: opt.TrackingUri = None,
    experiment: opt.Experiment = None,
    verbose: opt.Verbose = False,
) -> None:
    """Open the MLflow UI on the tracked runs."""
    set_verbosity(verbose)
    tracked = Experiment.at(tracking_uri, experiment)
    tracked.require_runs()
    location = tracked.location
    if location.is_managed:
        warn_if_typed(["--port"], "a managed store shows its own UI")
        say(f"The runs are in {tracked}. Open them in that service's own UI.")
    elif location.is_server:
        warn_if_typed(["--port"], "the tracking server shows its own UI")
        _announce(str(location).rstrip("/"), tracked.prepare_page(), tracked.figures_page(), browser)
    else:
        _serve(tracked, port, browser, verbose)


def _serve(tracked: Experiment, port: int, browser: bool, verbose: bool) -> None:
    uri = tracked.location.client_uri
    if _listening(port):
        raise InputError(f"Port {port} is in use. Choose another with --port.")
    server = _start_server(uri, port)
    last_lines: deque[str] = deque(maxlen=_LINES_QUOTED)

    def read_log() -> None:
        for line in server.stdout or ():
            last_lines.append(hide_password_of(uri, line.rstrip()))
            if verbose:
                note(last_lines[-1])

    reader = threading.Thread(target=read_log, daemon=True)
    reader.start()
    try:
        page = tracked.prepare_page()  # while the server starts
        while server.poll() is None and not _answers(port):
            time.sleep(0.2)
        if server.poll() is None:
            _announce(f"http://{_HOST}:{port}", page, tracked.figures_page(), browser)
            say("Press Ctrl-C to stop.")
        while server.poll() is None:
            time.sleep(0.2)  # once MLflow's libraries are loaded, Ctrl-C no longer ends a plain wait
        if server.returncode:
            reader.join(timeout=2)
            raise InputError(
                "\n".join(["The MLflow server stopped:", *last_lines, "Repeat with --verbose to see more."])
            )
    finally:
        if server.poll() is None:
            _end_with_children(server.pid)
            server.wait()


def _start_server(uri: str, port: int) -> subprocess.Popen[str]:
    options = ["--host", _HOST, "--port", str(port), "--workers", "1"]
    environment = {
        **os.environ,
        "MLFLOW_BACKEND_STORE_URI": uri,  # not an argument, which other users could read
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_MODEL_CATALOG_URI": "",  # or the server would fetch a list of language models
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "mlflow", "server", *options],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    )


def _end_with_children(pid: int) -> None:
    """The server's web workers are processes of their own, and Windows has no process groups."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for process in (*parent.children(recursive=True), parent):
            with suppress(psutil.NoSuchProcess):
                process.terminate()


def _announce(server: str, page: str, figures_page: str | None, browser: bool) -> None:
    say(f"The MLflow UI is at {server}{page}")
    if figures_page:
        say(f"The newest sweep's figures are at {server}{figures_page}")
    if browser and sys.stdout.isatty():
        webbrowser.open(server + page)


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def _answers(port: int) -> bool:
    try:
        connection = HTTPConnection(_HOST, port, timeout=30)
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
