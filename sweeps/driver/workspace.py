"""A driver's folder: its claims, its packs' last checkpoints, and results that the store does not have yet.

The driver holds the folder's lock while it lives. So others can tell a busy driver, whose runs they leave
alone, from a dead one, whose results they upload and whose packs they resume.
"""

import contextlib
import json
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from sweeps.driver.storage import DRIVER_ID, Storage
from sweeps.passwords import has_password, without_password
from sweeps.tracking.job import Job
from sweeps.tracking.writer import RunWriter
from trainables.errors import InputError
from trainables.results.outcome import Outcome

SPOOL_FORMAT = 1
STORAGE_FORMAT = 2
_CHECKPOINT_DAYS = 7  # how long a stopped pack waits to be resumed


@dataclass(frozen=True)
class Resumable:
    identities: tuple[str, ...]
    storage: Storage
    trial: str
    checkpoint: str  # a folder in the trial's
    saved: float


class Workspace:
    """Create it, and call its methods that look at other drivers, under the store's lock."""

    def __init__(self, state_folder: Path, storage_root: str | None) -> None:
        self.driver = uuid.uuid4().hex
        self.folder = state_folder / self.driver
        self.folder.mkdir(parents=True)
        self._alive = FileLock(self.folder / "alive")
        self._alive.acquire()
        self.storage = Storage(storage_root or str(self.folder), self.driver)
        record = {"format": STORAGE_FORMAT, "root": storage_root}
        if storage_root and "://" in storage_root and has_password(storage_root):
            record |= {"root": None, "root_without_password": without_password(storage_root)}
        _write(self.folder / "storage.json", json.dumps(record).encode())

    def claim(self, identities: Iterable[str]) -> None:
        _write(self.folder / "claims", "\n".join(identities).encode())

    def claims_of_others(self) -> set[str]:
        claims = [folder / "claims" for folder, alive in self._others() if alive]
        return {identity for path in claims if path.exists() for identity in path.read_text("utf-8", "replace").split()}

    def spool(self, job: Job, outcome: bytes, times: list[int], worker: str) -> Path:
        header = {"format": SPOOL_FORMAT, "job": asdict(job), "times": times, "worker": worker}
        header["crc32"] = zlib.crc32(outcome)
        path = self.folder / f"{job.identity}.result"
        _write(path, json.dumps(header).encode() + b"\n" + outcome)
        return path

    def note_checkpoint(self, trial: str, identities: Sequence[str], checkpoint: str) -> None:
        record = {"format": STORAGE_FORMAT, "runs": identities, "checkpoint": checkpoint}
        _write(self.folder / f"{trial}.pack", json.dumps(record).encode())

    def drop_checkpoints(self, trial: str) -> None:
        self._drop(self.folder, trial)

    def recover_dead(self, writer: RunWriter) -> list[Path]:
        """Uploads dead drivers' results, and clears up after them. Returns the results that were too damaged."""
        damaged = []
        for folder in self._dead():
            for path in list(folder.glob("*.result")):
                writer.may_exist.add(path.stem)
                try:
                    upload(path, writer)
                except _DamagedError:
                    path.unlink()
                    damaged.append(path)
            writer.kill_runs_of(folder.name)
            self._tidy(folder)
        return damaged

    def resumable(self, wanted: Collection[str]) -> list[Resumable]:
        """Dead drivers' packs of `wanted` runs only, each from its newest checkpoint. No two share a run."""
        packs = [pack for folder in self._dead() for pack in self._packs(folder)]
        free = set(wanted)
        chosen = []
        for pack in sorted(packs, key=lambda pack: pack.saved, reverse=True):
            if free.issuperset(pack.identities):
                free.difference_update(pack.identities)
                chosen.append(pack)
        return chosen

    def close(self, keep: bool, ended: Collection[str] = ()) -> None:
        """What is kept is cleared up by a later driver. No pack that holds an `ended` run will be resumed."""
        self._alive.release()
        for folder in [self.folder, *self._dead()]:
            packs = [pack for pack in self._packs(folder) if any(identity in ended for identity in pack.identities)]
            for pack in packs:
                self._drop(folder, pack.trial)
            if not keep and (packs or folder == self.folder):
                self._tidy(folder)

    def _others(self) -> Iterator[tuple[Path, bool]]:
        for folder in list(self.folder.parent.iterdir()):
            if folder != self.folder and DRIVER_ID.fullmatch(folder.name) and folder.is_dir():
                try:
                    with FileLock(folder / "alive", timeout=0):
                        alive = False
                except Timeout:
                    alive = True
                yield folder, alive

    def _dead(self) -> list[Path]:
        return [folder for folder, alive in self._others() if not alive]

    def _storage_of(self, folder: Path) -> Storage:
        """A record gives only the root. What lies below it is derived from the driver's id, and never read."""
        root = None
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            root = _recorded_root(folder, self.storage.root)
        return Storage(root or str(folder), folder.name)

    def _packs(self, folder: Path) -> Iterator[Resumable]:
        for path in list(folder.glob("*.pack")):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                record = json.loads(path.read_bytes())
                saved = path.stat().st_mtime
                if record["format"] <= STORAGE_FORMAT and time.time() - saved < _CHECKPOINT_DAYS * 86_400:
                    storage = self._storage_of(folder)
                    yield Resumable(tuple(record["runs"]), storage, path.stem, record["checkpoint"], saved)

    def _drop(self, folder: Path, trial: str) -> None:
        (folder / f"{trial}.pack").unlink(missing_ok=True)
        self._storage_of(folder).remove(trial)

    def _tidy(self, folder: Path) -> None:
        """Removes a driver's folder and checkpoints, unless something in them is still of use."""
        if not any(self._packs(folder)) and not any(folder.glob("*.result")):
            self._storage_of(folder).remove()
            shutil.rmtree(folder, ignore_errors=True)


class _DamagedError(Exception):
    """A waiting result that can never be uploaded."""


def upload(path: Path, writer: RunWriter) -> str:
    """Returns the run's id."""
    line, _, body = path.read_bytes().partition(b"\n")
    try:
        header = json.loads(line)
        if header["format"] > SPOOL_FORMAT:
            raise InputError(f"{path} was left by a newer opda. Upgrade, so that it can be uploaded.")
        if header.get("crc32", zlib.crc32(body)) != zlib.crc32(body):  # earlier releases wrote none
            raise _DamagedError(path)
        job = Job(**header["job"])
        outcome = Outcome.from_bytes(body)
        times = header["times"]
        worker = header["worker"]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        raise _DamagedError(path) from error
    run_id = writer.finish(job, outcome, times, worker)
    path.unlink()
    return run_id


def _recorded_root(folder: Path, own_root: str) -> str | None:
    """A password is never recorded. A root that needs one is known only to a command that was given it again."""
    record = folder / "storage.json"
    if not record.exists():  # the first format holds the driver's whole path
        root, ending, rest = (folder / "checkpoints").read_text("utf-8").rpartition(f"/opda-{folder.name}")
        return root if ending and not rest else None
    saved = json.loads(record.read_bytes())
    if saved["format"] > STORAGE_FORMAT:
        return None
    if saved.get("root_without_password") == without_password(own_root):
        return own_root
    return saved["root"]


def _write(path: Path, content: bytes) -> None:
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
