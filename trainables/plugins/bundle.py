"""A plug-in with all the files that it needs, in a form that travels to a worker."""

import base64
import hashlib
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple


class ModuleText(NamedTuple):
    module: str
    path: str
    text: str


class DataFile(NamedTuple):
    path: str
    encoded: str  # base64, since a plug-in travels as JSON

    @classmethod
    def read(cls, path: Path) -> "DataFile":
        return cls(str(path), base64.b64encode(path.read_bytes()).decode())

    @property
    def content(self) -> bytes:
        return base64.b64decode(self.encoded)


@dataclass(frozen=True)
class Plugin:
    """A class, with the source of its module, the neighbouring modules that this imports, and their data files."""

    name: str
    module: str
    attribute: str
    sources: tuple[ModuleText, ...]
    data_files: tuple[DataFile, ...] = ()
    working_folder: str | None = None  # the user's, if the plug-in may open a data file relative to it

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Plugin":
        return cls(
            name=saved["name"],
            module=saved["module"],
            attribute=saved["attribute"],
            sources=tuple(map(ModuleText._make, saved["sources"])),
            data_files=tuple(map(DataFile._make, saved.get("data_files", ()))),
            working_folder=saved.get("working_folder"),
        )

    @property
    def digest(self) -> str:
        """Of the contents alone, so that moving a plug-in keeps its runs."""
        texts = [source.text for source in self.sources]
        data = [file.encoded for file in self.data_files]
        return digest_of([self.attribute, *texts, *data])

    def local_path(self, path: str) -> Path:
        """Where this machine has the file or folder that the user's machine has at `path`."""
        copies = _copy_if_absent(self)
        return _below(copies, path) if copies else Path(path)


def digest_of(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]


@cache
def _copy_if_absent(plugin: Plugin) -> Path | None:
    """The folder with copies of its files. None where it needs no data, or its data is in place and unchanged."""
    if all(Path(file.path).is_file() and Path(file.path).read_bytes() == file.content for file in plugin.data_files):
        return None
    root = Path(_scratch_folder().name)
    contents = {file.path: file.content for file in plugin.data_files}
    contents |= {source.path: source.text.encode() for source in plugin.sources}
    for path, content in contents.items():
        copy = _below(root, path)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)
    return root


@cache  # which keeps the folder for as long as this process lives
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="opda-plugins-")


def _below(root: Path, absolute: str) -> Path:
    return root.joinpath(*Path(absolute).parts[1:])
