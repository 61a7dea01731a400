"""Frozen groups of constants that know their own range, and read themselves from text."""

import math
import operator
import re
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar

from trainables.errors import InputError, unknown_name

_BOUNDS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}


def setting(default: Any, doc: str, choices: tuple[str, ...] = (), **bounds: float) -> Any:
    """A dataclass field. A default of None stands for an optional number."""
    return field(default=default, metadata={"doc": doc, "choices": choices, "bounds": bounds})


@dataclass(frozen=True)
class Settings:
    section: ClassVar[str]

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = _checked(f"{self.section}.{spec.name}", spec, getattr(self, spec.name))
            object.__setattr__(self, spec.name, value)


def _checked(key: str, spec: Field[Any], value: Any) -> Any:
    kind = float if spec.default is None else type(spec.default)
    if kind is str:
        if value not in spec.metadata["choices"]:
            raise unknown_name(key.removesuffix(".name"), str(value), spec.metadata["choices"])
        return value
    if spec.default is None and (value is None or str(value).lower() == "none"):
        return None
    if kind is bool:
        if str(value).lower() not in ("true", "false"):
            raise InputError(f"{key} must be true or false, not '{value}'.")
        return str(value).lower() == "true"
    bounds = spec.metadata["bounds"]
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
