"""A user's own sweep, from a TOML file."""

import os
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from sweeps.planning.grids import Grid
from trainables.config import controllers_with, flatten
from trainables.controllers import BUILT_IN
from trainables.data.builtin import DATASETS
from trainables.data.roles import Roles
from trainables.errors import InputError, unknown_name
from trainables.files.options import FileOptions
from trainables.settings import number

_EDITORS_MARKS = str.maketrans("“”„‘’\u00a0\u202f\u3000−", '"""\'\'   -', "\ufeff\u200b\x1a")
_KEYS = ("datasets", "seeds", "set", "grid", "tables")
# A table's keys are the flags that describe a file, with underscores.
_ROLES = {"label" if spec.name == "labels" else spec.name: spec for spec in fields(Roles)}
_FILE_OPTIONS = [spec.name for spec in fields(FileOptions)]
_TABLE_KEYS = ("data", *_ROLES, *_FILE_OPTIONS)


@dataclass(frozen=True)
class OwnTable:
    path: Path
    roles: Roles
    options: FileOptions


@dataclass(frozen=True)
class GridFile:
    grids: list[Grid]
    datasets: list[str]  # the built-in ones, and then all of `tables`
    tables: dict[str, OwnTable]
    seeds: range | list[int] | None
    settings: dict[str, object]


def read_grid_file(path: Path) -> GridFile:
    # These bring pandas, which --help does without.
    from trainables.files.delimited import detect_encoding
    from trainables.files.source import open_source

    try:
        encoding = detect_encoding(open_source(path))
        content = tomllib.loads(_as_typed(path.read_text(encoding)))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    for key in content.keys() - _KEYS:
        raise unknown_name(f"key in {path}:", key, _KEYS)
    sections = _listed(content.get("grid", []))
    settings = content.get("set", {})
    if not sections or not all(isinstance(section, dict) for section in [*sections, settings]):
        raise InputError(f'{path} needs a [grid] table, with lines such as controller.name = ["opda", "pi"].')
    seeds = content.get("seeds")
    if seeds is not None and not isinstance(seeds, list):
        seeds = range(number("seeds", seeds, int, at_least=1, below=2**32))
    settings = flatten(settings)
    grids = [_grid(section, settings) for section in sections]
    tables = _own_tables(content.get("tables", {}), path)
    datasets = [*map(str, _listed(content.get("datasets", []))), *tables]
    return GridFile(grids, list(dict.fromkeys(datasets)), tables, seeds, settings)


def _own_tables(sections: Any, grid_path: Path) -> dict[str, OwnTable]:
    if not isinstance(sections, dict) or not all(isinstance(section, dict) for section in sections.values()):
        raise InputError(f"In {grid_path}, give each table a section of its own, such as [tables.loans].")
    tables = {}
    for name, section in sections.items():
        if name in DATASETS or not name.strip():
            raise InputError(f"'{name}' in {grid_path} is blank or a built-in dataset's name. Rename that table.")
        try:
            tables[name] = _own_table(section, grid_path.parent)
        except InputError as error:
            raise InputError(f"[tables.{name}] in {grid_path}: {error}") from None
    return tables


def _own_table(section: dict[str, Any], folder: Path) -> OwnTable:
    for key in section.keys() - _TABLE_KEYS:
        raise unknown_name("key", key, _TABLE_KEYS)
    has_other_groups = section.get("bands") or section.get("group_chances")
    for key in ("data", "label", *([] if has_other_groups else ["sensitive"])):
        if section.get(key) in (None, "", []):
            raise InputError(f'It needs a line such as {key} = "…".')
    given = {key: _words(key, value) for key, value in section.items()}
    roles = Roles(**{spec.name: given[key] for key, spec in _ROLES.items() if key in given})
    options = FileOptions(**{key: given[key] for key in _FILE_OPTIONS if key in given})
    return OwnTable(folder / os.path.expanduser(given["data"]), roles, options)


def _words(key: str, value: Any) -> Any:
    """As its flag would give them: a tuple if the flag may be repeated, and else one word."""
    is_repeatable = key in _ROLES and _ROLES[key].default == ()
    values = _listed(value) if is_repeatable else [value]
    if any(isinstance(each, list | dict) for each in values):
        raise InputError(f"{key} takes {'a value, or a list of them' if is_repeatable else 'one value'}.")
    if key in _ROLES and _ROLES[key].default is False:
        if not isinstance(value, bool):
            raise InputError(f"{key} takes true or false.")
        return value
    words = tuple(map(str, values))
    return words if is_repeatable else words[0]


def _as_typed(text: str) -> str:
    """Without what editors slip in: curly quotes, other spaces, invisible marks and an end-of-file character."""
    return text.translate(_EDITORS_MARKS)


def _grid(table: dict[str, Any], settings: dict[str, Any]) -> Grid:
    grid: Grid = {key: _listed(values) for key, values in flatten(table).items()}
    controllers = grid.get("controller.name", [settings.get("controller.name", "opda")])
    for key, values in grid.items():
        if key in ("dataset", "seed"):
            raise InputError(f"Give '{key}s' at the top of the file, not '{key}' in a grid.")
        if not values:
            raise InputError(f"The grid's list for {key} is empty. Give it a value, or remove it.")
        owners = controllers_with(key)
        may_have_it = [name for name in map(str, controllers) if name in owners or name not in BUILT_IN]
        if owners and not may_have_it:
            raise InputError(f"{key} is a setting of {', '.join(owners)}, and its grid holds none of those.")
    return grid


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
