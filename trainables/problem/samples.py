"""From a table's rows to the arrays that a limit is set on and judged by."""

from dataclasses import dataclass

import numpy as np

from trainables.data.split import sample_of_each_group
from trainables.data.table import NO_GROUP, Array, Table
from trainables.data.weighting import of_rows
from trainables.limits.error_rates import Outcomes
from trainables.limits.groups import Membership, Pairs
from trainables.limits.kinds import Limit
from trainables.limits.people import People
from trainables.limits.sample import Sample
from trainables.problem.scoring import Scorer

_MOST_VALUES = 4_000_000  # rows × groups
_FEWEST_ROWS_KEPT = 300  # of a group, however many groups there are
MOST_PRICED_ROWS = 50_000  # of a group
MOST_STEERED_ROWS = 10_000  # steering reads them in every epoch


@dataclass(frozen=True, eq=False)
class DrawnRows:
    """Small groups whole, and enough of the large ones."""

    rows: Array  # the table's rows that are the sample's people
    sample: Sample

    def scores(self, scorer: Scorer) -> Array:
        """Of the people, and then of any labelled rows, as if their labels had not been seen."""
        scores = scorer.scores(self.rows)
        return np.vstack([scores, scorer.checked.scores]) if self.sample.outcomes else scores


def draw_rows(scorer: Scorer, rows: Array, limit: Limit, most_of_a_group: int, seed: int) -> DrawnRows:
    table = scorer.problem.table
    kept, weights = _thinned(table, rows, most_of_a_group, seed)
    sample = Sample(
        people=_people(table, kept, weights),
        labels=tuple(label.name for label in table.labels),
        groups=table.groups.names,
        pairs=Pairs.of_all(len(table.groups.names)),
        outcomes=_outcomes(scorer, kept) if limit.needs_labels else None,
        share_of_table=len(rows) / len(table),
    )
    return DrawnRows(kept, sample)


def _thinned(table: Table, rows: Array, most_of_a_group: int, seed: int) -> tuple[Array, Array]:
    """The rows that are kept, and how much of `rows` each stands for."""
    if table.weights is not None and table.weights[rows].any():
        rows = rows[table.weights[rows] > 0]
    most = int(np.clip(_MOST_VALUES // len(table.groups.names) ** 2, _FEWEST_ROWS_KEPT, most_of_a_group))
    ungrouped = rows[table.group_codes[rows] == NO_GROUP]
    kept = np.concatenate([sample_of_each_group(table, rows, most, seed), ungrouped[:: len(ungrouped) // most + 1]])
    places = table.group_codes + 1
    weights = np.bincount(places[rows])[places[kept]] / np.bincount(places[kept])[places[kept]]
    return kept, weights if table.weights is None else weights * table.weights[kept]


def _people(table: Table, rows: Array, weights: Array) -> People:
    members = Membership.of_codes(table.group_codes[rows], len(table.groups.names))
    return People(members, weights, of_rows(table.persons, rows))


def _outcomes(scorer: Scorer, rows: Array) -> Outcomes:
    problem, table, checked = scorer.problem, scorer.problem.table, scorer.checked
    weights = np.ones(len(checked.rows)) if problem.label_weights is None else problem.label_weights[checked.rows]
    return Outcomes(
        probabilities=scorer.probabilities(rows),
        labelled=_people(table, checked.rows, weights.astype(float)),
        targets=table.targets[checked.rows],
        labelled_probabilities=checked.probabilities,
        share_of_labels=len(checked.rows) / table.has_label.sum(),
    )
