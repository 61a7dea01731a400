"""The errors that users see, and helpers to word them."""

from collections.abc import Iterable
from difflib import get_close_matches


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
