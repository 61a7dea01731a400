"""An epoch's batches. They depend on the seed and the epoch alone, never on a pack's members."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trainables.backbones.interface import Backbone
from trainables.config import RunConfig
from trainables.data.table import UNLABELLED, Array
from trainables.training.penalties import CONDITIONS, group_contrasts
from trainables.training.problem import Problem, membership

# Encoding several steps at once saves calls; this bounds the memory that it takes.
_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Batch:
    inputs: Tensor  # rows × features: the labelled rows, the weak view, then any view of the student's own
    targets: Tensor  # labels × labelled rows
    known: Tensor
    membership: Tensor  # groups × unlabelled rows
    contrasts: Tensor
    dropout: Tensor | None


class Sampler:
    def __init__(self, problem: Problem, config: RunConfig, backbone: Backbone, device: torch.device) -> None:
        self.problem, self.config, self.backbone, self.device = problem, config, backbone, device
        few, many = config.training.labelled_batch, config.training.unlabelled_batch
        self.labelled = slice(0, few)
        self.weak = slice(few, few + many)
        self.student = self.weak if backbone.student_view == "weak" else slice(few + many, few + 2 * many)
        # Error rates need true labels, so those notions are measured on the labelled rows.
        self.compared = self.labelled if CONDITIONS[config.penalty.name] else self.weak

    def epoch(self, epoch: int) -> Iterator[Batch]:
        """One batch for each step, and then the probe."""
        random = np.random.default_rng([self.config.seed, 2, epoch])
        table, total = self.problem.table, self.config.training.steps + 1
        width = self.problem.encoder.width + len(table.groups.names) * len(table.labels)
        at_once = max(_VALUES_AT_ONCE // (width * self.student.stop), 1)
        for start in range(0, total, at_once):
            yield from self._draw(min(at_once, total - start), random)

    def _draw(self, steps: int, random: np.random.Generator) -> Iterator[Batch]:
        table, split, training = self.problem.table, self.problem.split, self.config.training
        labelled = random.choice(split.labelled, (steps, training.labelled_batch))
        unlabelled = random.choice(split.train, (steps, training.unlabelled_batch))
        inputs = self._tensor(self._inputs(labelled, unlabelled, random))
        targets = table.targets[labelled].transpose(0, 2, 1)
        groups = membership(table.group_codes[unlabelled], len(table.groups.names))
        parts = [targets == 1, targets != UNLABELLED, groups, self._contrasts(labelled, targets, groups)]
        for step, (positive, known, members, contrasts) in enumerate(zip(*map(self._tensor, parts), strict=True)):
            yield Batch(inputs[step], positive, known, members, contrasts, self._dropout(random))

    def _inputs(self, labelled: Array, unlabelled: Array, random: np.random.Generator) -> Array:
        cells, settings, view = self.problem.table.cells, self.config.backbone, self.backbone.student_view
        weak = cells.take(unlabelled, axis=0)
        views = [cells.take(labelled, axis=0), weak]
        if view == "strong":
            donors = np.take_along_axis(weak, random.integers(weak.shape[1], size=weak.shape), axis=1)
            views.append(np.where(random.random(weak.shape) < settings.swap_probability, donors, weak))
        elif view == "noised":
            views.append(weak)
        stacked = np.concatenate(views, axis=1)
        inputs = self.problem.encoder.encode(stacked.reshape(-1, cells.shape[1])).reshape(*stacked.shape[:2], -1)
        if view == "noised":
            student = inputs[:, self.student]
            student += settings.noise * random.standard_normal(student.shape, dtype=np.float32)
        return inputs

    def _contrasts(self, labelled: Array, targets: Array, unlabelled_groups: Array) -> Array:
        """Steps × comparisons × (labels or 1) × rows."""
        table, penalty = self.problem.table, self.config.penalty
        if conditions := CONDITIONS[penalty.name]:
            groups = membership(table.group_codes[labelled], len(table.groups.names))[:, None]
            each = [group_contrasts(groups * (targets == value)[:, :, None]) for value in conditions]
            contrasts = np.concatenate(each, axis=2).transpose(0, 2, 1, 3)
        else:
            contrasts = group_contrasts(unlabelled_groups)[:, :, None]
        return contrasts * np.array(penalty.label_weights)[:, None] if penalty.label_weights else contrasts

    def _dropout(self, random: np.random.Generator) -> Tensor | None:
        rate = self.backbone.dropout
        if not rate:
            return None
        factors = np.ones((2, self.config.training.hidden_units, self.student.stop), dtype=np.float32)
        student = factors[..., self.student]
        student *= (random.random(student.shape, dtype=np.float32) >= rate) * np.float32(1 / (1 - rate))
        return self._tensor(factors)

    def _tensor(self, array: Array) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32)).to(self.device)
