"""Giving everyone the same decision keeps any limit, and so does not count."""

from collections.abc import Sequence

from trainables.counts.tallies import Tally, by_label, total_of
from trainables.errors import listing
from trainables.limits.kinds import Limit

_HARDLY_ANY = 0.01
_HANDFUL = 5


def why_constant(tallies: Sequence[Tally], limit: Limit) -> str | None:
    constant = near_constant_labels(tallies, limit)
    return f"nearly everyone gets the same decision on {listing(map(repr, constant))}" if constant else None


def near_constant_labels(tallies: Sequence[Tally], limit: Limit | None = None) -> list[str]:
    """Those on which hardly a row gets the other decision."""
    return [label for label, groups in by_label(tallies).items() if _is_near_constant(total_of(groups), limit)]


def _is_near_constant(total: Tally, limit: Limit | None) -> bool:
    # A rare label or a small quota calls for few of one decision.
    expected_share = 0.5
    if limit and limit.quota:
        expected_share = limit.quota
    elif total.positive and total.negative:
        expected_share = total.positive / (total.positive + total.negative)
    least_share = min(_HARDLY_ANY, expected_share / 2, (1 - expected_share) / 2)
    # A ratio still means something where few are selected, as in hiring, so a handful of them is enough.
    if limit and limit.min_ratio and total.selected < total.rows / 2:
        least_share = 0.0
    least_rows = max(least_share * total.rows, min(_HANDFUL, total.rows / 20), 1)
    return min(total.selected, total.rows - total.selected) < least_rows
