"""From a trained network to a model that keeps a limit, and what other limits would have cost."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from trainables.conclusions.group_network import GroupChances, infer_groups
from trainables.config import RunConfig
from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import of_rows
from trainables.limits.aims import can_confirm
from trainables.limits.kinds import Limit
from trainables.limits.pool import Pool
from trainables.limits.prices import Rule, fit_rule, unpriced_rule
from trainables.model.trained import Model, Prices
from trainables.problem.cutoffs import plain_cutoffs
from trainables.problem.samples import Sample, build_pools, held_out_sample
from trainables.problem.scoring import Scorer
from trainables.results.metrics import Confusion
from trainables.results.result import CostPoint

_MOST_ROWS_OF_A_GROUP = 50_000
_OTHER_GAPS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3)
_OTHER_RATIOS = (0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5)


class Pricer:
    """Sets each label's rule on the pool. A blind model gets a cut-off, and no prices."""

    def __init__(self, scorer: Scorer, config: RunConfig, limit: Limit) -> None:
        problem = scorer.problem
        self.scorer, self.limit = scorer, limit
        self.has_prices = bool(limit.bounds) and not config.decision.blind
        self.groups = GroupChances(problem)
        if self.has_prices and not limit.group_thresholds:
            self.groups = infer_groups(problem, config.seed)
        if config.decision.blind and problem.held_out is not None:
            self.sample = held_out_sample(problem, config.seed)
        else:
            rows = problem.pool if problem.held_out is None else problem.held_out
            self.sample = Sample.of(problem.table, rows, _MOST_ROWS_OF_A_GROUP, config.seed)
        self.pools = build_pools(scorer, self.sample, self.groups, limit, shrunk=True)
        self.cutoffs = plain_cutoffs(config, scorer, self.pools)
        self.rules = [self._rule(label, limit) for label in range(len(self.pools))]

    def model(self) -> Model:
        cutoffs = np.array([rule.threshold for rule in self.rules])
        prices = np.stack([rule.prices for rule in self.rules], axis=1)
        model = replace(self.scorer.model(), thresholds=cutoffs.clip(1e-9, 1 - 1e-9))
        if self.limit.group_thresholds:
            return replace(model, group_thresholds=(cutoffs + prices).clip(1e-12, 1 - 1e-12))
        if prices.any():
            return replace(model, prices=Prices(self.groups.layers, prices))
        return model

    @cached_property
    def evidence_pools(self) -> list[Pool]:
        if not self.limit.needs_labels:
            return self.pools
        return build_pools(self.scorer, self.sample, self.groups, self.limit, shrunk=False)

    @cached_property
    def selected(self) -> Array:
        """The pools' rows × labels."""
        pairs = zip(self.rules, self.pools, strict=True)
        return np.column_stack([rule.selects(pool.scores, pool.chances) for rule, pool in pairs])

    def checked_decisions(self) -> Array:
        """On the scorer's checked rows: rows × labels."""
        scores = self.scorer.checked.scores
        decisions = [rule.selects(scores[:, label], self._checked_chances) for label, rule in enumerate(self.rules)]
        return np.column_stack(decisions)

    def cost_curve(self) -> tuple[CostPoint, ...]:
        """The first label's balanced accuracy under other limits, on labelled rows that the scores have not seen."""
        problem, checked = self.scorer.problem, self.scorer.checked
        targets = problem.table.targets[checked.rows, :1]
        weights = of_rows(problem.label_weights, checked.rows)
        points = []
        for value, rule in self._other_rules().items():
            decisions = rule.selects(checked.scores[:, 0], self._checked_chances)
            accuracy = Confusion.of(decisions[:, None], targets, weights).balanced_accuracy()
            if np.isfinite(accuracy):
                points.append(CostPoint(value, accuracy, rows=int((targets != UNLABELLED).sum())))
        return tuple(points)

    def _other_rules(self) -> dict[float | None, Rule]:
        """Under equalized odds, the two bounds keep their proportion."""
        first = self.limit.bounds[0]
        rules: dict[float | None, Rule] = {}
        for value in sorted({*(_OTHER_RATIOS if first.kind.is_ratio else _OTHER_GAPS), first.value}):
            scaled = {bound.kind.setting: min(bound.value * value / first.value, 0.99) for bound in self.limit.bounds}
            rules[value] = self.rules[0] if value == first.value else self._rule(0, replace(self.limit, **scaled))  # type: ignore[arg-type]
        rules[None] = unpriced_rule(self.pools[0], self.limit, self.cutoffs[0])
        return rules

    def _rule(self, label: int, limit: Limit) -> Rule:
        pool, cutoff = self.pools[label], float(self.cutoffs[label])
        if not self.has_prices:
            return unpriced_rule(pool, limit, cutoff)
        if limit.needs_labels:
            # With labels enough for a verdict, the aim is set on the very rates that the verdict reads.
            evidence = self.evidence_pools[label]
            selected = pool.scores >= unpriced_rule(pool, limit, cutoff).threshold
            if can_confirm(evidence, selected, limit, len(self.pools)):
                pool = evidence
        return fit_rule(pool, limit, cutoff, labels=len(self.pools))

    @cached_property
    def _checked_chances(self) -> Array:
        return self.groups.of_unseen(self.scorer.checked.rows)
