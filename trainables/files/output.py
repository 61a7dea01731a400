"""Writing a file whole or not at all."""

import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from trainables.errors import InputError
from trainables.files.drafts import clear_drafts, draft_ending, draft_folder

_STDOUT = 1
_MOST_LINKS = 40


@contextmanager
def replacing(path: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yields a draft, which takes the place of `path` if the block succeeds.

    What cannot be replaced, such as /dev/stdout or a pipe, gets the draft's content after what it already holds.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    _refuse_an_input(path, inputs)
    is_stream = _descriptor(path) is not None or (path.exists() and not path.is_file())
    with _appended(path) if is_stream else _swapped_in(path) as draft:
        yield draft


def is_stdout(path: Path) -> bool:
    """Whether data that is written here would mix with what is printed."""
    return _descriptor(path) == _STDOUT


def keep_permissions(earlier: Path, draft: Path) -> None:
    """Give a draft the mode, owner and access list of the file that it will replace, if there is one."""
    if not earlier.is_file():
        return
    was = earlier.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, was.st_gid), (was.st_uid, -1)):
            with suppress(OSError):  # only some users may give a file away
                os.chown(draft, owner, group)
    with suppress(OSError):  # some file systems have no modes
        shutil.copystat(earlier, draft)
        os.utime(draft)
        if draft.stat().st_gid != was.st_gid:  # what one group could do must not pass to another
            draft.chmod(stat.S_IMODE(was.st_mode) & ~stat.S_IRWXG)


def _refuse_an_input(path: Path, inputs: Sequence[Path]) -> None:
    for given in inputs:
        if path.is_file() and given.exists() and path.samefile(given):
            raise InputError(f"{path} is also an input, and would be lost. Write to another file.")
        if given.is_dir() and path.resolve().is_relative_to(given.resolve()):
            raise InputError(f"{path} lies in the input {given}, and would become a part of it. Write elsewhere.")


def _descriptor(path: Path) -> int | None:
    """The open file that a path such as /dev/stdout stands for. Opening that anew would truncate it."""
    if str(path) == "-":
        return _STDOUT
    with suppress(OSError):
        if os.path.samestat(path.stat(), os.fstat(_STDOUT)) and not path.is_char_device():
            return _STDOUT
    for _ in range(_MOST_LINKS):
        path = path.parent.resolve() / path.name
        if numbered := re.fullmatch(rf"/(?:dev|proc/{os.getpid()})/fd/(\d+)", path.as_posix()):
            return int(numbered[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def _appended(path: Path) -> Iterator[Path]:
    with draft_folder() as scratch:
        draft = scratch / "draft"
        draft.touch()
        yield draft
        sys.stdout.flush()
        descriptor = _descriptor(path)
        target = path if descriptor is None else os.dup(descriptor)
        with draft.open("rb") as content, open(target, "wb") as stream:
            shutil.copyfileobj(content, stream)


@contextmanager
def _swapped_in(path: Path) -> Iterator[Path]:
    final = path.resolve()
    draft = final.with_name(f".{final.name[:100]}{draft_ending()}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        clear_drafts(final.parent)
        draft.touch(0o600 if final.exists() else 0o666)  # the file that it replaces may be private
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to.") from None
    try:
        yield draft
        keep_permissions(final, draft)
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)


def require_ours(path: Path, mark: bytes, what: str) -> None:
    """A file that is already there may be replaced only if its start holds the mark of an earlier one."""
    if path.is_file() and path.stat().st_size and _descriptor(path) is None:
        with path.open("rb") as file:
            if mark not in file.read(1024):
                raise InputError(f"{path} is not an earlier {what}, and would be lost. Move it, or write elsewhere.")


def require_writable(folder: Path) -> None:
    """Raises OSError unless a file can be made in `folder`, or in the nearest folder above it that exists."""
    place = folder.resolve()
    tempfile.TemporaryFile(dir=next(each for each in (place, *place.parents) if each.exists())).close()
