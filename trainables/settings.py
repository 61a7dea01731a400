"""Frozen groups of constants that know their own range, and read themselves from text."""

import inspect
import math
import operator
import re
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, make_dataclass
from functools import cache
from typing import Any, ClassVar, TypeVar

from trainables.errors import InputError, unknown_name
from trainables.plugins import Origin, resolve

RETIRED = "No longer has any effect."  # the description of a setting that is kept so that old commands still run

_BOUNDS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}


def setting(
    default: Any,
    doc: str = "",
    choices: tuple[str, ...] = (),
    earlier: Mapping[int, Any] | None = None,
    **bounds: float,
) -> Any:
    """Declares a constant that `--set` can change, in a subclass of `ControllerSettings` or `BackboneSettings`.

    Parameters
    ----------
    default : bool, int, float, str, tuple or None
        It also gives the type. None stands for an optional number.
    doc : str
        What `opda settings` says of it.
    choices : tuple of str
        For text: the values that are allowed.
    earlier : dict, optional
        For built-in settings: maps a version of the method to the default that held up to that version.
    **bounds
        Any of `at_least`, `above`, `at_most` and `below`.

    Examples
    --------
    >>> from opda_cli import Controller, ControllerSettings, make_controller, setting
    >>> class Pace(ControllerSettings):
    ...     gain: float = setting(0.1, "How fast the weight grows.", above=0)
    >>> class Creep(Controller):
    ...     settings_type = Pace
    >>> make_controller(Creep, gain=-1)
    Traceback (most recent call last):
    trainables.errors.InputError: controller.gain must be above 0, not -1.
    """
    return field(default=default, metadata={"doc": doc, "choices": choices, "bounds": bounds, "earlier": earlier})


def default_in(spec: Field[Any], version: int) -> Any:
    earlier = sorted((spec.metadata.get("earlier") or {}).items())
    return next((value for until, value in earlier if version <= until), spec.default)


@dataclass(frozen=True)
class Settings:
    section: ClassVar[str]
    origin: ClassVar[Origin | None] = None  # set for a plug-in

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = _checked(f"{self.section}.{spec.name}", spec, getattr(self, spec.name))
            object.__setattr__(self, spec.name, value)


@cache
def bound(origin: Origin, base: type[Settings]) -> Any:
    """A plug-in's settings class, which knows the plug-in's name and source."""
    declared = getattr(origin.implementation, "settings_type", base)
    if not (isinstance(declared, type) and issubclass(declared, base)):
        raise InputError(f"{origin.name}.settings_type must be a subclass of opda_cli.{base.__name__}.")
    if "__dataclass_fields__" not in vars(declared):
        declared = dataclass(frozen=True)(declared)
    for spec in fields(declared):
        if spec.default is not None and type(spec.default) not in (bool, int, float, str, tuple):
            raise InputError(f"{origin.name}'s setting '{spec.name}' needs a default: a number, a word or a tuple.")
    return type(declared.__name__, (declared,), {"origin": origin, "name": origin.name})


Part = TypeVar("Part", bound=Settings)


def settings_of_part(given: Any, base: type[Part], built_in: Mapping[str, type[Part]]) -> tuple[str, type[Part]]:
    """The name and the settings of a network or a penalty. A plug-in's are its arguments that have defaults."""
    if isinstance(given, str) and given in built_in:
        return given, built_in[given]
    origin = resolve(given, base.section, None, built_in)
    return origin.name, _from_signature(origin, base)  # type: ignore[arg-type]


def own_constants(settings: Settings, base: type[Settings]) -> dict[str, Any]:
    """Those that the part itself is built with."""
    shared = {spec.name for spec in fields(base)}
    return {name: value for name, value in vars(settings).items() if name not in shared}


@cache
def _from_signature(origin: Origin, base: type[Settings]) -> Any:
    shared = {*dir(base), *(spec.name for spec in fields(base))}
    further = list(inspect.signature(origin.implementation).parameters.values())[2:]
    constants = [
        (each.name, float if each.annotation in (float, "float") else type(each.default), setting(each.default))
        for each in further
        if type(each.default) in (bool, int, float, str) and each.name not in shared
    ]
    return make_dataclass(base.__name__, constants, bases=(base,), namespace={"origin": origin}, frozen=True)


def _checked(key: str, spec: Field[Any], value: Any) -> Any:
    kind = float if spec.default is None or spec.type in (float, "float") else type(spec.default)
    if kind is str:
        if (choices := spec.metadata.get("choices")) and value not in choices:
            raise unknown_name(key.removesuffix(".name"), str(value), choices)
        return str(value)
    if spec.default is None and (value is None or str(value).lower() == "none"):
        return None
    if kind is bool:
        if str(value).lower() not in ("true", "false"):
            raise InputError(f"{key} must be true or false, not '{value}'.")
        return str(value).lower() == "true"
    bounds = spec.metadata.get("bounds", {})
    if spec.type == tuple[str, ...]:  # names, whose order means nothing
        return tuple(sorted(set(map(str, [value] if isinstance(value, str | int) else value))))
    if kind is tuple:
        try:
            items = re.findall(r"[^][(), ]+", value) if isinstance(value, str) else list(value)
        except TypeError:
            raise InputError(f"{key} must be a list such as [1, 0.5], not '{value}'.") from None
        return tuple(number(key, item, float, **bounds) for item in items)
    return number(key, value, kind, **bounds)


def number(key: str, value: Any, kind: type, **bounds: float) -> Any:
    """`value` as a finite int or float within `bounds`."""
    try:
        parsed = float(value) + 0.0  # adding zero turns -0.0 into 0.0, which hashes differently
    except (TypeError, ValueError, OverflowError):
        parsed = math.nan
    if isinstance(value, bool) or not math.isfinite(parsed) or (kind is int and not parsed.is_integer()):
        raise InputError(f"{key} must be a {'whole' if kind is int else 'finite'} number, not '{value}'.")
    if not all(_BOUNDS[name](parsed, bound) for name, bound in bounds.items()):
        wanted = " and ".join(f"{name.replace('_', ' ')} {bound:.10g}" for name, bound in bounds.items())
        raise InputError(f"{key} must be {wanted}, not {value}.")
    return kind(parsed)
