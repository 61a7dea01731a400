"""What is measured outside the batches after each epoch: validation signals and the pool's selection rates."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from trainables.backbones.losses import CROSS_ENTROPY
from trainables.controllers.interface import PerLabelAndGroup
from trainables.data.table import UNLABELLED, Array
from trainables.training.objective import Objective
from trainables.training.penalties import group_contrasts
from trainables.training.problem import Problem, membership

_CHUNK_ROWS = 2048
_CACHED_POOL_VALUES = 50_000_000


class Monitor:
    def __init__(self, problem: Problem, objective: Objective) -> None:
        self.problem, self.objective = problem, objective
        table, groups = problem.table, len(problem.table.groups.names)
        rows = self._validation_sample()
        targets = table.targets[rows].T
        self.inputs = self._tensor(problem.encoder.encode(table.cells[rows]))
        self.positive, self.known = self._tensor(targets == 1), self._tensor(targets != UNLABELLED)
        self.contrasts = self._tensor(group_contrasts(membership(table.group_codes[rows], groups)).T)
        pool_groups = table.group_codes[problem.split.train]
        self.group_rows = tuple(np.bincount(pool_groups[pool_groups >= 0], minlength=groups).tolist())
        self._pool: list[tuple[Tensor, Tensor]] = []

    def validate(self, parameters: Tensor, teacher: Tensor | None) -> dict[str, float]:
        """One member's signals. Members go one by one, as the row count fits no vector register."""
        logits = self._logits(parameters, self.inputs)
        taught = logits if teacher is None else self._logits(teacher, self.inputs)
        scores, positive, known = logits.sigmoid(), self.positive, self.known
        decisions = scores.clone().ge_(self.objective.thresholds)
        gated = taught.abs().ge_(self.objective.gate_logit).mul_(known)
        wrong = taught.clone().gt_(0).sub_(positive).abs_()
        deviations = scores - scores.mean(1, keepdim=True)
        values = {
            "risk": 1 - self._macro_f1(logits.clone().ge_(0)),
            "proxy_accuracy": (gated.sum() - (gated * wrong).sum()) / gated.sum().clamp_min(1),
            "spread": deviations.square_().mean(1).sqrt().mean(),
            "validation_loss": (CROSS_ENTROPY.value(logits, positive) * known).sum() / known.sum().clamp_min(1),
            "validation_macro_f1": self._macro_f1(decisions),
            "validation_dp_gap": (scores @ self.contrasts).norm(dim=0).sum(),
            "validation_decision_dp_gap": (decisions @ self.contrasts).norm(dim=0).sum(),
        }
        return dict(zip(values, torch.stack(list(values.values())).tolist(), strict=True))

    def selection_rates(self, parameters: Tensor) -> PerLabelAndGroup:
        """One member's true selection rates on the whole pool."""
        selected = np.zeros((len(self.problem.prevalence), len(self.group_rows)))
        for inputs, groups in self._pool_chunks():
            decisions = self._logits(parameters, inputs).sigmoid().ge_(self.objective.thresholds)
            selected += (decisions @ groups.T).cpu().numpy()
        return tuple(map(tuple, (selected / np.maximum(self.group_rows, 1)).tolist()))

    def _validation_sample(self) -> Array:
        """A fixed sample, with labelled rows first."""
        config, table = self.objective.config, self.problem.table
        rows = np.random.default_rng([config.seed, 3]).permutation(self.problem.split.validation)
        unlabelled = (table.targets[rows] == UNLABELLED).all(1)
        return rows[np.argsort(unlabelled, kind="stable")[: config.training.monitor_rows]]

    def _pool_chunks(self) -> Iterator[tuple[Tensor, Tensor]]:
        problem, pool = self.problem, self.problem.split.train
        cached_chunks = _CACHED_POOL_VALUES // (_CHUNK_ROWS * (problem.encoder.width + len(self.group_rows)))
        yield from list(self._pool)
        for start in range(len(self._pool) * _CHUNK_ROWS, len(pool), _CHUNK_ROWS):
            rows = pool[start : start + _CHUNK_ROWS]
            inputs = self._tensor(problem.encoder.encode(problem.table.cells[rows]))
            chunk = inputs, self._tensor(membership(problem.table.group_codes[rows], len(self.group_rows)))
            if len(self._pool) < cached_chunks:
                self._pool.append(chunk)
            yield chunk

    def _macro_f1(self, decisions: Tensor) -> Tensor:
        either = (decisions * self.known).sum(1) + self.positive.sum(1)
        return (2 * (decisions * self.positive).sum(1) / either.clamp_min(1)).mean()

    def _logits(self, parameters: Tensor, inputs: Tensor) -> Tensor:
        return self.objective.network.forward(parameters[None], inputs, name="monitor").logits[0]

    def _tensor(self, array: Array) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array, dtype=np.float32)).to(self.objective.device)
