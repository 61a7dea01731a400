"""Other people's controllers and backbones: finding one by name, and carrying its source to a worker."""

import ast
import hashlib
import inspect
import sys
import traceback
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import entry_points
from importlib.util import decode_source, find_spec, resolve_name, spec_from_loader
from pathlib import Path
from typing import Any

from trainables.errors import InputError, unknown_name

_OURS = ("opda_cli", "trainables", "sweeps", "analysis")


@dataclass(frozen=True)
class Plugin:
    """A class, with the source of its module and of the neighbouring modules that this imports."""

    name: str
    module: str
    attribute: str
    sources: tuple[tuple[str, str, str], ...]  # each module's name, path and text


@dataclass(frozen=True)
class Origin:
    """What a plug-in's settings know of it."""

    name: str
    implementation: type
    digest: str
    plugin: Plugin | None  # None for a class that was handed over in Python


def resolve(given: Any, kind: str, base: type, built_in: Iterable[str]) -> Origin:
    """`given` is a class, a `Plugin`, `FILE.py:Name`, `module:Name` or an entry point's name."""
    if isinstance(given, type):
        text = given.__qualname__
        with suppress(OSError, TypeError):
            text = inspect.getsource(given)
        origin = Origin(given.__name__, given, _digest([text]), None)
    else:
        origin = _load(given if isinstance(given, Plugin) else _find(str(given), kind, built_in))
    if not (isinstance(origin.implementation, type) and issubclass(origin.implementation, base)):
        raise InputError(f"The {kind} '{origin.name}' must be a subclass of opda_cli.{base.__name__}.")
    if origin.name in built_in:
        raise InputError(f"'{origin.name}' is the name of a built-in {kind}. Give your class another name.")
    return origin


def installed(kind: str) -> dict[str, str]:
    return {point.name: point.value for point in entry_points(group=f"opda.{kind}s")}


def own_traceback(error: BaseException) -> str:
    """An error's traceback from the first frame that is not ours."""
    frames, ours = error.__traceback__, str(Path(__file__).parent)
    while frames and frames.tb_next and frames.tb_frame.f_code.co_filename.startswith((ours, "<frozen")):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


def _find(text: str, kind: str, built_in: Iterable[str]) -> Plugin:
    points = installed(kind)
    place, _, attribute = points.get(text, text).rpartition(":")
    if not place:
        raise unknown_name(kind, text, [*built_in, *points, "FILE.py:Name"])
    if place.endswith(".py"):
        path = Path(place).expanduser().resolve()
        if not path.is_file():
            raise InputError(f"There is no file at {place}. Name the {kind} as FILE.py:Name.")
        module, root = "opda_plugin", path.parent
    else:
        module, top = place, place.partition(".")[0]
        PathFinder.invalidate_caches()
        spec = PathFinder.find_spec(top, [*sys.path, str(Path.cwd())])
        spec = spec or (find_spec(top) if top.isidentifier() else None)  # an editable install has a finder of its own
        home = [*(spec.submodule_search_locations or ()), spec.origin][0] if spec else None
        if not home or not (found := _source_file(module, root := Path(home).parent)):
            raise InputError(f"There is no Python module '{place}'. Install it, or name the {kind} as FILE.py:Name.")
        path = found
    return Plugin(text if text in points else attribute, module, attribute, _gather(module, path, root))


def _gather(module: str, path: Path, root: Path) -> tuple[tuple[str, str, str], ...]:
    """The neighbours of an installed package are other people's libraries, which stay out."""
    only = module.partition(".")[0] if root.name in ("site-packages", "dist-packages") else None
    sources: dict[str, tuple[str, str, str]] = {}
    waiting = [(module, path)]
    while waiting:
        name, path = waiting.pop()
        try:
            text = decode_source(path.read_bytes())
            tree = ast.parse(text, path)
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{path} is not valid Python: {error}.") from None
        sources[name] = (name, str(path), text)
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        for other in {name.rpartition(".")[0], *_imports(tree, package)} - {"", *sources}:
            top = other.partition(".")[0]
            if top not in _OURS and only in (None, top) and (found := _source_file(other, root)):
                waiting.append((other, found))
    return tuple(sorted(sources.values()))


def _imports(tree: ast.AST, package: str) -> set[str]:
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    return names


def _source_file(module: str, root: Path) -> Path | None:
    stem = root.joinpath(*module.split("."))
    return next((path for path in (stem / "__init__.py", Path(f"{stem}.py")) if path.is_file()), None)


class _Importer(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Imports from the carried text, so that what runs is what was hashed, here and on any worker."""

    def __init__(self, plugin: Plugin) -> None:
        self.paths = {name: path for name, path, _ in plugin.sources}
        self.texts = {path: text for _, path, text in plugin.sources}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in self.paths:
            return spec_from_loader(name, self)
        is_bare_folder = name not in sys.modules and any(other.startswith(f"{name}.") for other in self.paths)
        return ModuleSpec(name, None, is_package=True) if is_bare_folder else None

    def get_filename(self, name: str | None = None) -> str:
        return self.paths[str(name)]

    def get_data(self, path: str) -> bytes:
        return self.texts[path].encode("utf-8")


@cache
def _load(plugin: Plugin) -> Origin:
    importer = _Importer(plugin)
    sys.meta_path.insert(0, importer)
    earlier = {name: sys.modules.pop(name) for name in importer.paths if name in sys.modules}
    try:
        module = import_module(plugin.module)
    except (Exception, SystemExit) as error:
        raise InputError(f"Importing '{plugin.name}' failed, in its own code:\n{own_traceback(error)}") from None
    finally:
        sys.modules.update(earlier)
        sys.meta_path.remove(importer)
        sys.meta_path.append(importer)  # last, for imports inside functions that nothing else can serve
    if not hasattr(module, plugin.attribute):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        raise unknown_name(f"class in {importer.paths[plugin.module]}:", plugin.attribute, classes)
    digest = _digest([plugin.attribute, *(text for _, _, text in plugin.sources)])
    return Origin(plugin.name, getattr(module, plugin.attribute), digest, plugin)


def _digest(texts: list[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]
