"""The errors that users see, and helpers to word them."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, and is shown without a traceback."""


class RunError(RuntimeError):
    """The input was fine, but a run could not be completed."""


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    names = {candidate.casefold(): candidate for candidate in valid}
    nearest = get_close_matches(name.casefold(), names, n=1)
    hint = f" Did you mean '{names[nearest[0]]}'?" if nearest else ""
    return InputError(f"Unknown {kind} '{name}'.{hint} Choose from: {listing(names.values(), 60)}.")


def listing(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def printable(text: object) -> str:
    """Without the control characters and direction overrides that could redraw a terminal or reorder a line."""
    return _CONTROL.sub("\ufffd", str(text))
