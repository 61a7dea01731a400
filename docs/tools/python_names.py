"""The public Python names, from their signatures and their docstrings in NumPy's style."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import opda_cli
from docs.tools.tables import table

# The methods that users call or override. A class's others are ours.
METHODS = {
    "Audit": ("to_frame", "to_html", "save"),
    "Backbone": ("initial_state", "observe", "follow", "targets", "gate", "ramp", "teacher_share"),
    "Controller": ("update", "reset", "observe", "start", "combine", "rank", "step", "state_dict", "load_state_dict"),
    "FairSSLClassifier": ("fit", "predict", "predict_proba", "calibrated_proba", "decision_function", "score"),
    "FairnessMeter": ("penalties", "signals"),
    "Model": ("predict", "explain"),
}
_SECTION = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*)\n?((?: .*\n?)*)", re.MULTILINE)  # a line, and the indented ones below it
_WIDTH = 88


def python_page() -> Iterator[str]:
    yield "# Python names"
    yield (
        "Import these from `opda_cli`; everything else is internal. [From Python](../python.md) introduces them. "
        "The tests run every example, with an exported model in the folder `model`."
    )
    for name in sorted(opda_cli.__all__, key=str.lower):
        public = getattr(opda_cli, name)
        yield f"## {name}"
        yield from _described(name, public)
        for method in METHODS.get(name, ()):
            yield f"### {name}.{method}"
            yield from _described(method, getattr(public, method))


def _described(name: str, public: Any) -> Iterator[str]:
    summary, *sections = _SECTION.split(inspect.cleandoc(public.__doc__))
    if inspect.isfunction(public) or "Parameters" in sections:
        yield _signature(name, public)
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield _examples(body) if title == "Examples" else _entries(title, body)


def _signature(name: str, public: Any) -> str:
    """Without annotations, since the table below it gives the types in words."""
    if inspect.isclass(public) and issubclass(public, Exception):
        return f"```python\nclass {name}({public.__bases__[0].__name__})\n```"
    declared = inspect.signature(public).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in declared if each.name != "self"]
    text = f"{name}{inspect.Signature(plain)}"
    wrapped = textwrap.fill(text, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{wrapped}\n```"


def _examples(body: str) -> str:
    words, prompt, code = body.partition(">>>")
    return f"{words}```pycon\n{prompt}{code.rstrip()}\n```"


def _entries(title: str, body: str) -> str:
    rows = []
    for head, meaning in _ENTRY.findall(body):
        names, _, kind = head.partition(" : ")
        shown = ", ".join(f"`{name}`" for name in names.split(", "))
        rows.append([f"{shown} ({kind})" if kind else shown, " ".join(meaning.split())])
    return table([title, "Meaning"], rows)
