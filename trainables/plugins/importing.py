"""Running a plug-in's carried source, so that what runs is what was hashed, here and on any worker."""

import builtins
import linecache
import sys
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec, resolve_name, spec_from_file_location
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any

from trainables.errors import InputError, unknown_name
from trainables.plugins.bundle import Plugin

_namespace_numbers = count()


@dataclass(frozen=True)
class Origin:
    """What a plug-in's settings know of it."""

    name: str
    implementation: Any  # a class or a function
    digest: str
    plugin: Plugin | None  # None for a class that was handed over in Python


@cache
def load(plugin: Plugin) -> Origin:
    try:
        module = _Namespace(plugin).module(plugin.module)
    except (Exception, SystemExit) as error:
        raise InputError(f"Importing '{plugin.name}' failed, in its own code:\n{own_traceback(error)}") from None
    if not hasattr(module, plugin.attribute):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        raise unknown_name(f"class in {module.__file__}:", plugin.attribute, classes)
    return Origin(plugin.name, getattr(module, plugin.attribute), plugin.digest, plugin)


def own_traceback(error: BaseException) -> str:
    """An error's traceback from the first frame that is not ours."""
    frames = error.__traceback__
    ours = (str(Path(__file__).parents[1]), "<frozen")
    while frames and frames.tb_next and frames.tb_frame.f_code.co_filename.startswith(ours):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


class _Namespace:
    """One plug-in's modules, below a package of their own.

    Their import statements look here first. So its `utils` is neither another plug-in's, nor the user's.
    """

    def __init__(self, plugin: Plugin) -> None:
        self.plugin = plugin
        self.sources = {source.module: source for source in plugin.sources}
        self.top_names = {name.partition(".")[0] for name in self.sources}
        self.root = f"opda_plugin_{next(_namespace_numbers)}"
        sys.modules[self.root] = module_from_spec(ModuleSpec(self.root, None, is_package=True))

    def module(self, name: str) -> ModuleType:
        """By the name that the plug-in knows it under."""
        parent_name, _, last_name = name.rpartition(".")
        parent = self.module(parent_name) if parent_name else sys.modules[self.root]
        full_name = f"{self.root}.{name}"
        if full_name in sys.modules:
            return sys.modules[full_name]
        if name in self.sources:
            self._execute(name, full_name)
        elif self._carries(name):  # a folder without an __init__.py
            sys.modules[full_name] = module_from_spec(ModuleSpec(full_name, None, is_package=True))
        else:
            import_module(full_name)  # a compiled part of an installed package
        setattr(parent, last_name, sys.modules[full_name])
        return sys.modules[full_name]

    def _carries(self, name: str) -> bool:
        return any(other == name or other.startswith(f"{name}.") for other in self.sources)

    def _execute(self, name: str, full_name: str) -> None:
        source = self.sources[name]
        path = str(self.plugin.local_path(source.path))
        spec = spec_from_file_location(full_name, path)
        assert spec is not None  # every source's path ends in .py
        module = module_from_spec(spec)
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        # Tracebacks then quote the carried text, whatever the file holds by now.
        linecache.cache[path] = (len(source.text), None, source.text.splitlines(keepends=True), path)
        sys.modules[full_name] = module
        try:
            exec(compile(source.text, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[full_name]
            raise

    def _import(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """Stands in for `__import__`, whose parameters these are."""
        if level:
            package = (globals or {})["__package__"].partition(".")[2]
            name = resolve_name("." * level + name, package)
        top_name = name.partition(".")[0]
        if top_name not in self.top_names:
            return builtins.__import__(name, globals, locals, fromlist or ())
        module = self.module(name)
        if not fromlist:
            return self.module(top_name)
        for wanted in fromlist:
            if not hasattr(module, wanted) and self._carries(f"{name}.{wanted}"):
                self.module(f"{name}.{wanted}")
        return builtins.__import__(module.__name__, fromlist=fromlist)
