"""What a user can say about a file that leaves something open, and the limits on its size."""

import codecs
from dataclasses import dataclass

from trainables.errors import InputError, unknown_name

MAX_BYTES = 8 * 2**30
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
