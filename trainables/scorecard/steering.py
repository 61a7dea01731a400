"""Cards for one limit after another. What is measured in each round is the rounded card, at its own cut-off."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trainables.conclusions.group_network import teaching_and_judging
from trainables.config import RunConfig
from trainables.data.compared import memberships
from trainables.data.table import Array
from trainables.data.weighting import relative_weights
from trainables.limits.aims import Aims
from trainables.limits.confirmation import risk_among_large_groups
from trainables.limits.judge import Judge
from trainables.limits.sample import Scored
from trainables.limits.setting import set_rule
from trainables.model.calibration import UNCHANGED
from trainables.model.layers import logit, sigmoid
from trainables.model.points import Scorecard
from trainables.problem.cutoffs import expected_accuracy
from trainables.problem.samples import MOST_PRICED_ROWS, DrawnRows, draw_rows
from trainables.problem.scoring import Scorer
from trainables.scorecard.drafts import Drafts
from trainables.scorecard.fitting import calibration_of, fit
from trainables.scorecard.pulling import Pull, SmoothRates

_MOST_GROUP_TEACHERS = 50_000
_ROUGH_ROUNDS = 3  # for a card that is only on the way
_ROUNDS = 12
_STEPS_OF_A_ROUND = 25
_INSIDE = 0.001  # a pair is pulled this far past its aim, since whole points move rates in jumps
_SETTLED = 0.003


@dataclass(frozen=True, eq=False)
class Fitted:
    """A rounded card for each label, and what the next round starts from."""

    scorer: Scorer
    parameters: tuple[Array, ...]
    centres: Array  # each cut-off, among the logits of its parameters
    pulls: tuple[Pull, ...] = ()


class Steerer:
    def __init__(self, drafts: Drafts, config: RunConfig) -> None:
        self.drafts, self._config, self._designs = drafts, config, drafts.designs()
        self.problem = drafts.problem
        self._group_teachers = np.zeros(0, int)
        if config.limit and config.limit.bounds:
            self._group_teachers, unseen = teaching_and_judging(self.problem, config.seed)
            self.problem = replace(self.problem, held_out=unseen)

    @cached_property
    def unconstrained(self) -> Fitted:
        """Its cut-off is the mean chance, which is best for balanced accuracy, or that of the score that it adjusts."""
        if self._current_cutoff is None:
            means = [np.average(each.taught.chances, weights=each.taught.weights) for each in self._designs]
            return self._rounded(self._plain_parameters, logit(np.array(means)), None)
        plain = self._rounded(self._plain_parameters, np.zeros(1), None).scorer
        unchanged = self.unchanged(plain).scorer
        assert unchanged.cutoffs is not None
        return self._rounded(self._plain_parameters, logit(unchanged.cutoffs), None)

    def unchanged(self, unconstrained: Scorer) -> Fitted:
        """The score of the model in use, with no adjustment, at its own cut-off."""
        (design,) = self._designs
        fitted = self._rounded((np.append(np.zeros(len(design.bounds) - 1), 1),), np.zeros(1), unconstrained)
        if self._current_cutoff is None:
            return fitted
        on_the_cutoff = np.append(np.full(len(self.problem.table.columns) - 1, np.nan), self._current_cutoff)
        scorecard = fitted.scorer.network
        assert isinstance(scorecard, Scorecard)
        cutoffs = scorecard.cutoffs_at(scorecard.points(self.problem.encoder, on_the_cutoff[None])[0])
        return replace(fitted, scorer=replace(fitted.scorer, cutoffs=cutoffs))

    def toward(self, aims: Aims, start: Fitted, rough: bool = False) -> Fitted:
        """For each label, the most accurate card of the rounds that keeps every aim, or else the nearest."""
        fitted = replace(start, pulls=start.pulls or self._first_pulls(aims))
        fitted = replace(fitted, pulls=tuple(pull.toward(aims.limit.bounds) for pull in fitted.pulls))
        excesses = self.excesses(aims, fitted.scorer)
        rounds = [(self._ranks(fitted, excesses), fitted)]
        for _ in range(_ROUGH_ROUNDS if rough else _ROUNDS):
            fitted = self._round(fitted, excesses + _INSIDE)
            excesses = self.excesses(aims, fitted.scorer)
            rounds.append((self._ranks(fitted, excesses), fitted))
            pulled = np.array([pull.multipliers > 0 for pull in fitted.pulls])
            if excesses.max() <= 0 and excesses[pulled].min(initial=0) > -_SETTLED:
                break
        labels = range(len(self._designs))
        best = [min(rounds, key=lambda each: each[0][label])[1] for label in labels]
        parameters = tuple(best[label].parameters[label] for label in labels)
        centres = np.array([best[label].centres[label] for label in labels])
        joined = self._rounded(parameters, centres, self.unconstrained.scorer)
        return replace(joined, pulls=tuple(best[label].pulls[label] for label in labels))

    def excesses(self, aims: Aims, scorer: Scorer) -> Array:
        """Labels × bounds × pairs, from the true groups."""
        assert scorer.cutoffs is not None
        return aims.of_decisions(self._drawn.sample, self._drawn.scores(scorer) >= scorer.cutoffs)

    def risk(self, scorer: Scorer) -> float:
        assert scorer.cutoffs is not None and self._config.limit
        decisions = self._drawn.scores(scorer) >= scorer.cutoffs
        return risk_among_large_groups(Judge(self._config.limit), self._drawn.sample, decisions)

    def _round(self, fitted: Fitted, excesses: Array) -> Fitted:
        parameters, pulls = [], []
        for label, (design, start) in enumerate(zip(self._designs, fitted.parameters, strict=True)):
            pull = fitted.pulls[label].aimed(design.logits(start), fitted.centres[label], excesses[label])
            parameters.append(fit(design, start, pull, _STEPS_OF_A_ROUND))
            pulls.append(pull.settled(design.logits(parameters[-1])))
        return replace(self._rounded(tuple(parameters), fitted.centres, self.unconstrained.scorer), pulls=tuple(pulls))

    def _rounded(self, parameters: tuple[Array, ...], centres: Array, before_penalty: Scorer | None) -> Fitted:
        cards, calibrations = [], []
        for design, own in zip(self._designs, parameters, strict=True):
            calibrations.append(calibration_of(design.taught, design.logits(own)))
            cards.append(design.card(own, calibrations[-1], self.drafts.scale))
        scorecard, (stretches, shifts) = Scorecard(tuple(cards), self.drafts.scale), np.transpose(calibrations)
        cutoffs = sigmoid(stretches * centres + shifts)
        if self._cutoff_is_given:
            cutoffs = self._given_cutoffs(Scorer(self.problem, scorecard, before_penalty), cutoffs)
            centres = (logit(cutoffs) - shifts) / stretches
        scorer = Scorer(self.problem, scorecard, before_penalty, scorecard.clear_of_points(cutoffs))
        return Fitted(scorer, parameters, centres)

    def _given_cutoffs(self, scorer: Scorer, by_default: Array) -> Array:
        if threshold := self._config.decision.threshold:
            return np.full(len(by_default), threshold)
        return set_rule(self._drawn.sample, Scored(self._drawn.scores(scorer)), self._config.limit, by_default).cutoffs

    def _first_pulls(self, aims: Aims) -> tuple[Pull, ...]:
        start, table, bounds = self.unconstrained, self.problem.table, aims.limit.bounds
        rows = self._group_teachers[:: len(self._group_teachers) // _MOST_GROUP_TEACHERS + 1]
        weights = relative_weights(table.weights, rows)
        pulls = []
        for design, parameters, centre in zip(self._designs, start.parameters, start.centres, strict=True):
            inferred = design.expected(table.cells[rows], memberships(table, rows).T, weights)
            groups, logits = self._drawn.expected_shares(inferred), design.logits(parameters)
            smooth = SmoothRates.of(design.taught, groups, self._drawn.sample.pairs, bounds, logits, centre)
            pulls.append(Pull.idle(smooth, bounds, logits - centre, holds_share=self._cutoff_is_given))
        return tuple(pulls)

    def _ranks(self, fitted: Fitted, excesses: Array) -> list[tuple[bool, float, float]]:
        """For each label. Lower is better: not constant, within its aims, and then accurate."""
        ranks = []
        for design, parameters, centre, own in zip(
            self._designs, fitted.parameters, fitted.centres, excesses, strict=True
        ):
            taught, selected = design.taught, design.logits(parameters) >= centre
            accuracy = expected_accuracy(self._config, selected, taught.chances, taught.weights)
            ranks.append((bool(selected.all() or not selected.any()), float(own.max(initial=0)), -accuracy))
        return ranks

    @property
    def _cutoff_is_given(self) -> bool:
        """By a threshold or a quota. Otherwise a limit may also select more people, or fewer."""
        return bool(self._config.decision.threshold or (self._config.limit and self._config.limit.quota))

    @property
    def _current_cutoff(self) -> float | None:
        current = self.problem.table.current
        return current.threshold if current and self.drafts.slope and not self._cutoff_is_given else None

    @cached_property
    def _plain_parameters(self) -> tuple[Array, ...]:
        return tuple(fit(design) for design in self._designs)

    @cached_property
    def _drawn(self) -> DrawnRows:
        """The very rows that will judge the card."""
        assert self._config.limit
        of_labels = zip(self._designs, self._plain_parameters, strict=True)
        plain = [design.card(parameters, UNCHANGED, self.drafts.scale) for design, parameters in of_labels]
        scorer = Scorer(self.problem, Scorecard(tuple(plain), self.drafts.scale))
        return draw_rows(scorer, self.problem.unseen, self._config.limit, MOST_PRICED_ROWS, self._config.seed)
