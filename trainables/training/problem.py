"""A table, split and ready to train on."""

from dataclasses import dataclass

import numpy as np

from trainables.config import RunConfig
from trainables.data.encoder import Encoder, fit_encoder
from trainables.data.split import Split, split_rows
from trainables.data.table import UNLABELLED, Array, Table
from trainables.errors import InputError

MAX_INPUTS = 20_000


@dataclass(frozen=True, eq=False)
class Problem:
    table: Table
    split: Split
    encoder: Encoder
    prevalence: Array  # among the labelled rows; it is also each label's decision threshold


def prepare(table: Table, config: RunConfig, split: Split | None = None) -> Problem:
    weights = config.penalty.label_weights
    if weights and len(weights) != len(table.labels):
        raise InputError(f"penalty.label_weights needs {len(table.labels)} values, one for each label.")
    split = split or split_rows(table, config.data, config.seed)
    encoder = fit_encoder(table, split.train, config.data)
    if encoder.width > MAX_INPUTS:
        raise InputError(
            f"The encoded table has {encoder.width:,} inputs, and the limit is {MAX_INPUTS:,}. "
            "Drop columns, or lower data.max_categories."
        )
    targets = table.targets[split.labelled]
    known = np.maximum((targets != UNLABELLED).sum(0), 1)
    # Half a row keeps the logit finite for a label that the few labelled rows never show.
    prevalence = (targets == 1).sum(0).clip(0.5, known - 0.5) / known
    return Problem(table, split, encoder, prevalence)


def membership(group_codes: Array, groups: int) -> Array:
    """From … × rows codes to … × groups × rows indicators."""
    indicators: Array = (group_codes[..., None, :] == np.arange(groups)[:, None]).astype(np.float32)
    return indicators
