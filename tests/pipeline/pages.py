"""Following a page of the manual as a reader does."""

import re
import shlex

from tests.helpers import ROOT
from tests.processes import Command

_LEFT_OUT = (("scripts/test",), ("opda", "ui"))  # the one runs this, and test_run.py opens the other in a browser
_FIGURE = re.compile(r"[-+]?\d+(?:[.,]\d+)*(?:e-\d+)?|[▁-█]+")  # a number, or a sparkline


def blocks(page, language=r"\w+"):
    """Each fenced block's language and text."""
    return re.findall(rf"^```({language})\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.M)


def follow(page, folder, opda, quick_flags=()):
    """Runs each `sh` block, and finds the `text` block below it in its output. Returns each command with its output.

    To save time, `quick_flags` are added to whatever trains on a built-in dataset, and a sweep leaves out one seed.
    """
    transcript, printed = {}, ""
    for language, text in blocks(page):
        if language == "python":
            named = re.match(r"# (\w+\.py)\n", text)
            (folder / (named[1] if named else "mine.py")).write_text(text)
        elif language == "text":
            assert shows(text, printed), f"{page} shows\n{text}\nbut the commands printed\n{printed}"
        else:
            lines = text.replace("\\\n", "").splitlines()
            commands = [tuple(shlex.split(line, comments=True)) for line in lines]
            outputs = {words: _run(words, folder, opda, quick_flags) for words in commands if words not in _LEFT_OUT}
            transcript |= outputs
            printed = "".join(outputs.values())
    return transcript


def shows(excerpt, printed):
    """Whether the excerpt's words were printed, in order. `…` skips some.

    Figures vary with the processor, and so may the star that marks the best of them.
    """
    rest = _without_figures(printed)
    for part in filter(None, map(str.strip, _without_figures(excerpt).split("…"))):
        _, found, rest = rest.partition(part)
        if not found:
            return False
    return True


def _without_figures(text):
    return " ".join(_FIGURE.sub("#", text).replace("*", "").split())


def _run(words, folder, opda, quick_flags):
    program, *arguments = words
    program = {"opda": opda, "scripts/opda": opda, "python": opda.with_name("python")}.get(program, program)
    if arguments[0] in ("run", "sweep") and "--data" not in arguments:
        arguments += quick_flags
    if "--seeds" in arguments:
        place = arguments.index("--seeds") + 1
        arguments[place] = int(arguments[place]) - 1
    with Command([program, *arguments], folder, PYTHONPATH="") as command:
        return command.wait().stdout
