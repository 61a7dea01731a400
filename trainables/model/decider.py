"""The one place where a decision is made: from typed cells to scores, and by the rule to yes or no."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trainables.data.compared import Compared
from trainables.data.encoder import Encoder
from trainables.data.group_options import NO_GROUP_OPTIONS, GroupOptions
from trainables.data.table import Array, Groups, Label
from trainables.errors import InputError
from trainables.limits.rule import Rule
from trainables.model.layers import Layered, Network, chances_of_each, logit, settled, sigmoid
from trainables.model.points import Scorecard

_LAST_DIGIT = 1e-10  # of a score


@dataclass(frozen=True, eq=False)
class Decided:
    """Each is rows × labels."""

    plain: Array  # the network's scores, before any price
    leads: Array  # how far those lie above what the rule asks
    scores: Array  # what is written; they reach the thresholds wherever the decision is 1
    thresholds: Array
    decisions: Array
    points: Array | None = None  # of a scorecard


@dataclass(frozen=True, eq=False)
class Decider:
    encoder: Encoder
    network: Network
    labels: tuple[Label, ...]
    groups: Groups
    rule: Rule
    group_layers: list[Array] | None = None  # a second network, which infers P(g | x) for the rule's prices
    reads_groups: bool = False  # or else each row's group is read; a row with none pays no price
    calibration: Array | None = None  # the slope and the intercept on each label's logit
    profile: dict[str, Any] | None = None  # coarse shares of the training rows; see `data.profile`
    barely_selected: Array | None = None  # labels × columns: the mean contributions of people just above the cut-off
    decides_by_written_scores: bool = False  # as up to format 3; it differs from the rule in a score's last digit
    group_options: GroupOptions = NO_GROUP_OPTIONS  # `groups` holds the intersections of the sure columns alone

    @property
    def columns(self) -> list[str]:
        names = [feature.column.name for feature in self.encoder.features]
        if self.reads_groups:
            names += self.groups.columns
        return list(dict.fromkeys(names))

    @property
    def compared(self) -> Compared:
        """The groups that the rule has prices for."""
        return Compared.of(self.groups, self.group_options)

    @property
    def networks(self) -> list[Network]:
        return [self.network, Layered(self.group_layers)] if self.group_layers else [self.network]

    @property
    def scorecard(self) -> Scorecard | None:
        return self.network if isinstance(self.network, Scorecard) else None

    @property
    def gives_reasons(self) -> bool:
        """And can be exported. A network that needs its code can do neither."""
        return self.scorecard is not None or self.layers is not None

    @property
    def layers(self) -> list[Array] | None:
        return self.network.layers

    @property
    def thresholds(self) -> Array:
        """What a written score is compared with. Beside inferred groups it must lie between 0 and 1, as scores do."""
        cutoffs = self.rule.cutoffs
        return np.where((cutoffs >= 1e-9) & (cutoffs <= 1 - 1e-9), cutoffs, 0.5) if self.group_layers else cutoffs

    @property
    def group_thresholds(self) -> Array | None:
        """Groups × labels, where the group is read."""
        if not self.reads_groups:
            return None
        groups = len(self.groups.names)
        return np.broadcast_to(self.rule.bars(self.compared.indicators(np.arange(groups))), (groups, len(self.labels)))

    def decide(self, cells: Array, group_codes: Array | None) -> Decided:
        if scorecard := self.scorecard:
            points = scorecard.points(self.encoder, cells)
            return replace(self.decide_from([settled(sigmoid(scorecard.scale.logits(points)))], None), points=points)
        return self.decide_from(chances_of_each(self.networks, self.encoder, cells), group_codes)

    def decide_from(self, outputs: list[Array], group_codes: Array | None) -> Decided:
        """From what each of the `networks` gives."""
        plain, chances = outputs[0], self.group_chances(outputs, group_codes)
        bars, selected = self.rule.bars(chances), self.rule.selects(plain, chances)
        scores, thresholds = plain, bars
        if self.group_layers:
            # Prices shift a written score's logit as far as they raise its bar's, so one threshold serves everyone.
            thresholds = self.thresholds
            scores = np.round(sigmoid(logit(plain) - logit(bars, 1e-12) + logit(thresholds)), 10)
            if self.decides_by_written_scores:
                selected = scores >= thresholds
            else:
                scores = _on_the_right_side(scores, thresholds, selected)
        return Decided(plain, plain - bars, scores, thresholds, selected.astype(np.int8))

    def group_chances(self, outputs: list[Array], group_codes: Array | None) -> Array | None:
        """Rows × groups: what the rule's prices are paid by."""
        if self.group_layers:
            return outputs[1]
        if not self.reads_groups:
            return None
        codes = np.full(len(outputs[0]), -1) if group_codes is None else group_codes
        return self.compared.indicators(codes)

    def calibrated(self, plain: Array) -> Array:
        if self.calibration is None:
            raise InputError("This model was trained before probabilities were calibrated. Train it again to get them.")
        return np.round(sigmoid(self.calibration[0] * logit(plain) + self.calibration[1]), 10)

    def outputs(self, decided: Decided) -> dict[str, Array]:
        """The columns that every door writes."""
        output: dict[str, Array] = {}
        for index, label in enumerate(self.labels):
            output[f"{label.name}_score"] = decided.scores[:, index]
            output[f"{label.name}_prediction"] = decided.decisions[:, index]
        if self.calibration is not None:
            names = [f"{label.name}_probability" for label in self.labels]
            output |= dict(zip(names, self.calibrated(decided.plain).T, strict=True))
        if self.scorecard and decided.points is not None:
            for label, card, points in zip(self.labels, self.scorecard.cards, decided.points.T, strict=True):
                output[f"{label.name}_points"] = points if card.decimals else points.astype(np.int64)
        return output

    def outputs_for_an_empty_row(self) -> dict[str, Array]:
        return self.outputs(self.decide(np.full((1, len(self.encoder.features)), np.nan), np.zeros(1, int)))


def stored_rule(cutoffs: Array, prices: Array | None, group_thresholds: Array | None) -> Rule:
    """Up to format 3, a model that reads the group kept each group's threshold, and no prices."""
    if prices is None and group_thresholds is not None:
        prices = group_thresholds - cutoffs
    return Rule(cutoffs, prices)


def _on_the_right_side(scores: Array, thresholds: Array, selected: Array) -> Array:
    """Rounding may have put a written score on the other side of the threshold."""
    return np.where(selected, scores.clip(min=thresholds + _LAST_DIGIT), scores.clip(max=thresholds - _LAST_DIGIT))
