"""The errors that users see, and helpers to word them."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# A user's own text stands in quotes, and is matched first so that it stays as it is.
_QUOTED_OR_FLAG = re.compile(
    r"(?<!\w)'[^']*'|(?<![\w-])--(?P<flag>[a-z]+(?:-[a-z]+)*)"
    r"(?:[ =](?P<value>'[^']*'|[A-Z]+(?:=[A-Z]+)?\b|\d+(?:\.\d+)?))?"
)
# Flags that take no value.
_SWITCHES = ("blind", "group_thresholds", "lower_is_better", "separately", "current_lower_is_better", "scorecard")
_SETTINGS = {"label_fraction": "data.label_fraction", "label_weight": "penalty.label_weights"}  # no door's arguments


class InputError(ValueError):
    """Bad input. The message names the cause and the fix. The command shows it without a traceback, and exits with 2.

    Parameters
    ----------
    message : str
        The cause and the fix.

    Examples
    --------
    >>> from opda_cli import InputError, load_dataset
    >>> try:
    ...     load_dataset("compass")
    ... except InputError as error:
    ...     print(error)
    Unknown dataset 'compass'. Did you mean 'compas'? Choose from: compas, adult, ...
    """


class RunError(RuntimeError):
    """The input was fine, but a run could not be completed. The command exits with 1.

    Parameters
    ----------
    message : str
        Why, with the traceback of a plug-in that raised.

    Examples
    --------
    >>> from opda_cli import Controller, FairSSLClassifier, RunError, Weights
    >>> class Negative(Controller):
    ...     def update(self, signals):
    ...         return Weights(lambda_v=-1.0)
    >>> X, y, groups = [[row] for row in range(100)], [0] * 50 + [1] * 50, [0, 1] * 50
    >>> try:
    ...     FairSSLClassifier(Negative, backbone="fixmatch", epochs=3).fit(X, y, sensitive_features=groups)
    ... except RunError as error:
    ...     print(str(error).splitlines()[-1])
    ValueError: The controller returned Weights(lambda_v=-1.0, ...). Its weights must be finite, and not negative.
    """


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


def in_python_words(text: str, instead: Mapping[str, str] | None = None) -> str:
    """A message with each flag as the argument of the same name: `--max-dp 0.05` becomes `max_dp=0.05`.

    `instead` holds the words for the arguments that a door lacks, with `{}` for the flag's value.
    """
    other_words = {**_SETTINGS, **(instead or {})}

    def as_argument(match: re.Match[str]) -> str:
        if not match["flag"]:
            return match[0]
        argument = match["flag"].replace("-", "_")
        if argument in other_words:
            return other_words[argument].format(match["value"])
        if argument in _SWITCHES:
            return f"{argument}=True{match[0].removeprefix('--' + match['flag'])}"
        return f"{argument}={match['value'] or ''}"

    return _QUOTED_OR_FLAG.sub(as_argument, text)


@contextmanager
def python_door(instead: Mapping[str, str] | None = None) -> Iterator[None]:
    """Around a public function, as a block or a decorator: its errors name arguments, and not flags."""
    try:
        yield
    except InputError as error:
        error.args = (in_python_words(str(error), instead),)
        raise


def warn(text: str) -> None:
    """Raise as a `UserWarning` what the command would print."""
    warnings.warn(in_python_words(text), stacklevel=3)
