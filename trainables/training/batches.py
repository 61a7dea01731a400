"""An epoch's batches. They depend on the seed and the epoch alone, never on a pack's members."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from trainables.backbones.interface import Backbone
from trainables.config import RunConfig
from trainables.data.compared import compared_groups, memberships
from trainables.data.encoder import Entries
from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import chances_of, of_rows
from trainables.networks import MlpSettings
from trainables.problem.prepared import Problem
from trainables.training.device import as_tensor
from trainables.training.inputs import DenseInputs, Inputs, as_inputs
from trainables.training.network import ROW_BLOCK
from trainables.training.penalties import gated_contrasts, group_contrasts

# Encoding several steps at once saves calls; this bounds the memory that it takes.
_VALUES_AT_ONCE = 4_000_000
_FEW_GROUPS = 8  # more groups than this share the rows that these would get


@dataclass(frozen=True)
class Batch:
    inputs: Inputs  # the labelled rows, further rows of small groups, then the weak view
    student: Inputs | None  # the student's own view of the weak rows
    targets: Tensor  # labels × labelled rows
    known: Tensor
    contrasts: Tensor  # comparisons × (labels or 1) × compared rows
    present: Tensor  # comparisons × (labels or 1): whether the batch holds that group
    taught: Tensor | None  # a fitted teacher's logits, labels × weak rows
    dropout: Tensor | None  # the student's factors, hidden layers × units × rows
    compared_rows: Array  # their numbers in the table
    membership: Tensor | None  # groups × compared rows, if V is gated
    label_weights: Tensor  # (labels or 1) × 1

    def comparisons(self, gate: Tensor | None) -> tuple[Tensor, Tensor]:
        """The `contrasts` and what is `present`: of all rows, or of those that pass each member's gate."""
        if gate is None or self.membership is None:
            return self.contrasts, self.present
        contrasts = gated_contrasts(self.membership, gate) * self.label_weights
        return contrasts, contrasts.any(-1).to(contrasts.dtype)

    @property
    def has_own_student(self) -> bool:
        """Whether the pseudo-labels are learnt in a pass of their own."""
        return self.student is not None or self.dropout is not None


class TopUp:
    """Further rows of the groups that a batch drawn at random would hold too few of."""

    def __init__(self, rows: Array, group_codes: Array, batch: int, group_rows: int, weights: Array | None) -> None:
        total = len(rows) if weights is None else weights[rows].sum(dtype=np.float64)
        rows = rows[group_codes[rows] >= 0]
        self.rows = rows[np.argsort(group_codes[rows], kind="stable")]
        amounts = of_rows(weights, self.rows)
        self.cumulative = None if amounts is None else amounts.cumsum(dtype=np.float64)
        sizes = np.bincount(group_codes[self.rows], amounts)
        groups = int(np.count_nonzero(sizes))

        wanted = np.clip(_FEW_GROUPS * group_rows / max(groups, 1), min(2, group_rows), group_rows)
        expected = batch * sizes / max(total, 1e-12)
        lacking = np.ceil(wanted - expected).clip(0).astype(int) * (sizes > 0)
        slots = np.repeat(np.arange(len(sizes)), lacking if groups > 1 else 0)
        self.count = math.ceil(len(slots) / ROW_BLOCK) * ROW_BLOCK
        slots = slots[np.arange(self.count) * len(slots) // max(self.count, 1)]
        self.starts, self.sizes = (sizes.cumsum() - sizes)[slots], sizes[slots]

    def draw(self, steps: int, random: np.random.Generator) -> Array:
        positions = self.starts + random.random((steps, self.count)) * self.sizes
        places = positions if self.cumulative is None else np.searchsorted(self.cumulative, positions, "right")
        return np.asarray(self.rows[places.astype(np.intp).clip(max=len(self.rows) - 1)])


class Sampler:
    def __init__(self, problem: Problem, config: RunConfig, backbone: Backbone, device: torch.device) -> None:
        self.problem, self.config, self.backbone, self.device = problem, config, backbone, device
        table, penalty = problem.table, config.penalty
        few, many = config.training.labelled_batch, config.training.unlabelled_batch
        # Error rates need true labels, so those notions are measured on the labelled rows.
        self.conditions = penalty.conditions
        self.labelled_rows = problem.split.labelled[problem.is_trained_on(problem.split.labelled)]
        train = problem.split.train[problem.is_trained_on(problem.split.train)]
        source, size = (self.labelled_rows, few) if self.conditions else (train, many)
        running = penalty.estimate == "running" and not penalty.is_gated  # further rows would have passed no gate
        running &= compared_groups(table).is_plain  # or would skew the other groups that they are in
        self.label_weights = as_tensor(penalty.label_weights or [1.0], device)[:, None]
        self.top_up = TopUp(source, table.group_codes, size, penalty.group_rows if running else 0, table.weights)
        self.population = self._population(source) if running else None
        # Rows are drawn in proportion to their weights, so every loss and penalty is weighted alike.
        self.taught_rows = train
        if soft_labels := problem.soft_labels:
            seen = problem.is_trained_on(soft_labels.rows)
            self.taught_rows, self.taught_logits = soft_labels.rows[seen], soft_labels.logits[seen]
        self.taught_chances = chances_of(table.weights, self.taught_rows)
        self.labelled_chances = chances_of(table.weights, self.labelled_rows)
        self.labelled = slice(0, few)
        self.weak = slice(few + self.top_up.count, few + self.top_up.count + many)
        self.compared = slice(0, self.weak.start) if self.conditions else slice(few, self.weak.stop)
        self.rows = self.weak.stop + (0 if backbone.student_view == "weak" else many)

    def epoch(self, epoch: int) -> Iterator[Batch]:
        """One batch for each step, and then the probe."""
        random = np.random.default_rng([self.config.seed, 2, epoch])
        table, total = self.problem.table, self.config.training.steps + 1
        width = self.problem.encoder.width + len(compared_groups(table).names) * len(table.labels)
        at_once = max(_VALUES_AT_ONCE // (width * self.rows), 1)
        for start in range(0, total, at_once):
            yield from self._draw(min(at_once, total - start), random)

    def _draw(self, steps: int, random: np.random.Generator) -> Iterator[Batch]:
        problem, training, soft_labels = self.problem, self.config.training, self.problem.soft_labels
        labelled = random.choice(self.labelled_rows, (steps, training.labelled_batch), p=self.labelled_chances)
        drawn = random.choice(len(self.taught_rows), (steps, training.unlabelled_batch), p=self.taught_chances)
        rows = np.concatenate([labelled, self.top_up.draw(steps, random), self.taught_rows[drawn]], axis=1)

        entries = problem.encoder.entries(problem.table.cells.take(rows, axis=0))
        inputs, student = as_inputs(entries, self.device), self._student_view(entries[:, self.weak], random)
        targets = problem.table.targets[labelled].transpose(0, 2, 1)
        positive, known = as_tensor(targets == 1, self.device), as_tensor(targets != UNLABELLED, self.device)
        contrasts = as_tensor(self._contrasts(rows[:, self.compared]), self.device)
        present = contrasts.any(-1).to(contrasts.dtype)
        taught = as_tensor(self.taught_logits[drawn].transpose(0, 2, 1), self.device) if soft_labels else None
        groups = None
        if self.config.penalty.is_gated:
            groups = as_tensor(memberships(problem.table, rows[:, self.compared]), self.device)
        for step in range(steps):
            yield Batch(
                inputs=inputs[step],
                student=None if student is None else student[step],
                targets=positive[step],
                known=known[step],
                contrasts=contrasts[step],
                present=present[step],
                taught=None if taught is None else taught[step],
                dropout=self._dropout(random),
                compared_rows=rows[step, self.compared],
                membership=None if groups is None else groups[step],
                label_weights=self.label_weights,
            )

    def _student_view(self, weak: Entries, random: np.random.Generator) -> Inputs | None:
        if self.backbone.student_view == "strong":
            return as_inputs(self._swapped(weak, random), self.device)
        if self.backbone.student_view == "noised":
            noised = weak.with_constant().dense()
            inputs = noised[..., :-1]
            inputs += self.config.backbone.noise * random.standard_normal(inputs.shape, dtype=np.float32)
            return DenseInputs(as_tensor(noised, self.device))
        return None

    def _swapped(self, weak: Entries, random: np.random.Generator) -> Entries:
        """Some cells come from another row of the same step, and bring all their entries."""
        steps, rows, per_row = weak.places.shape
        entry_counts = [feature.entry_count for feature in self.problem.encoder.features]
        shape = (steps, rows, len(entry_counts))
        donors = random.integers(rows, size=shape)
        swaps = random.random(shape) < self.config.backbone.swap_probability
        sources = np.where(swaps, donors, np.arange(rows)[:, None]).repeat(entry_counts, axis=2)
        taken = (np.arange(steps)[:, None, None] * rows + sources) * per_row + np.arange(per_row)
        return Entries(weak.places.take(taken), weak.values.take(taken), weak.width)

    def _population(self, rows: Array) -> Array:
        """The groups' sizes: (conditions or 1) × (labels or 1) × groups × 1."""
        table = self.problem.table
        codes, counted = table.group_codes[rows] + 1, len(table.groups.names) + 1
        masks = [(table.targets[rows] == value).T for value in self.conditions] or [np.ones((1, len(rows)), bool)]
        weights = of_rows(table.weights, rows)
        sizes = [[np.bincount(codes[mask], of_rows(weights, mask), counted)[1:] for mask in labels] for labels in masks]
        return np.array(sizes, dtype=np.float32)[..., None]

    def _contrasts(self, rows: Array) -> Array:
        """Steps × comparisons × (labels or 1) × rows."""
        table, weights = self.problem.table, self.config.penalty.label_weights
        groups = memberships(table, rows)[:, None]
        within = [groups * (table.targets[rows] == value).transpose(0, 2, 1)[:, :, None] for value in self.conditions]
        each = [
            group_contrasts(members, None if self.population is None else self.population[at])
            for at, members in enumerate(within or [groups])
        ]
        contrasts = np.concatenate(each, axis=2).transpose(0, 2, 1, 3)
        return contrasts * np.array(weights)[:, None] if weights else contrasts

    def _dropout(self, random: np.random.Generator) -> Tensor | None:
        """Only our own network takes it from outside. Any other has its own dropout, or none."""
        rate, training, network = self.config.backbone.dropout, self.config.training, self.config.network
        if not (rate and self.backbone.uses_dropout and isinstance(network, MlpSettings)):
            return None
        kept = (
            random.random((network.depth, training.hidden_units, training.unlabelled_batch), dtype=np.float32) >= rate
        )
        return as_tensor(kept * np.float32(1 / (1 - rate)), self.device)
