"""What a tracked run says of its table."""

from typing import NamedTuple

from trainables.data.table import Table, label_blocks


class TableFacts(NamedTuple):
    """They hold no row, so a trial can report them."""

    fingerprint: str
    source: str
    rows: int
    blocks: list[str]

    @classmethod
    def of(cls, table: Table) -> "TableFacts":
        return cls(table.fingerprint, table.source, len(table), list(label_blocks(table.labels)))
