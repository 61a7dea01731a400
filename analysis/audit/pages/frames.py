"""An audit's figures as data frames, unrounded, with the JSON keys as their columns."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

from analysis.audit.attributes import alone
from analysis.audit.pages.filing import SWAP_SETS
from analysis.audit.record import AuditRecord
from analysis.audit.scores import Scores
from analysis.audit.standards import Standard
from trainables.limits.verdict import LimitVerdict
from trainables.results.current import Comparison, Standing

Row = dict[str, Any]

_WORDS = {
    "stratum",
    "name",
    "label",
    "columns",
    "reference",
    "measure",
    "kind",
    "verdict",
    "among",
    "estimate",
    "model",
    "group",
}


def audit_frames(audit: AuditRecord) -> dict[str, pd.DataFrame]:
    """Those that the audit has, by name."""
    tables: dict[str, list[Row]] = {}
    tables["groups"] = _groups(audit)
    tables["limits"] = list(_limits(audit))
    if audit.standard:
        tables["standard"] = list(_categories(audit.standard))
    if audit.within:
        tables["pooled"] = [_flat(each) for each in audit.within.pooled]
        tables["strata"] = [
            {"stratum": stratum.name} | _flat(each)
            for stratum in audit.within.strata
            for each in (*stratum.groups, *stratum.without_group)
        ]
    if audit.scores:
        tables["scores"] = [_flat(each) for each in audit.scores.groups]
        tables["cutoffs"] = list(_cutoffs(audit.scores))
        tables["bands"] = list(_bands(audit.scores))
    tables["chances"] = list(_chances(audit))
    if audit.current:
        tables["current"] = list(_standings(audit.current))
        tables["swaps"] = list(_swaps(audit.current))
    tables["outcomes"] = list(_outcomes(audit))
    tables["drift"] = list(_drift(audit))
    return {name: _frame(rows) for name, rows in tables.items() if rows}


def _frame(rows: list[Row]) -> pd.DataFrame:
    frame = pd.DataFrame(rows)
    undefined = [name for name in frame.columns if name not in _WORDS and frame[name].isna().all()]
    return frame.astype(dict.fromkeys(undefined, float))


def _flat(record: Mapping[str, Any]) -> Row:
    """An interval becomes two columns. Other lists have a table of their own."""
    row: Row = {}
    for name, value in record.items():
        if name == "columns":
            row[name] = " & ".join(value)
        elif name.endswith("interval"):
            of = name.removesuffix("interval")
            row[f"{of}low"], row[f"{of}high"] = value or (None, None)
        elif name == "intervals":
            for measure, ends in value.items():
                row[f"{measure}_low"], row[f"{measure}_high"] = ends or (None, None)
        elif not isinstance(value, list):
            row[name] = value
    return row


def _groups(audit: AuditRecord) -> list[Row]:
    """A group that is known by its chances has a row for each estimate, which holds only its selection rate."""
    sure = [_flat(each) for each in (*audit.groups, *audit.without_group)]
    names = {"rate": "selection_rate", "low": "selection_rate_low", "high": "selection_rate_high"}
    estimated = [
        dict.fromkeys(sure[0]) | {names.get(name, name): value for name, value in row.items() if name != "stratum"}
        for row in _chances(audit)
        if row["stratum"] is None
    ]
    return [*sure, *estimated] if audit.sensitive else estimated


def _limits(audit: AuditRecord) -> Iterator[Row]:
    columns = (*audit.sensitive, *(each.name for each in alone(audit.group_chances)))
    yield from _verdicts(None, columns, audit.limit)
    for column, verdict in audit.limit_by_column.items():
        yield from _verdicts(None, (column,), verdict)
    for stratum in audit.within.strata if audit.within else ():
        yield from _verdicts(stratum.name, columns, stratum.limit)


def _verdicts(stratum: str | None, columns: tuple[str, ...], verdict: LimitVerdict | None) -> Iterator[Row]:
    for part in verdict.parts if verdict else ():
        figures = {name: part[name] for name in ("kind", "limit", "verdict", "gap", "interval")}
        yield _flat({"stratum": stratum, "columns": columns, **figures})


def _chances(audit: AuditRecord) -> Iterator[Row]:
    for stratum, part in audit.whole_and_strata:
        for report in part.group_chances or ():
            for group in report.groups:
                heading = {"stratum": stratum, "columns": report.name, "name": group.name, "label": group.label}
                for estimate in ("weighted", "regression"):
                    yield heading | {"rows": group.rows, "estimate": estimate} | _flat(group[estimate])


def _standings(current: Comparison) -> Iterator[Row]:
    figures = [spec.name for spec in fields(Standing) if spec.name != "limit"]
    for model, standing in (("current", current), ("new", current.new), ("difference", current.difference)):
        row = {"model": model, "predicted": current.predicted}
        yield _flat(row | {name: standing[name] for name in figures if name in standing})


def _swaps(current: Comparison) -> Iterator[Row]:
    for among, group in (("all", current.everyone), *(("group", each) for each in current.swaps)):
        heading = {"among": among, "group": group.group, "current_rate": group.current_rate, "new_rate": group.new_rate}
        for kind in SWAP_SETS:
            yield heading | {"kind": kind} | _flat(group[kind])


def _outcomes(audit: AuditRecord) -> Iterator[Row]:
    """After the bad rates of all rows or of a stratum, a row holds their AUC."""
    for stratum, part in audit.whole_and_strata:
        for check in filter(None, (*part.outcomes.checks, part.outcomes.auc) if part.outcomes else ()):
            yield _flat({"stratum": stratum, **check})


def _drift(audit: AuditRecord) -> Iterator[Row]:
    """The scores, and whatever else has moved."""
    for stratum, part in audit.whole_and_strata:
        if part.drift is None:
            continue
        if scores := part.score_distribution:
            moved = part.drift.score is not None
            yield {"stratum": stratum, "kind": "score", "name": None, "moved": moved, "index": scores.index}
        for kind, records in (("feature", part.drift.features), ("group", part.drift.groups)):
            yield from ({"stratum": stratum, "kind": kind, "moved": True, **each} for each in records)


def _categories(standard: Standard) -> Iterator[Row]:
    """After each table's categories, a row without a name counts the unknown."""
    for table in standard.tables:
        heading = _flat({"columns": table.columns, "label": table.label, "measure": table.measure})
        for category in table.categories:
            yield heading | _flat(category)
        yield heading | {"name": None, "applicants": table.unknown}


def _cutoffs(scores: Scores) -> Iterator[Row]:
    for group in scores.groups:
        heading = _flat({"name": group.name, "columns": group.columns, "reference": group.reference})
        for cutoff, ratio in zip(scores.cutoffs, group.impact_ratios, strict=True):
            yield heading | {"cutoff": cutoff, "impact_ratio": ratio}


def _bands(scores: Scores) -> Iterator[Row]:
    for group in scores.groups:
        for edge, band in zip((None, *scores.band_edges), group.bands, strict=True):
            yield _flat({"name": group.name, "columns": group.columns, "band_edge": edge, **band})
