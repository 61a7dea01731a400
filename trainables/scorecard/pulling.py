"""What a limit adds to a card's objective: smooth accuracy, and an augmented Lagrangian on smooth rates.

The smooth rates count each row by its *chance* of being in a group. With the true groups, a card would learn a small
one by heart. The true rates only move each pair's target, after every round.
"""

from dataclasses import dataclass, replace

import numpy as np

from trainables.data.table import Array
from trainables.limits.groups import Pairs
from trainables.limits.kinds import Bound
from trainables.limits.prices import group_totals
from trainables.model.layers import sigmoid
from trainables.scorecard.design import Taught

_ACCURACY = 3.0  # how much smooth accuracy counts beside cross-entropy
_WIDTH = 0.25  # of the sigmoid around the cut-off, as a share of the unconstrained logits' spread
# Where most outcomes are good, refusing the best people costs hardly more accuracy than refusing middling ones.
# A card would then blow a weak column up into a proxy, and invert a group. So the best are worth this much more.
_KEEPING_THE_BEST = 10.0
_BEST = 0.2  # of everyone, by the unconstrained card, and at most half of those whom it selects
_STIFFNESS = 100.0  # the force on a pair, per unit of excess
_DECAY = 0.6  # of a pair's step, each time that it crosses its aim
_GROWTH = 1.2


@dataclass(frozen=True, eq=False)
class SmoothRates:
    pairs: Pairs
    counted: Array  # (bounds · groups, and last everyone) × rows: each row's part in a rate
    worth: Array  # of selecting each row
    width: float

    @classmethod
    def of(
        cls, taught: Taught, groups: Array, pairs: Pairs, bounds: tuple[Bound, ...], logits: Array, cutoff: float
    ) -> "SmoothRates":
        """`groups` is rows × groups. Selecting someone pays from the logit `cutoff` up."""
        break_even = sigmoid(np.asarray(cutoff))
        amounts = [groups.T * taught.weights * bound.kind.whom.chance(taught.chances) for bound in bounds]
        counted = np.vstack([*amounts, taught.weights])
        totals = counted.sum(axis=1, keepdims=True)
        counted /= np.where(totals > 0, totals, np.inf)
        possible = counted[-1] @ (taught.chances * (1 - break_even) + (1 - taught.chances) * break_even)
        worth = _ACCURACY * (taught.chances - break_even) / possible
        best = min(_BEST, float(np.mean(logits >= cutoff)) / 2)
        worth = counted[-1] * (worth + _KEEPING_THE_BEST * (logits > np.quantile(logits, 1 - best)))
        return cls(pairs, counted, worth, _WIDTH * max(float(logits.std()), 1e-3))

    def selected(self, leads: Array) -> Array:
        return np.asarray(1 / (1 + np.exp((-leads / self.width).clip(-50, 50))))

    def gaps(self, selected: Array, bounds: tuple[Bound, ...]) -> tuple[Array, float]:
        """Bounds × pairs: factor · the first's rate − the second's. And the share of everyone."""
        rates = self.counted @ selected
        of_bounds = rates[:-1].reshape(len(bounds), -1)
        factors = np.array([[bound.factor] for bound in bounds])
        return factors * of_bounds[:, self.pairs.first] - of_bounds[:, self.pairs.second], float(rates[-1])


@dataclass(frozen=True, eq=False)
class Pull:
    """One round's. Its arrays are bounds × pairs."""

    smooth: SmoothRates
    bounds: tuple[Bound, ...]
    cutoff: float  # as a logit
    share: float  # of everyone, when the round began
    holds_share: bool  # under a quota, selecting more or fewer is no way out
    targets: Array  # of the smooth gaps
    multipliers: Array
    excesses: Array  # the true ones, when the round began
    steps: Array  # the share of an excess that a round is to make up

    @classmethod
    def idle(cls, smooth: SmoothRates, bounds: tuple[Bound, ...], holds_share: bool) -> "Pull":
        nothing = np.zeros((len(bounds), len(smooth.pairs)))
        return cls(
            smooth,
            bounds,
            0.0,
            0.0,
            holds_share,
            nothing,
            nothing,
            nothing,
            nothing + 1,
        )

    def toward(self, bounds: tuple[Bound, ...]) -> "Pull":
        """For another limit of the same kind. The multipliers carry on."""
        return replace(self, bounds=bounds, excesses=0 * self.excesses, steps=np.ones_like(self.steps))

    def aimed(self, logits: Array, cutoff: float, excesses: Array) -> "Pull":
        """Before a round. True rates may outrun smooth ones, so a pair that overshoots takes shorter steps."""
        steps = (self.steps * np.where(excesses * self.excesses < 0, _DECAY, _GROWTH)).clip(max=1)
        gaps, share = self.smooth.gaps(self.smooth.selected(logits - cutoff), self.bounds)
        return replace(
            self, cutoff=cutoff, share=share, targets=gaps - steps * excesses, excesses=excesses, steps=steps
        )

    def settled(self, logits: Array) -> "Pull":
        """After a round."""
        gaps, _ = self.smooth.gaps(self.smooth.selected(logits - self.cutoff), self.bounds)
        return replace(self, multipliers=self._forces(gaps))

    def __call__(self, logits: Array) -> tuple[float, Array]:
        """The loss, and its slope in each row's logit."""
        smooth = self.smooth
        selected = smooth.selected(logits - self.cutoff)
        gaps, share = smooth.gaps(selected, self.bounds)
        forces = self._forces(gaps)
        on_share = _STIFFNESS * (share - self.share) if self.holds_share else 0.0
        loss = (np.square(forces).sum() + on_share**2) / (2 * _STIFFNESS) - smooth.worth @ selected

        groups = (len(smooth.counted) - 1) // len(self.bounds)
        by_rates = [
            group_totals(own, smooth.pairs, each, groups) for own, each in zip(forces, self.bounds, strict=True)
        ]
        by_selected = np.concatenate([*by_rates, [on_share]]) @ smooth.counted - smooth.worth
        return float(loss), by_selected * selected * (1 - selected) / smooth.width

    def _forces(self, gaps: Array) -> Array:
        return np.asarray((self.multipliers + _STIFFNESS * (gaps - self.targets)).clip(0))
