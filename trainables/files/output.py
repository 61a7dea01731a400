"""Writing a file whole or not at all."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from trainables.errors import InputError


@contextmanager
def replacing(path: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yields a draft, which takes the place of `path` if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path} is also an input, and would be lost. Write to another file.")
    if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
        yield path
        return
    final = path.resolve()
    draft = final.with_name(f".{final.name}.{os.getpid()}.partial")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to.") from None
    try:
        yield draft
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)


def require_ours(path: Path, mark: bytes, what: str) -> None:
    """A file that is already there may be replaced only if its start holds the mark of an earlier one."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if mark not in file.read(1024):
                raise InputError(f"{path} is not an earlier {what}, and would be lost. Move it, or write elsewhere.")


def require_writable(folder: Path) -> None:
    """Raises OSError unless a file can be made in `folder`, or in the nearest folder above it that exists."""
    place = folder.resolve()
    tempfile.TemporaryFile(dir=next(each for each in (place, *place.parents) if each.exists())).close()
