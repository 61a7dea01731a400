"""Which files a plug-in reads. It may list them in `DATA_FILES`; otherwise they are those that its source names."""

import ast
import glob
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from trainables.errors import InputError, listing
from trainables.plugins.bundle import DataFile, ModuleText

LIST_NAME = "DATA_FILES"
MOST_BYTES = 100 * 2**20

_FINDS_ITS_FOLDER = ("__file__", "resources", "pkgutil")
_WRITING_CALLS = {"write_text", "write_bytes", "to_csv", "save", "savetxt", "touch", "FileHandler"}
_CODE_ENDINGS = {".py", ".pyc"}


def find_data_files(sources: Iterable[ModuleText], working_folder: Path | None) -> tuple[DataFile, ...]:
    """Beside each module, and relative to `working_folder`."""
    paths: set[Path] = set()
    for source in sources:
        paths |= _paths_of(source, working_folder)
    kept = sorted(path for path in paths if path.suffix not in _CODE_ENDINGS)
    if sum(path.stat().st_size for path in kept) > MOST_BYTES:
        raise InputError(
            f"The plug-in's data files ({listing(kept)}) exceed the {MOST_BYTES // 2**20} MB that can travel with it. "
            f"List those that should in its module, as in {LIST_NAME} = [], and put the rest on every node."
        )
    return tuple(map(DataFile.read, kept))


def _paths_of(source: ModuleText, working_folder: Path | None) -> set[Path]:
    tree, folder = ast.parse(source.text), Path(source.path).parent
    if (listed := _listed_patterns(tree, source.path)) is not None:
        return {path for pattern in listed for path in _listed_files(folder, pattern, source.path)}
    patterns = set(_named_patterns(tree))
    paths = set()
    if any(word in source.text for word in _FINDS_ITS_FOLDER):
        paths |= _named_files(folder, patterns)
    if working_folder:
        paths |= {path for pattern in patterns for path in _matches(working_folder, pattern) if path.is_file()}
    return paths


def _listed_patterns(tree: ast.Module, module_path: str) -> list[str] | None:
    for statement in tree.body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value and LIST_NAME in _targets(statement):
            with suppress(ValueError):
                patterns = ast.literal_eval(statement.value)
                if isinstance(patterns, list | tuple) and all(isinstance(each, str) for each in patterns):
                    return list(patterns)
            raise InputError(f'{LIST_NAME} in {module_path} must be a plain list of paths, such as ["tables/*.csv"].')
    return None


def _listed_files(folder: Path, pattern: str, module_path: str) -> list[Path]:
    files = [file for path in _matches(folder, pattern) for file in _files_in(path)]
    if not files:
        raise InputError(f"{LIST_NAME} in {module_path} lists '{pattern}', and no file beside that module fits it.")
    return files


def _named_patterns(tree: ast.Module) -> Iterator[str]:
    """Each string that could be a relative path. The fields of an f-string stand for any text."""
    skipped = _nodes_that_name_outputs(tree)
    for node in ast.walk(tree):
        if node in skipped:
            continue
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            text = node.value
        elif isinstance(node, ast.JoinedStr):
            text = "".join(str(part.value) if isinstance(part, ast.Constant) else "*" for part in node.values)
        else:
            continue
        path = PurePosixPath(text.lstrip("*/") if text.startswith("*/") else text)  # as in f"{HERE}/table.csv"
        names_something = any(character.isalnum() for character in str(path.with_suffix("") if path.stem else ""))
        if names_something and len(text) < 200 and text.isprintable() and not path.is_absolute():
            yield str(path)


def _nodes_that_name_outputs(tree: ast.Module) -> set[ast.AST]:
    """A log that the plug-in writes is no data. As data it would give every run a new identity."""
    nodes: set[ast.AST] = set()
    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and _writes(call):
            nodes.update(ast.walk(call.func), *map(ast.walk, call.args[:1]))
    variables = {node.id for node in nodes if isinstance(node, ast.Name)}
    for statement in ast.walk(tree):
        if isinstance(statement, ast.Assign | ast.AnnAssign) and variables & _targets(statement):
            nodes.update(ast.walk(statement))
    return nodes


def _writes(call: ast.Call) -> bool:
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
    if name != "open":
        return name in _WRITING_CALLS
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    modes = [str(each.value) for each in arguments if isinstance(each, ast.Constant)]
    return any(mode.strip("bt+") in ("w", "a", "x") for mode in modes)


def _targets(statement: ast.Assign | ast.AnnAssign) -> set[str]:
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return {target.id for target in targets if isinstance(target, ast.Name)}


def _named_files(folder: Path, patterns: set[str]) -> set[Path]:
    """Of a named folder, the files that are named too, as in `HERE / "tables" / "a.csv"`, or else all of them."""
    files = set()
    for path in {path for pattern in patterns for path in _matches(folder, pattern)}:
        inside = _files_in(path)
        named = [file for file in inside if any(fnmatchcase(file.name, PurePosixPath(each).name) for each in patterns)]
        files.update(named or inside)
    return files


def _matches(folder: Path, pattern: str) -> list[Path]:
    only_stars = "*".join(map(glob.escape, pattern.split("*")))
    return [Path(os.path.normpath(folder / name)) for name in glob.glob(only_stars, root_dir=folder)]


def _files_in(path: Path) -> list[Path]:
    return [path] if path.is_file() else [inner for inner in path.rglob("*") if inner.is_file()]
