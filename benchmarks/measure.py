"""Timing a command, and watching the memory of its processes."""

import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Cost:
    seconds: float
    driver_megabytes: float  # peak resident memory, shared pages included
    worker_megabytes: float


def opda(*arguments: object, folder: Path | None = None) -> Cost:
    """In a new, empty folder unless one is given."""
    with tempfile.TemporaryDirectory() as empty:
        return _measure([sys.executable, "-m", "opda_cli", *map(str, arguments)], folder or Path(empty))


def module(name: str, *arguments: object) -> Cost:
    return _measure([sys.executable, "-m", name, *map(str, arguments)], ROOT)


def _measure(command: list[str], folder: Path) -> Cost:
    started, driver, worker = time.perf_counter(), 0.0, 0.0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=subprocess.STDOUT)
        while True:
            with contextlib.suppress(psutil.Error, OSError):
                driver = max(driver, _peak_megabytes(process))
                trainers = [
                    child for child in process.children(recursive=True) if "Trainable" in " ".join(child.cmdline())
                ]
                worker = max([worker, *map(_peak_megabytes, trainers)])
            with contextlib.suppress(psutil.TimeoutExpired):
                code = process.wait(0.5)
                break
        if code:
            log.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{log.read()[-3000:]}")
    return Cost(time.perf_counter() - started, driver, worker)


def _peak_megabytes(process: psutil.Process) -> float:
    """Linux's own high-water mark, which misses no peak between two looks."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), 0.0)
