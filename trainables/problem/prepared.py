"""A table, split and ready to train on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from trainables.backbones import BACKBONES
from trainables.config import RunConfig
from trainables.data.encoder import fit_encoder
from trainables.data.group_columns import blinding_flag, spells_out_groups, without_group_columns
from trainables.data.profile import profile_of
from trainables.data.proxies import proxies
from trainables.data.split import Split, split_rows, two_parts
from trainables.data.table import UNLABELLED, Array, Table
from trainables.errors import InputError
from trainables.problem.current import refuse_unusable_current
from trainables.problem.directions import declared_directions
from trainables.teachers.label_sampling import label_sampling
from trainables.teachers.lesson import Lesson, label_weights_of, pool_of
from trainables.teachers.soft_labels import SoftLabels


@dataclass(frozen=True, eq=False)
class Problem(Lesson):
    soft_labels: SoftLabels | None = None
    held_out: Array | None = None  # pool rows that the network never sees, so that they can confirm a limit

    @property
    def unseen(self) -> Array:
        """The pool's rows whose groups the trained network cannot have learnt by heart."""
        return self.pool if self.held_out is None else self.held_out

    def is_trained_on(self, rows: Array) -> Array:
        """Held-out rows must be as new to the network as anyone that it will meet."""
        if self.held_out is None:
            return np.ones(len(rows), bool)
        seen = ~np.isin(rows, self.held_out)
        return seen if seen.any() else ~seen

    @cached_property
    def spells_out_groups(self) -> bool:
        return spells_out_groups(self.table)

    @cached_property
    def profile(self) -> dict[str, Any]:
        return profile_of(self.table, self.encoder, self.split.train)

    @cached_property
    def proxies(self) -> dict[str, float]:
        return proxies(self.table, self.encoder, self.split.train)


def prepare(table: Table, config: RunConfig, split: Split | None = None, *, only_checking: bool = False) -> Problem:
    """`only_checking` refuses the same settings and tables, without fitting the models that examine the labels."""
    weights = config.penalty.label_weights
    if weights and len(weights) != len(table.labels):
        raise InputError(f"penalty.label_weights needs {len(table.labels)} values, one for each label.")
    if table.teacher_scores is not None and config.backbone.name in BACKBONES.keys() - {"blend"}:
        raise InputError(f"--teacher-scores needs --backbone blend, as '{config.backbone.name}' makes its own labels.")
    if table.group_chances and config.limit and config.limit.group_thresholds:
        raise InputError("--group-thresholds reads each row's group, and --group-chances has none. Leave one out.")
    if table.group_chances and not config.penalty.compares_means:
        raise InputError(
            f"The penalty '{config.penalty.name}' needs each row's group, and --group-chances has none. "
            "Use dp, eop or eod."
        )
    if config.decision.blind:
        table = without_group_columns(table, blinding_flag(config.scorecard is not None))
    if config.scorecard:
        declared_directions(table, config.scorecard)
    split = split or split_rows(table, config.data, config.seed)
    sampling = None if only_checking else label_sampling(table, config.data)
    if len(split.hidden):
        table = table.without_labels(split.hidden)
    refuse_unusable_current(table, config, split)
    held_out = None
    # A network can learn by heart the groups that its inputs do not spell out, and then looks fairer on those rows.
    if config.penalises_under_a_limit and not spells_out_groups(table):
        held_out = two_parts(table, pool_of(table, split), config.seed)[1]
    return Problem(
        table=table,
        split=split,
        encoder=fit_encoder(table, split.train, config.data),
        prevalence=_prevalence(table, split.labelled, label_weights_of(table, sampling)),
        sampling=sampling,
        held_out=held_out,
    )


def _prevalence(table: Table, labelled: Array, weights: Array | None) -> Array:
    targets = table.targets[labelled]
    amounts = np.ones(len(labelled))
    if weights is not None:
        if not weights[labelled].any():
            raise InputError("Every labelled training row has the weight 0. Label rows that count.")
        amounts = weights[labelled] / weights[labelled].mean(dtype=np.float64)
    known = np.maximum(amounts @ (targets != UNLABELLED), 1)
    # Half a row keeps the logit finite for a label that the few labelled rows never show.
    return np.asarray((amounts @ (targets == 1)).clip(0.5, known - 0.5) / known)
