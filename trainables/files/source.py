"""A file's bytes, unpacked if it is compressed. Kinds of file are told apart by their content."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from trainables.errors import InputError, listing
from trainables.files.drafts import clear_drafts, draft_ending
from trainables.files.options import MAX_BYTES, MAX_LINE
from trainables.files.streams import every_stream

Step = Callable[[IO[bytes], ExitStack], Any]  # from packed bytes to the bytes inside; the stack closes what it opens

_BLOCK_BYTES = 2**20
_MOST_LAYERS = 3
_COMPRESSIONS: dict[str, tuple[bytes, Step]] = {
    "gzip": (rb"\x1f\x8b", lambda file, _: gzip.GzipFile(fileobj=file)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", lambda file, _: every_stream(file, bz2.BZ2Decompressor)),
    "xz": (rb"\xfd7zXZ\x00", lambda file, _: every_stream(file, lzma.LZMADecompressor)),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda file, _: _zstd(file)),
}
_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_TABLE_ENDINGS = {".csv", ".tsv", ".parquet", ".xlsx", ".xls", ".xlsb", ".xlsm", ".ods", ".gz"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml"}
ZIP_MARK = b"PK\x03\x04"


@dataclass(frozen=True)
class InputFile:
    """It can be opened as often as needed, each time from the start."""

    path: Path
    steps: tuple[Step, ...] = ()
    packing: tuple[str, ...] = ()  # each step, in words
    copy: IO[bytes] | None = None  # a temporary file that stands in for the path, and lasts as long as this does

    def __str__(self) -> str:
        return str(self.path)

    @property
    def location(self) -> Path:
        return Path(self.copy.name) if self.copy else self.path

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            file = stack.enter_context(self.location.open("rb"))
            try:
                for step in self.steps:
                    file = stack.enter_context(step(file, stack))
                yield file
            except _UNPACKING_ERRORS as error:
                if not self.steps:
                    raise
                raise InputError(f"{self} cannot be unpacked ({error}). Fetch or pack it again.") from None

    def head(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(size)

    def blocks(self) -> Iterator[bytes]:
        """They stop at an endless line, so that no pass over the file has to reach its end."""
        without_line_end = 0
        with self.open() as file:
            while block := file.read(_BLOCK_BYTES):
                without_line_end = 0 if b"\n" in block or b"\r" in block else without_line_end + len(block)
                if without_line_end >= MAX_LINE:
                    raise endless_line(self)
                yield block

    def unpacked(self) -> "InputFile":
        """As a plain file, for the formats that are not read from start to end."""
        return self._copied() if self.steps else self

    def refuse_if_huge(self) -> None:
        """A packed file is measured by unpacking it, as the size that it states may be wrong."""
        if not self.steps:
            _check_size(self, self.location.stat().st_size, packed=False)
            return
        for _ in self._limited_blocks():
            pass

    def _copied(self) -> "InputFile":
        copy = tempfile.NamedTemporaryFile(prefix=".", suffix=draft_ending())  # noqa: SIM115 (it goes with the source)
        copy.writelines(self._limited_blocks())
        copy.flush()
        return replace(self, steps=(), copy=copy)

    def _limited_blocks(self) -> Iterator[bytes]:
        size = 0
        for block in self.blocks():
            size += len(block)
            _check_size(self, size, packed=bool(self.steps))
            yield block

    def _inside(self, step: Step, words: str) -> "InputFile":
        return replace(self, steps=(*self.steps, step), packing=(*self.packing, words))


def open_source(path: Path) -> InputFile:
    if not (path.is_file() or path.is_fifo()):
        raise InputError(f"There is no file at {path}. Check the path.")
    clear_drafts()
    source = InputFile(path)
    if path.is_fifo():  # a pipe can be read only once
        source = source._copied()
    for _ in range(_MOST_LAYERS + 1):
        inner = _one_layer_in(source)
        if inner is None:
            return source
        source = inner
    raise InputError(f"{path} is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def endless_line(source: InputFile) -> InputError:
    return InputError(f"{source} has a line that is far too long for a table. Save it with one line for each row.")


def _check_size(source: InputFile, size: int, packed: bool) -> None:
    if size > MAX_BYTES:
        state = ", once unpacked" if packed else ""
        raise InputError(f"{source} is larger than the limit of {MAX_BYTES // 2**30} GiB{state}. Use a sample of it.")


def _one_layer_in(source: InputFile) -> InputFile | None:
    head = source.head(512)
    for name, (mark, step) in _COMPRESSIONS.items():
        if re.match(mark, head):
            return source._inside(step, name)
    if head[257:263] in (b"ustar\0", b"ustar "):
        return _tar_member(source.unpacked())
    if head.startswith(ZIP_MARK):
        return _zip_member(source.unpacked())
    return None


def _zstd(file: IO[bytes]) -> IO[bytes]:
    return io.BufferedReader(pa.CompressedInputStream(file, "zstd"))


def _zip_member(source: InputFile) -> InputFile | None:
    """None for a workbook, which is a zip file too."""
    try:
        with zipfile.ZipFile(source.location) as archive:
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
            if _WORKBOOK_PARTS & set(names):
                _check_size(source, sum(member.file_size for member in archive.infolist()), packed=True)
                return None
            name = _only_table(source, names)
            archive.open(name).close()
    except zipfile.BadZipFile as error:
        raise InputError(f"{source} is not a readable workbook or zip file ({error}). Save it again.") from None
    except RuntimeError:  # a password, or a method that Python lacks
        raise InputError(f"{source} is encrypted, or packed by an unusual method. Unpack it first.") from None
    return source._inside(lambda file, stack: stack.enter_context(zipfile.ZipFile(file)).open(name), f"zip: {name}")


def _tar_member(source: InputFile) -> InputFile:
    try:
        with tarfile.TarFile(source.location) as archive:
            name = _only_table(source, [member.name for member in archive if member.isfile()])
    except tarfile.TarError as error:
        raise InputError(f"{source} cannot be unpacked ({error}). Fetch or pack it again.") from None
    return source._inside(
        lambda file, stack: stack.enter_context(tarfile.TarFile(fileobj=file)).extractfile(name), f"tar: {name}"
    )


def _only_table(source: InputFile, names: list[str]) -> str:
    """An archive may also hold a read-me, and what an operating system hides in it."""
    visible = [name for name in names if not re.search(r"(^|/)(\.[^./]|__MACOSX/)", name)]
    tables = [name for name in visible if PurePosixPath(name).suffix.lower() in _TABLE_ENDINGS] or visible
    if len(tables) != 1:
        found = f"several files: {listing(tables)}" if tables else "no file"
        raise InputError(f"{source} holds {found}. Unpack it, and name the table to read.")
    return tables[0]
