"""Writing an audit: the page, the workbook, or the groups as CSV. Only an earlier audit is ever replaced."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from analysis.audit.pages.document import TITLE, audit_document
from analysis.audit.pages.filing import for_filing
from analysis.audit.pages.findings import findings_text
from analysis.audit.pages.frames import audit_frames
from analysis.audit.pages.workbook import has_title, write_workbook
from analysis.audit.record import AuditRecord
from trainables.documents.blocks import to_page
from trainables.documents.sections import CAVEATS
from trainables.errors import InputError
from trainables.files.output import is_stdout, replacing, require_ours
from trainables.files.writer import write_frames

_PAGE, _WORKBOOK = "index.html", "tables.xlsx"
_OTHER_DOCUMENTS = (".pdf", ".json", ".md", ".txt", ".tsv", ".xls", ".ods", ".doc", ".docx", ".parquet")


def audit_paths(out: Path) -> list[Path]:
    """The files that `--out` stands for. It is checked before the audit, which may take long."""
    if is_stdout(out):
        return [out]
    ending = "" if out.is_dir() else out.suffix.lower()
    if ending in _OTHER_DOCUMENTS:
        raise InputError(f"An audit cannot be written as {ending}. Name a folder, or a .html, .xlsx or .csv file.")
    paths = [out] if ending in (".html", ".htm", ".xlsx", ".csv") else [out / _PAGE, out / _WORKBOOK]
    for path in paths:
        _require_replaceable(path)
    return paths


def write_audit(audit: AuditRecord, out: Path, inputs: Sequence[Path] = ()) -> list[Path]:
    paths = audit_paths(out)
    with ExitStack() as drafts:
        for path in paths:
            _write(audit, drafts.enter_context(replacing(path, inputs)), path.suffix.lower())
    return paths


def _require_replaceable(path: Path) -> None:
    ending = path.suffix.lower()
    if ending == ".csv":
        require_ours(path, b"name,label,columns,rows,selected,", "audit")
    elif ending != ".xlsx":
        require_ours(path, f"<title>{TITLE}".encode(), "audit")
    elif path.is_file() and path.stat().st_size and not has_title(path, TITLE):
        raise InputError(f"{path} is not an earlier audit, and would be lost. Move it, or write elsewhere.")


def _write(audit: AuditRecord, draft: Path, ending: str) -> None:
    if ending == ".csv":
        write_frames(iter([audit_frames(audit)["groups"]]), draft, ending)
    elif ending == ".xlsx":
        audit = for_filing(audit)
        notes = [*findings_text(audit).splitlines(), *(f"Warning: {text}" for text in audit.warnings), *CAVEATS]
        write_workbook(draft, TITLE + audit.source, notes, audit_frames(audit))
    else:
        draft.write_text(to_page(audit_document(audit)), encoding="utf-8")
