"""Between a controller that steers decisions and the training loop: its signals, and its penalty."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from trainables.config import RunConfig
from trainables.controllers.interface import DecisionSignals
from trainables.data.compared import compared_groups, memberships
from trainables.data.table import Array
from trainables.data.weighting import relative_weights
from trainables.limits.aims import UNPRICED, Aims, margin_of_each_part, shared_margin
from trainables.limits.kinds import Limit
from trainables.limits.prices import group_totals
from trainables.limits.rates import WEIGHTED
from trainables.limits.sample import Scored
from trainables.limits.setting import set_rule
from trainables.model.layers import logit
from trainables.problem.cutoffs import expected_accuracy, plain_cutoffs
from trainables.problem.prepared import Problem
from trainables.problem.samples import MOST_STEERED_ROWS, DrawnRows, draw_rows
from trainables.problem.scoring import Scorer
from trainables.problem.shares import Shares
from trainables.training.device import as_tensor
from trainables.training.penalties import DecisionPenalty

_WITHOUT_A_LIMIT = Limit(max_dp=0.05, margin=0)
# The best of many epochs is partly the luckiest on these rows, so steering aims this much further inside.
_EXTRA_MARGIN = 0.5
_MOST_SHARED_ROWS = 50_000
_NEAR_PARITY = 0.25  # standard errors; training cannot hit parity exactly, as prices can


def steering_aims(config: RunConfig, problem: Problem) -> Aims:
    limit = config.limit if config.limit and config.limit.bounds else _WITHOUT_A_LIMIT
    margin = 0.0
    if limit.margin:  # as a rule, one pair for each further group ends at its aim
        compared = compared_groups(problem.table)
        binding = len(problem.prevalence) * max(len(compared.names) - len(compared.attributes), 1)
        margin = shared_margin(margin_of_each_part(limit) + _EXTRA_MARGIN, binding)
    return Aims(limit, margin, room_used=getattr(config.controller, "aim", 1.0), near_parity=_NEAR_PARITY)


class Steering:
    """A controller gets an excess, and gives a multiplier, for each label, bound, group and other group."""

    def __init__(self, problem: Problem, seed: int, device: torch.device) -> None:
        self.problem, self.seed, self.device = problem, seed, device
        self._drawn: dict[bool, DrawnRows] = {}  # by whether the limit needs labels
        self._probabilities: Array | None = None  # of the drawn rows, before any penalty

    def measure(self, config: RunConfig, scorer: Scorer, group_spread: float) -> tuple[DecisionSignals, Tensor]:
        """One member's signals, and its cut-offs as logits."""
        aims = steering_aims(config, self.problem)
        drawn = self._rows_for(scorer, aims.limit)
        if self._probabilities is None:
            self._probabilities = scorer.probabilities(drawn.rows)
        sample, scored = drawn.sample, Scored(drawn.scores(scorer))
        by_default = sample.mean_scores(scored) if config.limit else self.problem.prevalence
        rule = set_rule(sample, scored, config.limit, plain_cutoffs(config, scorer, by_default))
        decisions = rule.selects(*scored)

        excesses = np.full(self._shape(aims.limit), UNPRICED)
        excesses[..., sample.pairs.first, sample.pairs.second] = aims.of_decisions(sample, decisions)
        accuracy = expected_accuracy(config, decisions[: len(drawn.rows)], self._probabilities, sample.people.weights)
        signals = DecisionSignals(tuple(excesses.ravel().tolist()), accuracy, group_spread)
        return signals, as_tensor(logit(rule.cutoffs), self.device)

    def penalty(self, config: RunConfig, multipliers: Sequence[float], cutoffs: Tensor) -> DecisionPenalty:
        limit, shares = steering_aims(config, self.problem).limit, self._shares
        groups, pairs = self._shape(limit)[-1], shares.pairs
        of_labels = (np.reshape(multipliers, self._shape(limit)) * self._pair_scales)[..., pairs.first, pairs.second]
        coefficients = {}
        for index, bound in enumerate(limit.bounds):
            totals = [group_totals(of_label[index], pairs, bound, groups) for of_label in of_labels]
            coefficients[bound.kind.whom] = as_tensor(np.array(totals), self.device)
        return DecisionPenalty(
            coefficients,
            cutoffs[:, None].clone(),
            partial(memberships, self.problem.table),
            getattr(config.controller, "width", 0.5),
            None if shares.expectation is None else as_tensor(shares.expectation, self.device),
        )

    def _shape(self, limit: Limit) -> tuple[int, ...]:
        groups = len(compared_groups(self.problem.table).names)
        return len(self.problem.prevalence), len(limit.bounds), groups, groups

    def _rows_for(self, scorer: Scorer, limit: Limit) -> DrawnRows:
        if limit.needs_labels not in self._drawn:
            self._drawn[limit.needs_labels] = draw_rows(scorer, self._rows, limit, MOST_STEERED_ROWS, self.seed)
        return self._drawn[limit.needs_labels]

    @property
    def _rows(self) -> Array:
        """Those that the network does not train on."""
        return self.problem.split.validation if self.problem.held_out is None else self.problem.held_out

    @cached_property
    def _shares(self) -> Shares:
        table, rows = self.problem.table, self._rows
        if not compared_groups(table).is_plain:  # their shares are a full matrix
            rows = rows[:: len(rows) // _MOST_SHARED_ROWS + 1]
        weights = relative_weights(table.weights, rows)
        return Shares(table, rows, np.ones(len(rows)) if weights is None else weights)

    @cached_property
    def _pair_scales(self) -> Array:
        """A small group's rate answers a multiplier more strongly, and each group is in several pairs."""
        shares = self._shares
        members = shares.members(shares.rows, WEIGHTED)
        inverse_shares = len(shares.rows) / members.totals(shares.weights[members.rows]).clip(1e-9)
        others = np.bincount(shares.pairs.first, minlength=members.group_count).clip(1)
        return np.asarray(1 / np.add.outer(inverse_shares, inverse_shares) / others)
