"""A lender's own reasons: a table that gives each column a code and a wording. Columns that share a code are joined."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from trainables.errors import InputError, listing, unknown_name
from trainables.files.options import FileOptions
from trainables.files.reader import open_table, read_all
from trainables.files.text import name_key, stored_text, tidy

# The words by which a header says what it holds. Its last one counts, as in "reason code" and "code description".
_HEADER_WORDS = {
    "column": ("column", "variable", "feature", "field", "characteristic", "attribute", "input", "predictor"),
    "code": ("code",),
    "reason": ("reason", "wording", "text", "description", "statement", "message", "explanation"),
}
_ROLES = {word: role for role, words in _HEADER_WORDS.items() for word in words}
_USUAL_HEADERS = (*_ROLES, "column name", "reason code", "reason_code", "reason text")
_BETWEEN_COLUMNS = r"[,;|+\n]"


@dataclass(frozen=True)
class ReasonCodes:
    """Each field has an entry for each reason."""

    wordings: Sequence[str]
    codes: Sequence[str]  # or none at all
    joins: Sequence[Sequence[int]]  # positions among the model's columns

    @classmethod
    def plain(cls, columns: Sequence[str]) -> "ReasonCodes":
        """Each column is a reason, under its own name."""
        return cls(columns, (), [[position] for position in range(len(columns))])

    def covering(self, columns: Collection[int]) -> list[int]:
        """The reasons that any of these columns is part of."""
        return [position for position, joined in enumerate(self.joins) if set(joined) & set(columns)]


@dataclass(frozen=True)
class _Line:
    row: int
    column: str = ""
    code: str = ""
    reason: str = ""

    @property
    def key(self) -> str:
        """Lines that share it are one reason."""
        return name_key(self.code or self.reason)


def read_reason_codes(
    path: Path, columns: Sequence[str], others: Sequence[str] = (), idle: Collection[str] = ()
) -> ReasonCodes:
    """For a model's `columns`. The file may also name `others`, since a lender's list outlives any one model.

    It may leave out the `idle` columns, which can never be a reason.
    """
    lines = [line for line in _lines(path) if line.key]  # any other is a note
    known = {name_key(name): name for name in (*others, *columns)}
    line_of: dict[str, _Line] = {}
    for line in lines:
        for name in _columns_named(path, line, known):
            if not line.code and any(other.code for other in lines):
                raise InputError(f"Row {line.row} of {path} gives '{name}' no code. Fill it in, even if it repeats.")
            if (first := line_of.setdefault(name, line)).key != line.key:
                raise InputError(f"Rows {first.row} and {line.row} of {path} give '{name}' two reasons. Keep one.")
    if unmapped := [name for name in columns if name not in line_of and name not in idle]:
        raise InputError(
            f"{path} gives no reason for {listing(map(repr, unmapped), 30)}, which the model reads. Add a row for each."
        )
    wordings, codes, joins = [], [], []
    for key in dict.fromkeys(line.key for name, line in line_of.items() if name in columns):
        alike = [line for line in lines if line.key == key]
        wordings.append(_wording(path, alike, any(line.reason for line in lines)))
        codes.append(alike[0].code)
        joins.append([at for at, name in enumerate(columns) if name in line_of and line_of[name].key == key])
    for at, name in enumerate(columns):
        if name not in line_of:
            wordings.append(name)
            codes.append("")
            joins.append([at])
    return ReasonCodes(wordings, codes if any(codes) else (), joins)


def _lines(path: Path) -> list[_Line]:
    try:
        table = read_all(open_table(path, _USUAL_HEADERS, FileOptions(), whole=True, of_people=False))
    except InputError as error:
        cause, _, fix = str(error).rpartition(". ")
        if "--sheet" in fix or "--encoding" in fix:  # those are for the rows to decide on
            raise InputError(f"{cause}. Save the reason codes alone, as CSV in UTF-8.") from None
        raise
    headers = _headers(path, list(table.columns))
    cells = table[list(headers.values())].astype(object).map(stored_text, na_action="ignore").fillna("")
    lines = []
    for row, *texts in cells.itertuples():
        of_role = dict(zip(headers, texts, strict=True))
        lines.append(_Line(row, of_role.pop("column").strip(), **{role: tidy(text) for role, text in of_role.items()}))
    return lines


def _headers(path: Path, names: Sequence[str]) -> dict[str, str]:
    """By role."""
    headers = {}
    for role in _HEADER_WORDS:
        fitting = [name for name in names if name_key(name) == role] or [name for name in names if _role(name) == role]
        if len(fitting) > 1:
            raise InputError(f"In {path}, {listing(map(repr, fitting))} could each hold the {role}. Name one '{role}'.")
        if fitting:
            headers[role] = fitting[0]
    if "column" not in headers or len(headers) == 1:
        raise InputError(
            f"{path} needs the header column,code,reason, though one of the last two may be left out. "
            f"It has: {listing(names)}."
        )
    return headers


def _role(header: str) -> str | None:
    words = re.findall("|".join(_ROLES), name_key(header))
    return _ROLES[words[-1]] if words else None


def _columns_named(path: Path, line: _Line, known: dict[str, str]) -> Iterator[str]:
    """A cell may list several, or none."""
    parts = [line.column] if name_key(line.column) in known else re.split(_BETWEEN_COLUMNS, line.column)
    for part in filter(None, map(tidy, parts)):
        if name_key(part) not in known:
            raise InputError(f"Row {line.row} of {path}: {unknown_name('column', part, known.values())}")
        yield known[name_key(part)]


def _wording(path: Path, alike: Sequence[_Line], is_needed: bool) -> str:
    """Of the lines that share a code, one is enough to word it."""
    first, *others = [line for line in alike if line.reason] or alike
    if is_needed and not first.reason:
        raise InputError(f"Row {first.row} of {path} gives the code '{first.code}' no reason. Fill it in.")
    for other in others:
        if name_key(other.reason) != name_key(first.reason):
            raise InputError(
                f"Rows {first.row} and {other.row} of {path} word the code '{first.code}' in two ways. "
                "Keep one wording, or give them different codes."
            )
    return first.reason or first.code
