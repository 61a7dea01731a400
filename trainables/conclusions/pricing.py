"""From a trained network to a model that keeps a limit, and that model's own decisions on the rows that judge it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from trainables.conclusions.group_network import infer_groups
from trainables.config import RunConfig
from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import of_rows
from trainables.limits.kinds import Limit
from trainables.limits.rule import Rule
from trainables.limits.sample import Scored
from trainables.limits.setting import other_limits, set_rule
from trainables.model.decider import Decided
from trainables.model.layers import chances_of_each
from trainables.model.trained import Model
from trainables.problem.cutoffs import plain_cutoffs
from trainables.problem.samples import MOST_PRICED_ROWS, MOST_STEERED_ROWS, draw_rows
from trainables.problem.scoring import Scorer
from trainables.results.metrics import label_sums, mean_balanced_accuracy
from trainables.results.result import CostPoint


class Pricer:
    """A blind model gets a cut-off, and no prices. No network of the model knows the `drawn` rows' groups by heart."""

    def __init__(self, scorer: Scorer, config: RunConfig, limit: Limit) -> None:
        problem = scorer.problem
        self.scorer, self.limit = scorer, limit
        self.has_prices = bool(limit.bounds) and not config.decision.blind
        self._unpriced = replace(scorer.model(), reads_groups=limit.group_thresholds)
        unseen = problem.unseen
        if self.has_prices and not limit.group_thresholds:
            inferred = infer_groups(problem, config.seed)
            self._unpriced, unseen = replace(self._unpriced, group_layers=inferred.layers), inferred.unseen

        was_steered = config.decision.blind and problem.held_out is not None
        most = MOST_STEERED_ROWS if was_steered else MOST_PRICED_ROWS
        self.drawn = draw_rows(scorer, unseen, limit, most, config.seed)
        self._scored = self._scored_sample()
        self._plain_cutoffs = plain_cutoffs(config, scorer, self.drawn.sample.mean_scores(self._scored))

    @cached_property
    def model(self) -> Model:
        rule = self._rule(self.limit, self._plain_cutoffs)
        if scorecard := self._unpriced.scorecard:
            rule = replace(rule, cutoffs=scorecard.clear_of_points(rule.cutoffs))
        group_layers = None if rule.prices is None else self._unpriced.group_layers
        return replace(self._unpriced, rule=rule, group_layers=group_layers)

    @cached_property
    def decided(self) -> Decided:
        """By the finished model, from the drawn rows' cells, as `opda predict` would."""
        table, rows = self.scorer.problem.table, self.drawn.rows
        return self.model.decide(table.cells[rows], table.group_codes[rows])

    @property
    def sample_decisions(self) -> Array:
        """For the sample's people, and then any labelled rows."""
        if self.drawn.sample.outcomes is None:
            return self.decided.decisions
        return np.vstack([self.decided.decisions, self.checked_decisions()])

    def checked_decisions(self) -> Array:
        """On the scorer's checked rows, as if their labels had not been seen: rows × labels."""
        return self.model.rule.selects(*self._scored_checked)

    def cost_curve(self) -> tuple[CostPoint, ...]:
        """The first label's balanced accuracy under other limits, on labelled rows that the scores have not seen."""
        problem, rows = self.scorer.problem, self.scorer.checked.rows
        targets, weights = problem.table.targets[rows, :1], of_rows(problem.label_weights, rows)
        points = []
        for value, limit in other_limits(self.limit).items():
            rule = self.model.rule
            if limit is not self.limit:
                rule = self._rule(limit, self._plain_cutoffs[:1])
            decisions = rule.selects(*self._scored_checked)[:, :1]
            accuracy = mean_balanced_accuracy(label_sums(decisions, targets, weights))
            if np.isfinite(accuracy):
                points.append(CostPoint(value, accuracy, rows=int((targets != UNLABELLED).sum())))
        return tuple(points)

    def _rule(self, limit: Limit | None, plain_cutoffs: Array) -> Rule:
        scores, inferred = self._scored
        scored = Scored(scores, None if inferred is None else self.drawn.expected_shares(inferred))
        return self.drawn.on_inferred_groups(set_rule(self.drawn.sample, scored, limit, plain_cutoffs))

    def _scored_sample(self) -> Scored:
        people = self._scored_rows(self.drawn.rows)
        if self.drawn.sample.outcomes is None:
            return people
        labelled = self._scored_checked
        scores = np.vstack([people.scores, labelled.scores])
        if people.chances is None or labelled.chances is None:
            return Scored(scores)
        return Scored(scores, np.vstack([people.chances, labelled.chances]))

    @cached_property
    def _scored_checked(self) -> Scored:
        checked = self.scorer.checked
        return Scored(checked.scores, self._scored_rows(checked.rows).chances)

    def _scored_rows(self, rows: Array) -> Scored:
        model, table = self._unpriced, self.scorer.problem.table
        outputs = chances_of_each(model.networks, model.encoder, table.cells[rows])
        return Scored(outputs[0], model.group_chances(outputs, table.group_codes[rows]))
