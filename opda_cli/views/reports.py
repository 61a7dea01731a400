"""Printing reports, and writing their files."""

from pathlib import Path

from analysis.formats import WRITERS
from analysis.report import NothingToShowError, Report, ResultTable
from analysis.reports import REPORTS, build_report
from analysis.request import Request
from analysis.runs import Study
from opda_cli.console import note, paragraph, print_table, say
from trainables.errors import listing
from trainables.files.output import replacing, require_ours

Written = dict[Path, set[str]]  # each file, with the ids of the runs behind it


def show_one(name: str, study: Study | None, request: Request, output_format: str, out: Path | None) -> Written:
    report = build_report(name, study, request)
    notes = [*report.notes, *(study.notes if study else [])]
    written = _write_figures(report, out or Path("reports"))
    written |= _write_tables(report, notes, output_format, out) if out else {}
    if output_format == "table":
        for table in report.tables:
            if table.on_screen:
                _print(table)
        paragraph("\n".join(notes), "dim")
    else:
        print(WRITERS[output_format][0](report.tables, notes), end="")
    if output_format == "csv":
        note("\n".join(notes), "dim")
    if written:
        (say if output_format == "table" else note)(f"Wrote {listing(written, 12)}")
    return written


def show_all(study: Study | None, request: Request, output_format: str, out: Path) -> Written:
    from analysis.page import render_page

    if study is None:
        raise NothingToShowError("full", "paper")
    page = out / "index.html"
    require_ours(page, b"<title>opda report</title>", "report")
    reports = {}
    missing = {}
    for name in REPORTS:
        try:
            reports[name] = build_report(name, study, request)
        except NothingToShowError as error:
            missing[name] = str(error)
    written: Written = {}
    for report in reports.values():
        written |= _write_figures(report, out)
        written |= _write_tables(report, [*report.notes, *study.notes], output_format, out)
    images = {path.stem: path.read_bytes() for path in written if path.suffix == ".png"}
    with replacing(page) as draft:
        draft.write_text(render_page(study, request, reports, missing, images), encoding="utf-8")
    if output_format not in ("table", "csv"):
        tables = [table for report in reports.values() for table in report.tables]
        notes = list(dict.fromkeys([*(text for report in reports.values() for text in report.notes), *study.notes]))
        print(WRITERS[output_format][0](tables, notes), end="")
    for why in missing.values():
        note(why)
    (say if output_format == "table" else note)(f"Wrote {page}, with its tables and figures beside it.")
    return written | {page: set().union(*written.values())}


def _print(table: ResultTable) -> None:
    for dataset, rows in table.by_dataset().items():
        columns = {name: cells for name, *cells in zip(table.headers, *rows, strict=True) if any(cells)}
        # A terminal is narrow, so a backbone that all rows share moves into the heading.
        backbones = set(columns.get("Backbone", ()))
        heading = f"{dataset} · {columns.pop('Backbone')[0]}" if len(backbones) == 1 else dataset
        say(f"{table.title}: {heading}", "bold")
        keys = list(columns).index("Method") + 1 if "Method" in columns else 1
        print_table(list(columns), zip(*columns.values(), strict=True), keys=keys)
        say("")


def _write_figures(report: Report, folder: Path) -> Written:
    if not report.pictures:
        return {}
    from analysis.figures.style import save_figure

    return {path: each.run_ids for each in report.pictures for path in save_figure(each.figure, folder, each.name)}


def _write_tables(report: Report, notes: list[str], output_format: str, folder: Path) -> Written:
    """In the chosen format, or in all of them if that is the terminal's."""
    written = {}
    for table in report.tables:
        for write, ending in WRITERS.values() if output_format == "table" else [WRITERS[output_format]]:
            path = folder / f"{table.name}.{ending}"
            with replacing(path) as draft:
                draft.write_text(write([table], notes), encoding="utf-8")
            written[path] = table.run_ids
    return written
