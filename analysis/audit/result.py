"""What `audit` returns: its record, and the ways to read and save it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from analysis.audit.attributes import alone
from analysis.audit.pages.document import audit_document, short_form
from analysis.audit.pages.files import write_audit
from analysis.audit.pages.findings import findings_text
from analysis.audit.pages.frames import audit_frames
from analysis.audit.record import AuditRecord
from trainables.documents.blocks import Paragraph, to_fragment, to_page
from trainables.errors import python_door, unknown_name


@dataclass(frozen=True, kw_only=True, repr=False)
class Audit(AuditRecord):
    """What `audit` returns. Each field is an attribute, and also a key of the mapping that `--json` prints.

    Examples
    --------
    >>> from opda_cli import audit
    >>> table = {"sex": ["F", "F", "M", "M"], "hired": [1, 0, 1, 0], "people": [300, 700, 500, 500]}
    >>> found = audit(table, decision="hired", sensitive="sex", count="people", min_ratio=0.8)
    >>> found.limit.verdict, found.groups[0].impact_ratio, found["rows"]
    ('missed', 0.6, 2000)
    """

    def to_frame(self, table: str = "groups") -> pd.DataFrame:
        """One of the tables as a pandas data frame, with its columns named as the JSON keys are.

        Parameters
        ----------
        table
            `"groups"`. Where the audit has them, also `"limits"`, `"strata"`, `"pooled"`, `"scores"`, `"cutoffs"`,
            `"bands"`, `"standard"`, `"chances"`, `"current"`, `"swaps"`, `"outcomes"` and `"drift"`.
        """
        frames = audit_frames(self)
        if table not in frames:
            raise unknown_name("table", table, frames)
        return frames[table]

    def to_html(self) -> str:
        """The page: one file that needs no network and runs no script."""
        return to_page(audit_document(self))

    def save(self, path: str | Path) -> list[Path]:
        """Write what `--out` does, and return the files.

        Parameters
        ----------
        path
            A folder, for the page and the workbook. Or one file: `.html`, `.xlsx`, or `.csv` for the groups alone.
        """
        with python_door():
            return write_audit(self, Path(path))

    def __repr__(self) -> str:
        names = [*self.sensitive, *(each.name for each in alone(self.group_chances))]
        groups = len(self.groups) * bool(self.sensitive) + sum(len(each.groups) for each in self.group_chances or ())
        return f"<Audit of {self.rows:,} people by {', '.join(names)}: {groups} groups>"

    def __str__(self) -> str:
        return findings_text(self)

    def _repr_html_(self) -> str:
        warnings = [Paragraph(f"Warning: {text}") for text in self.warnings]
        return to_fragment([*short_form(self), *warnings])
