"""A built-in dataset goes through the same readers as a user's file."""

from collections.abc import Collection, Sequence

import pandas as pd

from trainables.data.columns import read_features
from trainables.data.groups import read_groups
from trainables.data.labels import read_labels
from trainables.data.table import Table
from trainables.files.options import FileOptions
from trainables.files.values import ValueParser


def assemble(
    name: str,
    source: str,
    frame: pd.DataFrame,
    features: Sequence[str],
    labels: Sequence[tuple[str, str | None]],
    sensitive: str,
    categorical: Collection[str] = (),
) -> Table:
    columns, cells, _ = read_features(frame[list(features)], ValueParser(frame, FileOptions()), categorical)
    return Table(
        name,
        columns,
        cells,
        *read_labels(frame, labels)[:2],
        *read_groups(frame[[sensitive]]),
        source,
        hides_labels=True,
    )
