"""From parameters to the cards that would ship: calibrated, in whole points, and with their cut-offs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trainables.config import RunConfig
from trainables.data.table import Array
from trainables.limits.sample import Scored
from trainables.limits.setting import set_rule
from trainables.model.layers import logit, sigmoid
from trainables.model.points import Scorecard
from trainables.problem.samples import MOST_PRICED_ROWS, MOST_STEERED_ROWS, DrawnRows, draw_rows
from trainables.problem.scoring import Scorer
from trainables.scorecard.drafts import Drafts
from trainables.scorecard.fitting import calibration_of, fit


@dataclass(frozen=True, eq=False)
class Rounded:
    """Each field has one entry for each label."""

    scorecard: Scorecard
    cutoffs: Array  # on the cards' scores
    parameters: tuple[Array, ...]
    centres: Array  # the same cut-offs, among the logits of the parameters


class Rounder:
    def __init__(self, drafts: Drafts, config: RunConfig) -> None:
        self.drafts, self.config, self.designs = drafts, config, drafts.designs()
        self._plain_parameters = tuple(fit(design) for design in self.designs)
        self._plain = self._calibrated(self._plain_parameters)
        self._latest: tuple[Rounded, Array] | None = None  # one card is measured against several aims in a row

    @property
    def has_quota(self) -> bool:
        """Then it sets the cut-off. Otherwise a limit may also select more people, or fewer."""
        return bool(self.config.limit and self.config.limit.quota)

    @cached_property
    def unconstrained(self) -> Rounded:
        """Its cut-off is the threshold, or that of the score that it adjusts, or else the mean chance."""
        cutoffs = np.array([np.average(each.taught.chances, weights=each.taught.weights) for each in self.designs])
        if threshold := self.config.decision.threshold:
            cutoffs = np.full(len(cutoffs), threshold)
        elif self.unchanged:
            cutoffs = self.unchanged.cutoffs
        _, stretches, shifts = self._plain
        return self.rounded(self._plain_parameters, (logit(cutoffs) - shifts) / stretches)

    @cached_property
    def unchanged(self) -> Rounded | None:
        """The score of the model in use, with no adjustment, at its own cut-off."""
        problem = self.drafts.problem
        if self.drafts.slope is None or problem.table.current is None:
            return None
        slope_alone = np.append(np.zeros(len(self._plain_parameters[0]) - 1), 1)
        found = self.rounded((slope_alone,), np.zeros(1))
        if self.has_quota:
            return found
        on_the_cutoff = np.full((1, len(problem.table.columns)), np.nan)
        on_the_cutoff[0, -1] = problem.table.current.threshold
        cutoffs = found.scorecard.cutoffs_at(found.scorecard.points(problem.encoder, on_the_cutoff)[0])
        return replace(found, cutoffs=cutoffs)

    @cached_property
    def drawn(self) -> DrawnRows:
        """The very rows that will judge the card."""
        problem, limit = self.drafts.problem, self.config.limit
        assert limit
        most = MOST_PRICED_ROWS if problem.held_out is None else MOST_STEERED_ROWS
        return draw_rows(self._plain_scorer, problem.unseen, limit, most, self.config.seed)

    def rounded(self, parameters: tuple[Array, ...], centres: Array) -> Rounded:
        scorecard, stretches, shifts = self._calibrated(parameters)
        cutoffs = sigmoid(stretches * centres + shifts)
        if self.has_quota:
            scored = Scored(self.drawn.scores(self.scorer(scorecard, cutoffs)))
            cutoffs = set_rule(self.drawn.sample, scored, self.config.limit, cutoffs).cutoffs
            centres = (logit(cutoffs) - shifts) / stretches
        return Rounded(scorecard, scorecard.clear_of_points(cutoffs), parameters, centres)

    def scorer(self, scorecard: Scorecard, cutoffs: Array) -> Scorer:
        return Scorer(self.drafts.problem, scorecard, self._plain_scorer, cutoffs)

    def decisions(self, rounded: Rounded) -> Array:
        """For the drawn rows, and then any labelled ones."""
        if self._latest is None or self._latest[0] is not rounded:
            scores = self.drawn.scores(self.scorer(rounded.scorecard, rounded.cutoffs))
            self._latest = rounded, scores >= rounded.cutoffs
        return self._latest[1]

    @cached_property
    def _plain_scorer(self) -> Scorer:
        problem = self.drafts.problem
        return Scorer(problem, self._plain[0], cutoffs=problem.prevalence)

    def _calibrated(self, parameters: tuple[Array, ...]) -> tuple[Scorecard, Array, Array]:
        """And how each label's logits were stretched and shifted."""
        cards, calibrations = [], []
        for design, own in zip(self.designs, parameters, strict=True):
            calibrations.append(calibration_of(design.taught, design.logits(own)))
            cards.append(design.card(own, calibrations[-1], self.drafts.scale))
        stretches, shifts = np.transpose(calibrations)
        return Scorecard(tuple(cards), self.drafts.scale), stretches, shifts
