"""The rows that every method gets in the comparison on meeting a limit."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.limit_rivals import Rows
from trainables.data.builtin import load_dataset
from trainables.data.encoder import fit_encoder
from trainables.data.settings import DataSettings
from trainables.data.split import split_rows
from trainables.data.table import UNLABELLED, Array

_load = cache(load_dataset)


def case_rows(dataset: str, labels: int, seed: int, settings: DataSettings) -> tuple[Rows, Rows, Rows]:
    """Train, validation and test rows for the first label, with the largest group against all others."""
    table = _load(dataset)
    split = split_rows(table, settings, seed)
    encoder = fit_encoder(table, split.train, settings)
    groups = (table.group_codes == np.bincount(table.group_codes).argmax()).astype(int)
    frame = pd.DataFrame(table.cells, columns=[column.name for column in table.columns])
    frame = frame.astype({column.name: "category" for column in table.columns if column.kind == "category"})

    def part(rows: Array) -> Rows:
        return Rows(
            frame.iloc[rows],
            encoder.encode(table.cells[rows]).astype(float),
            groups[rows],
            table.targets[rows, 0].astype(int),
        )

    train = part(split.train)
    train.labels[np.random.default_rng(seed).permutation(len(split.train))[labels:]] = UNLABELLED
    return train, part(split.validation), part(split.test)
