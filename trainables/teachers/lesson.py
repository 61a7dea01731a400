"""What a teacher learns from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trainables.data.encoder import Encoder
from trainables.data.split import ROW_NUMBER, Split
from trainables.data.table import Array, Table
from trainables.teachers.label_sampling import LabelSampling


@dataclass(frozen=True, eq=False)
class Lesson:
    table: Table
    split: Split
    encoder: Encoder
    prevalence: Array  # of each label; it is also the cut-off, unless a limit or the user sets another
    sampling: LabelSampling | None = None  # how the labelled rows differ from the others

    @cached_property
    def pool(self) -> Array:
        """Every row but the test rows."""
        return pool_of(self.table, self.split)

    @cached_property
    def label_weights(self) -> Array | None:
        """How much each row's label counts: its weight, over its chance of having a label."""
        return label_weights_of(self.table, self.sampling)


def pool_of(table: Table, split: Split) -> Array:
    in_pool = np.zeros(len(table), bool)  # much quicker than `np.union1d`
    in_pool[split.train] = True
    in_pool[split.validation] = True
    return np.flatnonzero(in_pool).astype(ROW_NUMBER)


def label_weights_of(table: Table, sampling: LabelSampling | None) -> Array | None:
    if sampling is None or sampling.inverse_chances is None:
        return table.weights
    if table.weights is None:
        return sampling.inverse_chances
    return np.asarray(table.weights * sampling.inverse_chances)
