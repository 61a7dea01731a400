"""What a user can say about a file that leaves something open, and the limits on its size."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from trainables.errors import InputError, unknown_name

MAX_BYTES = 8 * 2**30
MAX_LINE = 2**26
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 400_000_000


@dataclass(frozen=True)
class FileOptions:
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise unknown_name("decimal mark", str(self.decimal), ("point", "comma"))
        if self.date_order not in (None, "dmy", "mdy"):
            raise unknown_name("date order", str(self.date_order), ("dmy", "mdy"))
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding '{self.encoding}'. Try utf-8, cp1252 or cp1250.") from None

    def refuse(self, option: str, reason: str) -> None:
        """An option that does not apply is a sign that the user meant another file."""
        if getattr(self, option) is not None:
            raise InputError(f"--{option} does not apply, as {reason}. Leave it out.")


def table_name(path: Path) -> str:
    """The file's name without its ending, so that loans.csv.gz is the dataset that loans.csv is."""
    name = path.resolve().name if path.name in ("", "..") else path.name
    return Path(re.sub(r"(?i)(?<=.)(\.tar)?\.(gz|bz2|xz|zst|zip)$", "", name)).stem
