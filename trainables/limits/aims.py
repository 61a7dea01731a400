"""Where each pair of groups is aimed, so that the limit is confirmed for all pairs at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from trainables.data.table import Array
from trainables.limits.kinds import Bound, Limit
from trainables.limits.people import Counting
from trainables.limits.rates import Rates
from trainables.limits.sample import Sample

UNPRICED = -1.0  # the excess of a pair that is never to be pushed
# One cut-off for each group cannot make two rates equal at once, short of selecting everyone or no one.
_ROOM_FOR_EQUALIZED_ODDS = 0.5


@dataclass(frozen=True)
class Aims:
    """Each pair is aimed `margin` of its own standard errors inside the limit, or at parity if it has not the room."""

    limit: Limit
    margin: float
    room_used: float = 1.0  # the share of what the margin leaves that is then used
    near_parity: float = 0.0  # the standard errors that count as parity

    def excesses(self, sample: Sample, countings: Sequence[Counting], selected: Array) -> Array:
        """Bounds × pairs: how far the first's rate lies above what the second's allows, at their aim."""
        of_bounds = zip(self.limit.bounds, countings, strict=True)
        return np.stack([self._excesses(sample, counting.rates(selected), bound) for bound, counting in of_bounds])

    def of_decisions(self, sample: Sample, decisions: Array) -> Array:
        """The same for each label, from the sample's rows × labels."""
        of_labels = []
        for label, selected in enumerate(decisions.T):
            of_labels.append(self.excesses(sample, sample.countings(self.limit, label, shrunk=True), selected))
        return np.stack(of_labels)

    def _excesses(self, sample: Sample, rates: Rates, bound: Bound) -> Array:
        pairs, rows = sample.pairs, sample.people.group_rows
        room = (1 - bound.factor) * rates.overall + bound.allowance
        errors = rates.errors(pairs, bound).clip(max=1)
        # A rate moves in steps of one row, so no aim can be finer than that.
        half_a_step = 0.5 / np.minimum(rows[pairs.first], rows[pairs.second]).clip(1)
        least = np.maximum(half_a_step, np.minimum(self.near_parity * errors, room / 4))
        if len(self.limit.bounds) > 1:
            least = np.maximum(least, _ROOM_FOR_EQUALIZED_ODDS * room)
        aim = np.maximum(self.room_used * (room - self.margin * errors), least)

        priced = pairs.within((rows >= self.limit.min_group_rows) & (rates.amounts > 0))
        return np.where(priced, rates.excesses(pairs, bound) + room - aim, UNPRICED)


def aimed_risk(margin: float) -> float:
    """The risk that one pair runs at this many standard errors. All pairs together are to run no more."""
    return float(ndtr(-margin))


def shared_margin(margin: float, constraints: int) -> float:
    """At this many standard errors, so many constraints together run the risk of one at `margin`."""
    return float(-ndtri(max(aimed_risk(margin) / constraints, 1e-300))) if margin else 0.0


def margin_lacking(found_risk: float, wanted_risk: float) -> float:
    """The standard errors between two risks."""
    return float(ndtri(min(found_risk, 0.5)) - ndtri(max(wanted_risk, 1e-300)))


def margin_of_each_part(limit: Limit) -> float:
    """A quota and the bounds between groups are two ways to be wrong, so they share the risk."""
    return shared_margin(limit.margin, bool(limit.bounds) + bool(limit.quota))
