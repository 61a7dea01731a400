"""From what a user names to a plug-in's class, by way of its source files."""

import ast
import inspect
import sys
from collections.abc import Collection
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path
from typing import Any

from trainables.errors import InputError, unknown_name
from trainables.plugins.bundle import ModuleText, Plugin, digest_of
from trainables.plugins.data_files import find_data_files
from trainables.plugins.importing import Origin, load

_OURS = ("opda_cli", "trainables", "sweeps", "analysis")
_FILE_MODULE = "opda_plugin"  # the module's name for a plug-in that is named by its file


def resolve(given: Any, kind: str, base: type | None, built_in: Collection[str]) -> Origin:
    """`given` is a class, a `Plugin`, `FILE.py:Name`, `module:Name` or an entry point's name.

    With no `base` class to derive from, a function will do too.
    """
    if isinstance(given, Origin):
        return given
    if isinstance(given, Plugin):
        origin = load(given)
    elif _is_class_or_function(given):
        origin = _origin_of_class(given)
    elif callable(given):
        raise InputError(f"Give the {kind} as a class or a function, and not as a {type(given).__name__} object.")
    else:
        origin = load(_find(str(given), kind, built_in))
    if base and not (isinstance(origin.implementation, type) and issubclass(origin.implementation, base)):
        raise InputError(f"The {kind} '{origin.name}' must be a subclass of opda_cli.{base.__name__}.")
    if not _is_class_or_function(origin.implementation):
        raise InputError(f"The {kind} '{origin.name}' must be a class or a function.")
    if origin.name in built_in:
        raise InputError(f"'{origin.name}' is the name of a built-in {kind}. Give your class another name.")
    return origin


def installed(kind: str) -> dict[str, str]:
    group = "opda.penalties" if kind == "penalty" else f"opda.{kind}s"
    return {point.name: point.value for point in entry_points(group=group)}


def _is_class_or_function(given: Any) -> bool:
    return inspect.isclass(given) or inspect.isfunction(given)


def _origin_of_class(given: Any) -> Origin:
    text = given.__qualname__
    with suppress(OSError, TypeError):
        text = inspect.getsource(given)
    return Origin(given.__name__, given, digest_of([text]), None)


def _find(text: str, kind: str, built_in: Collection[str]) -> Plugin:
    points = installed(kind)
    place, _, attribute = points.get(text, text).rpartition(":")
    if not place:
        raise unknown_name(kind, text, [*built_in, *points, "FILE.py:Name"])
    if place.endswith(".py"):
        module = _FILE_MODULE
        path = Path(place).expanduser().resolve()
        root = path.parent
        if not path.is_file():
            raise InputError(f"There is no file at {place}. Name the {kind} as FILE.py:Name.")
    else:
        module = place
        path, root = _locate_module(module, kind)
    sources = _gather(module, path, root)
    working_folder = None if _holds_installed_packages(root) else Path.cwd()
    data_files = find_data_files(sources, working_folder)
    reads_from_there = working_folder and any(Path(file.path).is_relative_to(working_folder) for file in data_files)
    return Plugin(
        name=text if text in points else attribute,
        module=module,
        attribute=attribute,
        sources=sources,
        data_files=data_files,
        working_folder=str(working_folder) if reads_from_there else None,
    )


def _locate_module(module: str, kind: str) -> tuple[Path, Path]:
    """Its file, and the folder that holds its top package. Nothing is imported."""
    top = module.partition(".")[0]
    PathFinder.invalidate_caches()
    spec = PathFinder.find_spec(top, [*sys.path, str(Path.cwd())])
    if not spec and top.isidentifier():
        spec = find_spec(top)  # an editable install has a finder of its own
    home = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    if home and (path := _source_file(module, Path(home).parent)):
        return path, Path(home).parent
    raise InputError(f"There is no Python module '{module}'. Install it, or name the {kind} as FILE.py:Name.")


def _holds_installed_packages(folder: Path) -> bool:
    return folder.name in ("site-packages", "dist-packages")


def _gather(module: str, path: Path, root: Path) -> tuple[ModuleText, ...]:
    """The neighbours of an installed package are other people's libraries, which stay out."""
    only = module.partition(".")[0] if _holds_installed_packages(root) else None
    sources: dict[str, ModuleText] = {}
    waiting = [(module, path)]
    while waiting:
        name, path = waiting.pop()
        try:
            text = decode_source(path.read_bytes())
            tree = ast.parse(text, path)
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{path} is not valid Python: {error}.") from None
        sources[name] = ModuleText(name, str(path), text)
        parent = name.rpartition(".")[0]
        package = name if path.stem == "__init__" else parent
        for other in {parent, *_imports(tree, package)} - {"", *sources}:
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
