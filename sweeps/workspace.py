"""A driver's folder: the runs that it has claimed, and results that the store does not have yet.

The driver holds the folder's lock while it lives. So others can tell a busy driver, whose runs they leave
alone, from a dead one, whose results they upload.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock, Timeout

from sweeps.job import Job
from sweeps.storage import DRIVER_ID, Storage
from sweeps.writer import RunWriter
from trainables.errors import InputError
from trainables.judging.outcome import Outcome

SPOOL_FORMAT = 1
STORAGE_FORMAT = 2


class Workspace:
    """Create it, and call its methods that look at other drivers, under the store's lock."""

    def __init__(self, state_folder: Path, storage_root: str | None) -> None:
        self.driver = uuid.uuid4().hex
        self.folder = state_folder / self.driver
        self.folder.mkdir(parents=True)
        self._alive = FileLock(self.folder / "alive")
        self._alive.acquire()
        self.storage = Storage(storage_root or str(self.folder), self.driver)
        self.storage_path, self.storage_name = self.storage.root, self.storage.name
        _write(self.folder / "storage.json", json.dumps({"format": STORAGE_FORMAT, "root": storage_root}).encode())

    def claim(self, identities: Iterable[str]) -> None:
        _write(self.folder / "claims", "\n".join(identities).encode())

    def claims_of_others(self) -> set[str]:
        claims = [folder / "claims" for folder, alive in self._others() if alive]
        return {identity for path in claims if path.exists() for identity in path.read_text("utf-8").split()}

    def spool(self, job: Job, outcome: bytes, times: list[int], worker: str) -> Path:
        header = {"format": SPOOL_FORMAT, "job": asdict(job), "times": times, "worker": worker}
        path = self.folder / f"{job.identity}.result"
        _write(path, json.dumps(header).encode() + b"\n" + outcome)
        return path

    def recover_dead(self, writer: RunWriter) -> None:
        for folder, alive in self._others():
            if not alive:
                for path in folder.glob("*.result"):
                    writer.may_exist.add(path.stem)
                    upload(path, writer)
                writer.kill_runs_of(folder.name)
                _remove(folder)

    def close(self, keep: bool) -> None:
        """A folder that is kept is cleared up by the next driver."""
        self._alive.release()
        if not keep:
            _remove(self.folder)

    def _others(self) -> Iterator[tuple[Path, bool]]:
        for folder in list(self.folder.parent.iterdir()):
            if folder != self.folder and DRIVER_ID.fullmatch(folder.name) and folder.is_dir():
                try:
                    with FileLock(folder / "alive", timeout=0):
                        alive = False
                except Timeout:
                    alive = True
                yield folder, alive


def upload(path: Path, writer: RunWriter) -> str:
    line, _, outcome = path.read_bytes().partition(b"\n")
    header = json.loads(line)
    if header["format"] > SPOOL_FORMAT:
        raise InputError(f"{path} was left by a newer opda. Upgrade, so that it can be uploaded.")
    run_id = writer.finish(Job(**header["job"]), Outcome.from_bytes(outcome), header["times"], header["worker"])
    path.unlink()
    return run_id


def _storage_of(folder: Path) -> Storage:
    """A record gives only the root. What lies below it is derived from the driver's id, and never read."""
    root, record, first_format = None, folder / "storage.json", folder / "checkpoints"
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if not record.exists():
            root, ending, rest = first_format.read_text("utf-8").rpartition(f"/opda-{folder.name}")
            root = root if ending and not rest else None
        elif (saved := json.loads(record.read_bytes()))["format"] <= STORAGE_FORMAT:
            root = saved["root"]
    return Storage(root or str(folder), folder.name)


def _remove(folder: Path) -> None:
    _storage_of(folder).remove()
    shutil.rmtree(folder, ignore_errors=True)


def _write(path: Path, content: bytes) -> None:
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
