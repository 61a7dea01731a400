"""What a limit is given: the people who are counted, and any model's scores for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trainables.data.table import Array
from trainables.limits.error_rates import Outcomes, error_counting
from trainables.limits.groups import Attribute, Membership, Pairs
from trainables.limits.kinds import Limit, Whom
from trainables.limits.people import Counting, People


class Scored(NamedTuple):
    """A model's view of some rows. For a `Sample`, those are its people, and then its labelled rows."""

    scores: Array  # rows × labels, from 0 to 1
    chances: Array | None = None  # rows × groups: what the model takes for P(g | x). Without them there are no prices.


@dataclass(frozen=True, eq=False)
class Sample:
    """Drawn like the people who will be decided on. The model must not have learnt their groups by heart."""

    people: People
    labels: tuple[str, ...]
    groups: tuple[str, ...]
    pairs: Pairs
    outcomes: Outcomes | None = None  # only error rates need them
    share_of_table: float = 1.0
    attributes: tuple[Attribute, ...] = ()  # none where all groups are compared, and known for sure
    # Where groups are known by their chances, `people` have the regression's shares, and these are the other estimates.
    # A weighted rate is a mean of the regression's, so a rule need only be aimed at those.
    beside: Mapping[str, "Sample"] = field(default_factory=dict)
    _countings: dict[tuple[object, ...], Counting] = field(default_factory=dict, init=False)

    @classmethod
    def of_codes(cls, codes: Array, groups: int) -> "Sample":
        """For one label, with rows that all count alike, and groups that are named by their numbers."""
        people = People(Membership.of_codes(codes, groups), np.ones(len(codes)))
        return cls(people, ("label",), tuple(map(str, range(groups))), Pairs.of_all(groups))

    @property
    def weights(self) -> Array:
        """Labelled rows only correct error rates, and stand for nobody."""
        return np.pad(self.people.weights, (0, len(self.outcomes.labelled) if self.outcomes else 0))

    def counting(self, whom: Whom, label: int, shrunk: bool = False) -> Counting:
        key = (whom,) if whom.outcome is None else (whom, label, shrunk)
        if key not in self._countings:
            counting, members = self._counting(whom, label, shrunk), self.people.members
            has_shares = (members.shares != 1).any()
            self._countings[key] = counting.sharing(self.pairs, members.untold) if has_shares else counting
        return self._countings[key]

    def countings(self, limit: Limit, label: int, shrunk: bool) -> tuple[Counting, ...]:
        """One for each of its bounds."""
        return tuple(self.counting(bound.kind.whom, label, shrunk) for bound in limit.bounds)

    def mean_scores(self, scored: Scored) -> Array:
        """Selecting above the mean score is best for balanced accuracy, and cannot leave every row on one side."""
        return np.asarray(np.average(scored.scores, axis=0, weights=self.weights).clip(1e-6, 1 - 1e-6))

    def _counting(self, whom: Whom, label: int, shrunk: bool) -> Counting:
        people = self.people
        if whom.outcome is None:
            return people.counting(people.weights[people.members.rows], people.squares[people.members.rows])
        if self.outcomes is None:
            raise ValueError(f"A rate of {whom.words} needs outcomes.")
        return error_counting(people, self.outcomes, label, whom, shrunk)
