"""Pulling cards toward a limit, round by round. What is measured in each round is the rounded card."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trainables.data.compared import memberships
from trainables.data.table import Array
from trainables.data.weighting import relative_weights
from trainables.limits.aims import Aims, aimed_risk, margin_lacking, margin_of_each_part
from trainables.limits.confirmation import risk_among_large_groups
from trainables.limits.judge import Judge
from trainables.limits.kinds import Limit
from trainables.problem.cutoffs import expected_accuracy
from trainables.scorecard.fitting import fit
from trainables.scorecard.pulling import Pull, SmoothRates
from trainables.scorecard.rounding import Rounded, Rounder

ROUGH_ROUNDS = 4  # for a card that is only on the way
_ROUNDS = 12
_STEPS_OF_A_ROUND = 25
_TIGHTENINGS = 2
_MOST_GROUP_TEACHERS = 50_000
_INSIDE = 0.001  # a pair is pulled this far past its aim, since whole points move rates in jumps
_SETTLED = 0.003
_MORE_MARGIN = 0.1  # standard errors
_NEAR_PARITY = 1.0  # standard errors; a finer aim would chase the noise of a small group


@dataclass(frozen=True, eq=False)
class Pulled:
    rounded: Rounded
    pulls: tuple[Pull, ...]  # each label's, for the next round to carry on from


def aims_at(limit: Limit) -> Aims:
    margin = margin_of_each_part(limit) + _MORE_MARGIN if limit.margin else 0.0
    return Aims(limit, margin, near_parity=_NEAR_PARITY)


class Steerer:
    def __init__(self, rounder: Rounder, limit: Limit) -> None:
        self._rounder, self._limit = rounder, limit

    @cached_property
    def start(self) -> Pulled:
        """The groups' chances are learnt from rows that will not judge the card."""
        rounder, bounds = self._rounder, self._limit.bounds
        problem, drawn, plain = rounder.drafts.problem, rounder.drawn, rounder.unconstrained
        rows = problem.pool[problem.is_trained_on(problem.pool)]
        rows = rows[:: len(rows) // _MOST_GROUP_TEACHERS + 1]
        members, weights = memberships(problem.table, rows).T, relative_weights(problem.table.weights, rows)
        pulls = []
        for design, parameters, centre in zip(rounder.designs, plain.parameters, plain.centres, strict=True):
            groups = drawn.expected_shares(design.expected(problem.table.cells[rows], members, weights))
            smooth = SmoothRates.of(
                design.taught, groups, drawn.sample.pairs, bounds, design.logits(parameters), centre
            )
            pulls.append(Pull.idle(smooth, bounds, holds_share=rounder.has_quota))
        return Pulled(plain, tuple(pulls))

    def confirmed(self, start: Pulled) -> Pulled:
        """As for prices, the aims tighten until all pairs together run no more risk than one would."""
        aims, wanted_risk = aims_at(self._limit), aimed_risk(margin_of_each_part(self._limit))
        plain = self._rounder.unconstrained
        if start.rounded is plain and self.keeps(aims, plain) and self._risk(plain) <= wanted_risk:
            return start
        best = self.toward(aims, start)
        best_risk = self._risk(best.rounded)
        for _ in range(_TIGHTENINGS if self._limit.margin else 0):
            if best_risk <= wanted_risk:
                break
            aims = replace(aims, margin=aims.margin + margin_lacking(best_risk, wanted_risk) + _MORE_MARGIN)
            tighter = self.toward(aims, best)
            tighter_risk = self._risk(tighter.rounded)
            if tighter_risk >= best_risk:
                break
            best, best_risk = tighter, tighter_risk
        return best

    def toward(self, aims: Aims, start: Pulled, rounds: int = _ROUNDS) -> Pulled:
        """For each label, the most accurate card of the rounds that keeps every aim, or else the nearest."""
        pulled = replace(start, pulls=tuple(pull.toward(aims.limit.bounds) for pull in start.pulls))
        excesses = self._excesses(aims, pulled.rounded)
        passed, ranks = [pulled], [self._ranks(pulled.rounded, excesses)]
        for _ in range(rounds):
            pulled = self._round(pulled, excesses + _INSIDE)
            excesses = self._excesses(aims, pulled.rounded)
            passed.append(pulled)
            ranks.append(self._ranks(pulled.rounded, excesses))
            is_pulled = np.array([pull.multipliers > 0 for pull in pulled.pulls])
            if excesses.max() <= 0 and excesses[is_pulled].min(initial=0) > -_SETTLED:
                break
        return self._joined([passed[of_label.index(min(of_label))] for of_label in zip(*ranks, strict=True)])

    def keeps(self, aims: Aims, rounded: Rounded) -> bool:
        return bool(self._excesses(aims, rounded).max() <= 0)

    def _round(self, pulled: Pulled, excesses: Array) -> Pulled:
        parameters, pulls, centres = [], [], pulled.rounded.centres
        for label, design in enumerate(self._rounder.designs):
            start = pulled.rounded.parameters[label]
            pull = pulled.pulls[label].aimed(design.logits(start), centres[label], excesses[label])
            parameters.append(fit(design, start, pull, _STEPS_OF_A_ROUND))
            pulls.append(pull.settled(design.logits(parameters[-1])))
        return Pulled(self._rounder.rounded(tuple(parameters), centres), tuple(pulls))

    def _joined(self, of_labels: list[Pulled]) -> Pulled:
        """Each label's card from its own best round."""
        parameters = tuple(each.rounded.parameters[label] for label, each in enumerate(of_labels))
        centres = np.array([each.rounded.centres[label] for label, each in enumerate(of_labels)])
        pulls = tuple(each.pulls[label] for label, each in enumerate(of_labels))
        return Pulled(self._rounder.rounded(parameters, centres), pulls)

    def _excesses(self, aims: Aims, rounded: Rounded) -> Array:
        """Labels × bounds × pairs, from the true groups."""
        return aims.of_decisions(self._rounder.drawn.sample, self._rounder.decisions(rounded))

    def _risk(self, rounded: Rounded) -> float:
        return risk_among_large_groups(Judge(self._limit), self._rounder.drawn.sample, self._rounder.decisions(rounded))

    def _ranks(self, rounded: Rounded, excesses: Array) -> list[tuple[bool, float, float]]:
        """For each label. Lower is better: not constant, within its aims, and then accurate."""
        ranks = []
        for label, design in enumerate(self._rounder.designs):
            selected = design.logits(rounded.parameters[label]) >= rounded.centres[label]
            is_constant = bool(selected.all() or not selected.any())
            accuracy = expected_accuracy(self._rounder.config, selected, design.taught.chances, design.taught.weights)
            ranks.append((is_constant, float(excesses[label].max(initial=0)), -accuracy))
        return ranks
