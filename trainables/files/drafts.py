"""Files and folders that last only as long as a command. If it is killed, the next command clears them."""

import os
import platform
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# A folder may be shared with other machines, whose processes cannot be seen from here.
_MARK = f".opda-{zlib.crc32(os.fsencode(platform.node())):08x}-"
_ENDING = re.compile(rf"{re.escape(_MARK)}(?P<process>\d{{1,9}})\.partial$")


def draft_ending() -> str:
    """Of a hidden name. It says which process the draft belongs to."""
    return f"{_MARK}{os.getpid()}.partial"


@contextmanager
def draft_folder(parent: Path | None = None) -> Iterator[Path]:
    """By default in the system's temporary folder."""
    clear_drafts(parent)
    with tempfile.TemporaryDirectory(draft_ending(), ".", parent) as name:
        yield Path(name)


def clear_drafts(folder: Path | None = None) -> None:
    """Remove those whose process is gone, by default from the system's temporary folder."""
    for path in list((folder or Path(tempfile.gettempdir())).glob(".*.partial")):
        ending = _ENDING.search(path.name)
        if ending and not psutil.pid_exists(int(ending["process"])):
            with suppress(OSError):  # it is another user's, or another command was quicker
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()
