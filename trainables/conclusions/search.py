"""The search for a less discriminatory alternative: which blind candidate to return, and the record of why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trainables.candidates import candidate_name
from trainables.conclusions.conclusion import Conclusion
from trainables.config import RunConfig
from trainables.data.compared import members_of_sure_groups
from trainables.data.table import Array
from trainables.limits.aims import UNPRICED, Aims, aimed_risk, margin_of_each_part
from trainables.limits.confirmation import Confirmation
from trainables.limits.verdict import MISSED
from trainables.names import DIVERGED, HEALTHY
from trainables.problem.cutoffs import expected_accuracy
from trainables.results.explanations import influence
from trainables.results.result import Alternative, ChangedDecisions, Choice, Figure
from trainables.training.steering import steering_aims

_MOST_COMPARED_ROWS = 100_000
_COLUMNS_LISTED = 8


@dataclass(frozen=True, eq=False)
class Search:
    chosen: int
    alternatives: tuple[Alternative, ...]
    choice: Choice | None  # None if the unconstrained candidate failed


@dataclass(frozen=True, eq=False)
class Candidate:
    conclusion: Conclusion
    confirmation: Confirmation
    expected_accuracy: float
    lead_over_chance: float  # of that accuracy, over selecting as many by lot
    shares_selected: Array  # on each label
    accuracy: Figure | None
    excess: float  # the largest of any pair over its aim

    @classmethod
    def of(cls, conclusion: Conclusion, aims: Aims) -> "Candidate":
        pricer, confirmation = conclusion.pricer, conclusion.confirmation
        assert pricer and confirmation  # every candidate has a limit
        sample, probabilities = pricer.drawn.sample, conclusion.scorer.probabilities(pricer.drawn.rows)
        weights, estimate = sample.people.weights, conclusion.estimate()
        expected = expected_accuracy(conclusion.config, pricer.decided.decisions, probabilities, weights)
        share = np.average(pricer.decided.decisions, weights=weights, axis=0)
        by_lot = expected_accuracy(conclusion.config, share, probabilities, weights)
        return cls(
            conclusion=conclusion,
            confirmation=confirmation,
            expected_accuracy=expected,
            lead_over_chance=expected - by_lot,
            shares_selected=share,
            accuracy=estimate.balanced_accuracy if estimate else None,
            excess=excess_over(aims, conclusion),
        )

    @property
    def is_sound(self) -> bool:
        return not self.confirmation.judge.trivial_because and self.conclusion.diagnosis.name == HEALTHY

    @property
    def keeps_its_aims(self) -> bool:
        return self.rank[0] in (0, 2)

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better.

        Each candidate within 5% risk is another chance to be lucky, so accuracy only decides among those that keep the
        whole margin. Of the others, the safest or nearest comes first, and then a degenerate model.
        An inverted one comes last, behind the unconstrained candidate, which cannot be.
        """
        confirmation, diagnosis = self.confirmation, self.conclusion.diagnosis
        limit = confirmation.judge.limit
        if diagnosis.inversions:
            return 6, self.excess
        if not self.is_sound:
            return 5, self.excess
        if limit.quota and confirmation.parts[-1].verdict == MISSED:
            return 4, self.excess
        if confirmation.bounds_are_met and confirmation.risk <= aimed_risk(margin_of_each_part(limit)):
            return 0, -self.expected_accuracy
        if confirmation.bounds_are_met:
            return 1, confirmation.risk
        if self.excess <= 0:  # too few rows to confirm the limit, but it keeps every aim
            return 2, -self.expected_accuracy
        return 3, self.excess


def excess_over(aims: Aims, conclusion: Conclusion) -> float:
    """The largest of any pair."""
    pricer = conclusion.pricer
    assert pricer
    return float(aims.of_decisions(pricer.drawn.sample, pricer.sample_decisions).max(initial=UNPRICED))


def search(configs: Sequence[RunConfig], conclusions: Sequence[Conclusion | None]) -> Search | None:
    """The unconstrained candidate comes first, and a failed one has no conclusion. No test row is read."""
    candidates = {}
    for index, conclusion in enumerate(conclusions):
        if conclusion:
            aims = replace(steering_aims(conclusion.config, conclusion.problem), room_used=1.0)
            candidates[index] = Candidate.of(conclusion, aims)
    if not candidates:
        return None
    chosen = min(candidates, key=lambda index: candidates[index].rank)
    return record_of(configs, list(map(candidate_name, configs)), candidates, chosen)


def record_of(
    configs: Sequence[RunConfig], names: Sequence[str], candidates: Mapping[int, Candidate], chosen: int
) -> Search:
    """The choice is compared with the first, which is unconstrained."""
    alternatives = tuple(
        _alternative(name, config.run_name(), candidates.get(index), index == chosen, unconstrained=index == 0)
        for index, (config, name) in enumerate(zip(configs, names, strict=True))
    )
    choice = _compare(candidates[chosen], candidates[0]) if 0 in candidates else None
    return Search(chosen, alternatives, choice)


def _alternative(name: str, run: str, candidate: Candidate | None, chosen: bool, unconstrained: bool) -> Alternative:
    if candidate is None:
        return Alternative(name=name, run=run, chosen=False, unconstrained=unconstrained, diagnosis=DIVERGED)
    confirmation = candidate.confirmation
    of_bounds = zip(confirmation.judge.limit.bounds, confirmation.parts, strict=False)
    gaps = [Figure(evidence.gap, evidence.ends(bound.kind)) for bound, evidence in of_bounds]
    return Alternative(
        name=name,
        run=run,
        chosen=chosen,
        unconstrained=unconstrained,
        diagnosis=candidate.conclusion.diagnosis.name,
        verdict=confirmation.verdict,
        gap=gaps[0],
        max_fpr_gap=gaps[1] if len(gaps) > 1 else None,
        balanced_accuracy=candidate.accuracy,
        expected_accuracy=candidate.expected_accuracy,
    )


def _compare(chosen: Candidate, unconstrained: Candidate) -> Choice:
    problem = chosen.conclusion.problem
    table, rows = problem.table, problem.pool[:: len(problem.pool) // _MOST_COMPARED_ROWS + 1]
    before = unconstrained.conclusion.predictions(rows).decisions
    after = chosen.conclusion.predictions(rows).decisions
    gained = np.asarray((after > before).any(1))
    lost = np.asarray((after < before).any(1))
    changed = []
    for name, members in members_of_sure_groups(table, rows):
        changed.append(ChangedDecisions(name, int(members.sum()), int(gained[members].sum()), int(lost[members].sum())))

    influence_before = influence(unconstrained.conclusion.model, table, rows)
    influence_after = influence(chosen.conclusion.model, table, rows)
    shifts = {column: round(influence_after[column] - share, 3) for column, share in influence_before.items()}
    largest_first = sorted(shifts, key=lambda column: -np.abs(shifts[column]))[:_COLUMNS_LISTED]

    accuracy_cost = None
    if chosen.accuracy and unconstrained.accuracy:
        accuracy_cost = unconstrained.accuracy.value - chosen.accuracy.value
    return Choice(
        accuracy_cost=accuracy_cost,
        expected_accuracy_cost=unconstrained.expected_accuracy - chosen.expected_accuracy,
        changed=tuple(changed),
        influence={column: shifts[column] for column in largest_first if shifts[column]},
    )
