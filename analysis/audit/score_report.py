"""From the spooled scores to each group's `GroupScores`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.audit.counting import PEOPLE, SCORE, SQUARED_SCORE, SQUARED_WEIGHT, WEIGHT, Grouping
from analysis.audit.question import Question
from analysis.audit.scores import Band, GroupScores, Moments, Scores, standardised_mean_difference
from analysis.audit.spool import Spool
from trainables.counts.breakdown import Breakdown
from trainables.counts.intervals import Proportion, wilson
from trainables.counts.tallies import effective_rate
from trainables.data.table import Array

_STEPS = 20
_STEPS_IN_A_BAND = 4


@dataclass(frozen=True, eq=False)
class _Scale:
    """The spool's scores rise from worst to best. Sums of them are taken from `centre`, to keep their precision."""

    direction: int
    centre: float
    cutoffs: Array
    band_edges: Array

    def score(self, from_centre: float) -> float:
        return self.direction * (self.centre + from_centre) + 0.0

    def shown(self, values: Array) -> tuple[float, ...]:
        return tuple((self.direction * values + 0.0).tolist())


def report_scores(question: Question, spool: Spool, views: Sequence[tuple[Grouping, Breakdown]]) -> Scores:
    counted = views[0][0].counted
    # The person just above each twentieth, and before them the one with the worst score, which cuts nobody off.
    steps = spool.at_ranks(np.arange(_STEPS) * spool.people // _STEPS + 1)
    scale = _Scale(
        direction=question.direction,
        centre=float(steps[_STEPS // 2]),
        cutoffs=np.unique(steps)[1:],
        band_edges=np.unique(steps[::_STEPS_IN_A_BAND])[1:],
    )
    sums = spool.sums_between(scale.cutoffs, len(counted.sensitive), scale.centre)
    if counted.units:
        sums[:, :, SQUARED_WEIGHT] = counted.units.squares_between(scale.cutoffs)
    groups = []
    for grouping, breakdown in views:
        groups += _group_scores(grouping, breakdown, grouping.add_up(sums), scale)
    return Scores(
        name=counted.label,
        lower_is_better=question.lower_is_better,
        threshold=_threshold(question, spool),
        cutoffs=scale.shown(scale.cutoffs),
        band_edges=scale.shown(scale.band_edges),
        groups=tuple(groups),
    )


def _threshold(question: Question, spool: Spool) -> float | None:
    if model := question.model:
        return float(model.thresholds[0]) if model.group_thresholds is None else None
    if question.threshold is None:
        return question.direction * spool.median + 0.0
    return question.threshold


def _group_scores(grouping: Grouping, breakdown: Breakdown, totals: Array, scale: _Scale) -> list[GroupScores]:
    """`totals` is groups × outcome × range between cut-offs × amounts."""
    of_group = dict(zip(grouping.groups.names, totals, strict=False))
    reference = breakdown.reference()
    found = []
    for group in breakdown.groups:
        own = of_group[str(group.group)]
        moments = _moments(own)
        difference = None
        ratios: list[float | None] = [None] * len(scale.cutoffs)
        if reference:
            other = of_group[str(reference.group)]
            difference = standardised_mean_difference(moments, _moments(other))
            pairs = zip(_selection_rates(own), _selection_rates(other), strict=True)
            ratios = [rate / other_rate if other_rate else None for rate, other_rate in pairs]
        found.append(
            GroupScores(
                name=str(group.group),
                columns=breakdown.columns,
                rows=group.rows,
                small=breakdown.is_small(group),
                reference=reference.group if reference else None,
                mean=scale.score(moments.mean),
                standard_deviation=moments.standard_deviation,
                standardised_mean_difference=None if difference is None else scale.direction * difference + 0.0,
                impact_ratios=tuple(ratios),
                bands=tuple(_bands(own, scale)),
            )
        )
    return found


def _moments(totals: Array) -> Moments:
    sums = totals.sum(axis=(0, 1)).tolist()
    return Moments(
        size=sums[WEIGHT] ** 2 / sums[SQUARED_WEIGHT],
        mean=sums[SCORE] / sums[WEIGHT],
        mean_square=sums[SQUARED_SCORE] / sums[WEIGHT],
    )


def _selection_rates(totals: Array) -> list[float]:
    """At each cut-off."""
    in_range = totals[:, :, WEIGHT].sum(axis=0)
    from_there_up = np.cumsum(in_range[::-1])[::-1]
    rates: list[float] = (from_there_up[1:] / from_there_up[0]).tolist()
    return rates


def _bands(totals: Array, scale: _Scale) -> list[Band]:
    first_ranges = [0, *np.searchsorted(scale.cutoffs, scale.band_edges, side="right")]
    bands = []
    for sums in np.add.reduceat(totals, first_ranges, axis=1).swapaxes(
        0, 1
    ):  # each is (unlabelled, negative, positive) × amounts
        share = float(sums[:, WEIGHT].sum() / totals[:, :, WEIGHT].sum())
        labelled = sums[1:].sum(axis=0)
        if not labelled[WEIGHT]:
            bands.append(Band(share=share, labelled_rows=0, mean_score=None, outcome_rate=None, interval=None))
            continue
        positive = sums[2]
        rate = effective_rate(
            weighted=Proportion(float(positive[WEIGHT]), float(labelled[WEIGHT])),
            squares=Proportion(float(positive[SQUARED_WEIGHT]), float(labelled[SQUARED_WEIGHT])),
        )
        bands.append(
            Band(
                share=share,
                labelled_rows=int(labelled[PEOPLE]),
                mean_score=scale.score(float(labelled[SCORE] / labelled[WEIGHT])),
                outcome_rate=rate.value,
                interval=wilson(rate.hits, rate.trials),
            )
        )
    return bands
