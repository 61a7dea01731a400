"""Every JSON key: from the typed records, and from `plain_keys` for the objects that have none."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from analysis.audit.result import Audit
from docs.tools import plain_keys
from docs.tools.tables import table
from opda_cli.views.summary import PlannedRun, SweepResult
from sweeps.tracking import ListedRun
from trainables.counts.intervals import Interval
from trainables.model.baseline import Baseline
from trainables.records import Record
from trainables.results.result import RunResult

PRINTED: dict[str, type[Record]] = {
    "`opda run --json`, and an export's `result.json`": RunResult,
    "`opda audit --json`": Audit,
    "`baseline` in an export's `model.json`, which audits compare with": Baseline,
    "`opda sweep --json`": SweepResult,
    "`opda sweep --dry-run --json`, as a list": PlannedRun,
    "`opda runs --json`, as a list": ListedRun,
}
_TYPE_NAMES = {
    Any: "any",
    NoneType: "null",
    bool: "boolean",
    int: "integer",
    float: "number",
    str: "text",
    Interval: "[low, high]",
}


def json_page() -> Iterator[str]:
    yield "# JSON keys"
    yield "A key marked *optional* is left out where it does not apply. Later releases may add keys."
    outputs = [[command, _type_name(record)] for command, record in PRINTED.items()]
    yield table(["Output", "Object"], [*outputs, ["`opda report --format json`", "[Report](#report)"]])
    for record in records():
        yield from _record(record)
    yield "## Metrics"
    yield (
        "MLflow tracks each as `test/NAME` and `validation/NAME`. One that the rows cannot define is left out. "
        "[The method](../method.md#metrics) says which are the paper's."
    )
    yield _plain(plain_keys.METRICS)
    yield "## Report"
    yield _plain(plain_keys.REPORT)
    yield "A row has those of these keys that are columns of its table, and [metrics](#metrics) by their names."
    yield _plain(plain_keys.REPORT_ROW)
    yield "A figure over seeds is an object with some of these, or null."
    yield _plain(plain_keys.REPORT_FIGURE)


def records() -> list[type[Record]]:
    """Those that are printed, and all that they hold."""
    found: list[type[Record]] = []

    def visit(kind: Any) -> None:
        if not _is_record(kind):
            for inner in get_args(kind):
                visit(inner)
        elif kind not in found:
            found.append(kind)
            for inner in get_type_hints(kind).values():
                visit(inner)

    for record in PRINTED.values():
        visit(record)
    return found


def _record(record: type[Record]) -> Iterator[str]:
    yield f"## {record.__name__}"
    summary = str(record.__doc__).split("\n")[0]
    if not re.match(r"\w+\(", summary):  # a dataclass without a docstring gets its signature as one
        yield summary
    kinds = get_type_hints(record)
    rows = []
    for spec in fields(record):
        kind = _type_name(kinds[spec.name])
        if spec.metadata["optional"]:
            kind = f"{kind.removesuffix(' or null')}, *optional*"
        rows.append([f"`{spec.metadata['name'] or spec.name}`", kind, spec.metadata["doc"]])
    yield table(["Key", "Type", "Meaning"], rows)
    if record is RunResult:
        yield (
            "`config` holds `dataset`, `seed` and the [settings](settings.md). `test`, `validation` and "
            "`constant_predictor` hold [metrics](#metrics). The command adds two keys:"
        )
        yield _plain(plain_keys.RUN_COMMAND)


def _is_record(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Record)


def _type_name(kind: Any) -> str:
    if kind in _TYPE_NAMES:
        return _TYPE_NAMES[kind]
    if _is_record(kind):
        return f"[{kind.__name__}](#{kind.__name__.lower()})"
    inner = get_args(kind)
    if get_origin(kind) is UnionType:
        return " or ".join(map(_type_name, inner))
    if get_origin(kind) is dict:
        return f"{_type_name(inner[1])} by name"
    return f"list of {_type_name(inner[0])}"


def _plain(keys: Mapping[str, str]) -> str:
    return table(["Key", "Meaning"], [[f"`{name}`", meaning] for name, meaning in keys.items()])
