"""Between a controller that steers decisions and the training loop: its signals, and its penalty."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from trainables.conclusions.group_network import GroupChances
from trainables.config import RunConfig
from trainables.controllers.interface import DecisionSignals
from trainables.data.table import Array
from trainables.limits.aims import Aims, margin_for_all_pairs
from trainables.limits.kinds import Limit
from trainables.limits.prices import group_totals, unpriced_rule
from trainables.model.layers import logit
from trainables.problem.cutoffs import expected_accuracy, plain_cutoffs
from trainables.problem.prepared import Problem
from trainables.problem.samples import Sample, build_pools, held_out_sample
from trainables.problem.scoring import Scorer
from trainables.training.device import as_tensor
from trainables.training.penalties import DecisionPenalty

_WITHOUT_A_LIMIT = Limit(max_dp=0.05, margin=0)
# The best of many epochs is partly the luckiest on these rows, so steering aims this much further inside.
_EXTRA_MARGIN = 0.5
_NEAR_PARITY = 0.25  # standard errors; training cannot hit parity exactly, as prices can


def steering_aims(config: RunConfig, problem: Problem) -> Aims:
    limit = config.limit if config.limit and config.limit.bounds else _WITHOUT_A_LIMIT
    margin = 0.0
    if limit.margin:
        groups, labels = len(problem.table.groups.names), len(problem.prevalence)
        margin = margin_for_all_pairs(limit.margin + _EXTRA_MARGIN, groups, labels)
    return Aims(limit, margin, room_used=getattr(config.controller, "aim", 1.0), near_parity=_NEAR_PARITY)


class Steering:
    def __init__(self, problem: Problem, seed: int, device: torch.device) -> None:
        self.problem, self.seed, self.device = problem, seed, device
        self._probabilities: Array | None = None  # of the sample, before any penalty

    def measure(self, config: RunConfig, scorer: Scorer, group_spread: float) -> tuple[DecisionSignals, Tensor]:
        """One member's signals, and its cut-offs as logits."""
        if self._probabilities is None:
            self._probabilities = scorer.probabilities(self._sample.rows)
        aims = steering_aims(config, self.problem)
        pools = build_pools(scorer, self._sample, GroupChances(self.problem), aims.limit, shrunk=True)
        excesses, cutoffs, decisions = [], [], []
        for pool, plain_cutoff in zip(pools, plain_cutoffs(config, scorer, pools), strict=True):
            cutoffs.append(unpriced_rule(pool, config.limit, plain_cutoff).threshold)
            selected = pool.scores >= cutoffs[-1]
            excesses += aims.excesses(pool, selected).ravel().tolist()
            decisions.append(selected[: len(self._sample.rows)])
        accuracy = expected_accuracy(config, np.column_stack(decisions), self._probabilities, self._sample.weights)
        signals = DecisionSignals(tuple(excesses), accuracy, group_spread)
        return signals, as_tensor(logit(np.array(cutoffs)), self.device)

    def penalty(self, config: RunConfig, multipliers: Sequence[float], cutoffs: Tensor) -> DecisionPenalty:
        bounds, groups = steering_aims(config, self.problem).limit.bounds, len(self.problem.table.groups.names)
        of_labels = np.reshape(multipliers, (len(cutoffs), len(bounds), groups, groups)) * self._pair_scales
        coefficients = {}
        for index, bound in enumerate(bounds):
            totals = [group_totals(of_label[index], bound) for of_label in of_labels]
            coefficients[bound.kind.rate] = as_tensor(np.array(totals), self.device)
        return DecisionPenalty(
            coefficients,
            cutoffs[:, None].clone(),
            self.problem.table.group_codes,
            getattr(config.controller, "width", 0.5),
        )

    @cached_property
    def _pair_scales(self) -> Array:
        """A small group's rate answers a multiplier more strongly, and each group is in several pairs."""
        table, sample = self.problem.table, self._sample
        sizes = np.bincount(table.group_codes[sample.rows] + 1, sample.weights, len(table.groups.names) + 1)[1:]
        inverse_shares = sample.weights.sum() / sizes.clip(1e-9)
        return np.asarray(1 / np.add.outer(inverse_shares, inverse_shares) / max(len(sizes) - 1, 1))

    @cached_property
    def _sample(self) -> Sample:
        return held_out_sample(self.problem, self.seed)
