"""From a table's rows to the arrays that a limit is set on and judged by."""

from dataclasses import dataclass, replace

import numpy as np

from trainables.data.compared import compared_groups
from trainables.data.split import sample_of_each_group
from trainables.data.table import NO_GROUP, Array, Table
from trainables.data.weighting import of_rows
from trainables.limits.error_rates import Outcomes
from trainables.limits.groups import Membership, Pairs
from trainables.limits.kinds import Limit
from trainables.limits.people import People
from trainables.limits.rates import REGRESSION
from trainables.limits.rule import Rule
from trainables.limits.sample import Sample
from trainables.problem.scoring import Scorer
from trainables.problem.shares import Shares

_MOST_VALUES = 4_000_000  # rows × groups
_FEWEST_ROWS_KEPT = 300  # of a group, however many groups there are
MOST_PRICED_ROWS = 50_000  # of a group
MOST_STEERED_ROWS = 10_000  # steering reads them in every epoch


@dataclass(frozen=True, eq=False)
class DrawnRows:
    """Small groups whole, and enough of the large ones."""

    rows: Array  # the table's rows that are the sample's people
    sample: Sample
    expectation: Array | None = None  # see `Shares.expectation`

    def expected_shares(self, inferred: Array) -> Array:
        """Rows × the sample's groups, from what the group network infers. With chances they may be negative."""
        return inferred if self.expectation is None else inferred @ self.expectation.T

    def on_inferred_groups(self, rule: Rule) -> Rule:
        """A rule whose prices are paid by `expected_shares`, as one whose prices are paid by what is inferred."""
        if rule.prices is None or self.expectation is None:
            return rule
        return Rule(rule.cutoffs, self.expectation.T @ rule.prices)

    def scores(self, scorer: Scorer) -> Array:
        """Of the people, and then of any labelled rows, as if their labels had not been seen."""
        scores = scorer.scores(self.rows)
        return np.vstack([scores, scorer.checked.scores]) if self.sample.outcomes else scores


def draw_rows(scorer: Scorer, rows: Array, limit: Limit, most_of_a_group: int, seed: int) -> DrawnRows:
    table = scorer.problem.table
    kept, weights = _thinned(table, rows, most_of_a_group, seed)
    shares = Shares(table, kept, weights)
    probabilities = scorer.probabilities(kept) if limit.needs_labels else None

    def sample_by(estimate: str) -> Sample:
        return Sample(
            people=_people(shares, estimate, kept, weights),
            labels=tuple(label.name for label in table.labels),
            groups=compared_groups(table).names,
            pairs=shares.pairs,
            outcomes=None if probabilities is None else _outcomes(scorer, shares, estimate, probabilities),
            share_of_table=len(rows) / len(table),
            attributes=shares.attributes,
        )

    beside = {name: sample_by(name) for name in shares.other_estimates}
    return DrawnRows(kept, replace(sample_by(REGRESSION), beside=beside), shares.expectation)


def by_intersections(table: Table, drawn: DrawnRows) -> Sample:
    """The same people in the table's own groups, within each of which a limit's known groups move nobody apart."""
    groups = table.groups.names
    people = replace(drawn.sample.people, members=Membership.of_codes(table.group_codes[drawn.rows], len(groups)))
    return Sample(people, drawn.sample.labels, groups, Pairs.of_all(0))


def _thinned(table: Table, rows: Array, most_of_a_group: int, seed: int) -> tuple[Array, Array]:
    """The rows that are kept, and how much of `rows` each stands for."""
    if table.weights is not None and table.weights[rows].any():
        rows = rows[table.weights[rows] > 0]
    strata, groups = len(table.groups.names), len(compared_groups(table).names)
    # Chances spread each of the table's own groups over several, and the rows of none can be picked out.
    spread = max((each.chances.shape[1] for each in table.group_chances), default=1)
    most = int(np.clip(_MOST_VALUES // (strata * groups), _FEWEST_ROWS_KEPT, most_of_a_group * spread))
    ungrouped = rows[table.group_codes[rows] == NO_GROUP]
    kept = np.concatenate([sample_of_each_group(table, rows, most, seed), ungrouped[:: len(ungrouped) // most + 1]])
    places = table.group_codes + 1
    weights = np.bincount(places[rows])[places[kept]] / np.bincount(places[kept])[places[kept]]
    return kept, weights if table.weights is None else weights * table.weights[kept]


def _people(shares: Shares, estimate: str, rows: Array, weights: Array) -> People:
    return People(shares.members(rows, estimate), weights, of_rows(shares.table.persons, rows))


def _outcomes(scorer: Scorer, shares: Shares, estimate: str, probabilities: Array) -> Outcomes:
    problem, table, checked = scorer.problem, scorer.problem.table, scorer.checked
    weights = np.ones(len(checked.rows)) if problem.label_weights is None else problem.label_weights[checked.rows]
    return Outcomes(
        probabilities=probabilities,
        labelled=_people(shares, estimate, checked.rows, weights.astype(float)),
        targets=table.targets[checked.rows],
        labelled_probabilities=checked.probabilities,
        share_of_labels=len(checked.rows) / table.has_label.sum(),
    )
