"""An epoch's batches. They depend on the seed and the epoch alone, never on a pack's members."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trainables.backbones.interface import Backbone
from trainables.config import RunConfig
from trainables.data.table import UNLABELLED, Array
from trainables.training.network import ROW_BLOCK, as_tensor
from trainables.training.penalties import CONDITIONS, group_contrasts
from trainables.training.problem import Problem, membership

# Encoding several steps at once saves calls; this bounds the memory that it takes.
_VALUES_AT_ONCE = 4_000_000
_FEW_GROUPS = 8  # more groups than this share the rows that these would get


@dataclass(frozen=True)
class Batch:
    inputs: Tensor  # rows × features: the labelled rows, further rows of small groups, then the weak view
    student: Tensor | None  # the student's own view of the weak rows
    targets: Tensor  # labels × labelled rows
    known: Tensor
    contrasts: Tensor  # comparisons × (labels or 1) × compared rows
    present: Tensor  # comparisons × (labels or 1): whether the batch holds that group
    taught: Tensor | None  # a fitted teacher's logits, labels × weak rows
    dropout: Tensor | None  # the student's factors, 2 × units × rows


class TopUp:
    """Further rows of the groups that a batch drawn at random would hold too few of."""

    def __init__(self, rows: Array, group_codes: Array, batch: int, group_rows: int) -> None:
        codes = group_codes[rows]
        self.rows = rows[codes >= 0][np.argsort(codes[codes >= 0], kind="stable")]
        sizes = np.bincount(codes[codes >= 0])
        quota = np.clip(_FEW_GROUPS * group_rows / max(int(np.count_nonzero(sizes)), 1), min(2, group_rows), group_rows)
        lacking = np.ceil(quota - batch * sizes / len(rows)).clip(0).astype(int) * (sizes > 0)
        slots = np.repeat(np.arange(len(sizes)), lacking if np.count_nonzero(sizes) > 1 else 0)
        self.count = -(-len(slots) // ROW_BLOCK) * ROW_BLOCK
        slots = slots[np.arange(self.count) * len(slots) // max(self.count, 1)]
        self.starts, self.sizes = (sizes.cumsum() - sizes)[slots], sizes[slots]

    def draw(self, steps: int, random: np.random.Generator) -> Array:
        return np.asarray(self.rows[self.starts + (random.random((steps, self.count)) * self.sizes).astype(int)])


class Sampler:
    def __init__(self, problem: Problem, config: RunConfig, backbone: Backbone, device: torch.device) -> None:
        self.problem, self.config, self.backbone, self.device = problem, config, backbone, device
        table, penalty = problem.table, config.penalty
        few, many = config.training.labelled_batch, config.training.unlabelled_batch
        # Error rates need true labels, so those notions are measured on the labelled rows.
        self.conditions = CONDITIONS[penalty.name]
        source, size = (problem.split.labelled, few) if self.conditions else (problem.split.train, many)
        running = penalty.estimate == "running"
        self.top_up = TopUp(source, table.group_codes, size, penalty.group_rows if running else 0)
        self.population = self._population(source) if running else None
        self.labelled = slice(0, few)
        self.weak = slice(few + self.top_up.count, few + self.top_up.count + many)
        self.compared = slice(0, self.weak.start) if self.conditions else slice(few, self.weak.stop)
        self.rows = self.weak.stop + (0 if backbone.student_view == "weak" else many)

    def epoch(self, epoch: int) -> Iterator[Batch]:
        """One batch for each step, and then the probe."""
        random = np.random.default_rng([self.config.seed, 2, epoch])
        table, total = self.problem.table, self.config.training.steps + 1
        width = self.problem.encoder.width + len(table.groups.names) * len(table.labels)
        at_once = max(_VALUES_AT_ONCE // (width * self.rows), 1)
        for start in range(0, total, at_once):
            yield from self._draw(min(at_once, total - start), random)

    def _draw(self, steps: int, random: np.random.Generator) -> Iterator[Batch]:
        problem, training, lesson = self.problem, self.config.training, self.problem.lesson
        pool = lesson.rows if lesson else problem.split.train
        labelled = random.choice(problem.split.labelled, (steps, training.labelled_batch))
        drawn = random.choice(len(pool), (steps, training.unlabelled_batch))
        rows = np.concatenate([labelled, self.top_up.draw(steps, random), pool[drawn]], axis=1)
        targets, contrasts = problem.table.targets[labelled].transpose(0, 2, 1), self._contrasts(rows[:, self.compared])
        parts = [self._inputs(rows, random), targets == 1, targets != UNLABELLED, contrasts, contrasts.any(-1)]
        taught = as_tensor(lesson.logits[drawn].transpose(0, 2, 1), self.device) if lesson else [None] * steps
        for inputs, *rest in zip(*(as_tensor(part, self.device) for part in parts), taught, strict=True):
            student = inputs[self.weak.stop :] if self.rows > self.weak.stop else None
            yield Batch(inputs[: self.weak.stop], student, *rest, self._dropout(random))  # type: ignore[call-arg]

    def _inputs(self, rows: Array, random: np.random.Generator) -> Array:
        settings, view = self.config.backbone, self.backbone.student_view
        cells = self.problem.table.cells.take(rows, axis=0)
        weak = cells[:, self.weak]
        if view == "strong":
            donors = np.take_along_axis(weak, random.integers(weak.shape[1], size=weak.shape), axis=1)
            weak = np.where(random.random(weak.shape) < settings.swap_probability, donors, weak)
        cells = cells if view == "weak" else np.concatenate([cells, weak], axis=1)
        inputs = self.problem.encoder.encode(cells.reshape(-1, cells.shape[2])).reshape(*cells.shape[:2], -1)
        if view == "noised":
            student = inputs[:, self.weak.stop :]
            student += settings.noise * random.standard_normal(student.shape, dtype=np.float32)
        return inputs

    def _population(self, rows: Array) -> Array:
        """The groups' sizes: (conditions or 1) × (labels or 1) × groups × 1."""
        table = self.problem.table
        codes, counted = table.group_codes[rows] + 1, len(table.groups.names) + 1
        masks = [(table.targets[rows] == value).T for value in self.conditions] or [np.ones((1, len(rows)), bool)]
        sizes = [[np.bincount(codes[mask], minlength=counted)[1:] for mask in labels] for labels in masks]
        return np.array(sizes, dtype=np.float32)[..., None]

    def _contrasts(self, rows: Array) -> Array:
        """Steps × comparisons × (labels or 1) × rows."""
        table, weights = self.problem.table, self.config.penalty.label_weights
        groups = membership(table.group_codes[rows], len(table.groups.names))[:, None]
        within = [groups * (table.targets[rows] == value).transpose(0, 2, 1)[:, :, None] for value in self.conditions]
        each = [
            group_contrasts(members, None if self.population is None else self.population[at])
            for at, members in enumerate(within or [groups])
        ]
        contrasts = np.concatenate(each, axis=2).transpose(0, 2, 1, 3)
        return contrasts * np.array(weights)[:, None] if weights else contrasts

    def _dropout(self, random: np.random.Generator) -> Tensor | None:
        rate, training = self.config.backbone.dropout, self.config.training
        if not (rate and self.backbone.uses_dropout):
            return None
        kept = random.random((2, training.hidden_units, training.unlabelled_batch), dtype=np.float32) >= rate
        return as_tensor(kept * np.float32(1 / (1 - rate)), self.device)
