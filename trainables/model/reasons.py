"""Why a row got its decision: the columns that moved it furthest the way it went."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trainables.data.table import Array
from trainables.errors import listing
from trainables.files.text import name_key
from trainables.model.decider import Decided, Decider
from trainables.model.deeplift import Explainer
from trainables.model.points_lost import PointsLost, points_at_stake

NO_REASON = -1
DECIMALS = 10  # of a contribution, as of a score

# Single precision errs by a few millionths of a row's largest contribution. Two that are closer than this are in doubt.
_CLOSE_CALL = 1e-4
_BARELY_SELECTED = (20, 200)  # the fewest and the most people who stand for them: a quarter of the selected
_FEWEST_TO_AVERAGE = 5  # so that no mean is one person's

Joins = Sequence[Sequence[int]]  # for each reason, the positions in `model.columns` whose contributions add up to it


@dataclass(frozen=True, eq=False)
class Reasoned:
    decided: Decided
    reasons: Array  # labels × rows × count: positions in `model.columns` or among the joins, or NO_REASON
    points: Array | None = None  # of a scorecard: what each reason lost for a no, or won for a yes


def explainer_of(
    model: Decider, precision: type[np.floating] = np.float64, labels: slice = slice(None)
) -> Explainer | PointsLost:
    return PointsLost(model, model.scorecard, labels) if model.scorecard else Explainer(model, precision, labels)


class ReasonFinder:
    """Ranks in single precision, which is quicker, and settles each close call in double precision."""

    def __init__(self, model: Decider, count: int, only_rejected: bool = False, joins: Joins | None = None) -> None:
        self._model = model
        self._joins = joins
        self._quick = explainer_of(model, np.float32)
        self._exact = explainer_of(model)
        self._count = count
        self._only_rejected = only_rejected

    def find(self, cells: Array, group_codes: Array | None) -> Reasoned:
        explained = self._quick.explain(cells, group_codes, self._only_rejected)
        decisions = explained.decided.decisions.T
        wanted = decisions == 0 if self._only_rejected else np.ones(decisions.shape, bool)
        reasons = np.full((*decisions.shape, self._count), NO_REASON, np.int16)
        in_doubt = np.zeros(len(cells), bool)
        of_reasons = []
        for label, found in enumerate(explained.contributions):
            found = _against_the_other_end(self._model, label, found, decisions[label])
            of_reasons.append(_joined(found, self._joins))
            columns, sizes = _ranked(of_reasons[label], decisions[label], self._count + 1)
            reasons[label] = columns[:, :-1]
            in_doubt |= wanted[label] & _has_close_call(sizes, np.abs(found).max(axis=1))
            in_doubt |= (decisions[label] == 0) & (columns[:, 0] == NO_REASON)
        if in_doubt.any():
            codes = None if group_codes is None else group_codes[in_doubt]
            for label, found in enumerate(self._exact.explain(cells[in_doubt], codes).contributions):
                of_rows = decisions[label, in_doubt]
                reasons[label, in_doubt] = strongest(self._model, label, found, of_rows, self._count, self._joins)
        reasons[~wanted] = NO_REASON
        if self._model.scorecard is None:
            return Reasoned(explained.decided, reasons)
        toward = np.take_along_axis(np.array(of_reasons), reasons, axis=2) * (2 * decisions[..., None] - 1)
        return Reasoned(explained.decided, reasons, toward.clip(min=0))


def contributions(model: Decider, cells: Array, group_codes: Array | None, label: int) -> tuple[Array, float]:
    """Rows × `model.columns` for one label, and the reference's lead."""
    explainer = explainer_of(model, labels=slice(label, label + 1))
    (found,) = explainer.explain(cells, group_codes).contributions
    return found.round(DECIMALS), float(explainer.reference_leads[0])


def strongest(
    model: Decider, label: int, found: Array, decisions: Array, count: int, joins: Joins | None = None
) -> Array:
    """Rows × count: the columns that moved each decision furthest the way it went, or NO_REASON once none did.

    Someone who is refused though no column counts against them is compared with people just above the cut-off.
    Those people's lead is greater, so some column must fall short of theirs.
    """
    found = _joined(_against_the_other_end(model, label, found, decisions), joins).round(DECIMALS)
    reasons = _ranked(found, decisions, count)[0]
    unexplained = (decisions == 0) & (reasons[:, 0] == NO_REASON)
    if model.barely_selected is not None and unexplained.any():
        against_them = found[unexplained] - _joined(model.barely_selected[label], joins)
        reasons[unexplained] = _ranked(against_them, decisions[unexplained], count)[0]
    return reasons


def barely_selected(model: Decider, cells: Array, group_codes: Array) -> Array:
    """Labels × columns: the mean contributions of those among these people who are just above each cut-off."""
    fewest, most = _BARELY_SELECTED
    of_labels = []
    for leads in model.decide(cells, group_codes).leads.T:
        selected = max(int(np.count_nonzero(leads >= 0)), _FEWEST_TO_AVERAGE)
        nearest_first = np.argsort(leads, kind="stable")[-selected:]
        of_labels.append(nearest_first[: max(min(selected // 4, most // len(model.labels)), fewest)])
    rows = np.unique(np.concatenate(of_labels))
    found = explainer_of(model).explain(cells[rows], group_codes[rows]).contributions
    means = [found[label, np.searchsorted(rows, own)].mean(axis=0) for label, own in enumerate(of_labels)]
    return np.round(means, DECIMALS)


def sensitive_columns(model: Decider) -> list[int]:
    """Positions in `model.columns`."""
    sensitive = set(map(name_key, model.groups.columns))
    return [position for position, name in enumerate(model.columns) if name_key(name) in sensitive]


def sensitive_reason_warnings(model: Decider, rows: int) -> list[str]:
    """`rows` counts those that got a sensitive column as a reason."""
    names = listing(repr(model.columns[position]) for position in sensitive_columns(model))
    warning = (
        f"A sensitive column ({names}) is given as a reason in {rows:,} rows, since the model decides by it. "
        "Some laws forbid that. To keep it out of every decision, train with --blind."
    )
    return [warning] if rows else []


def _against_the_other_end(model: Decider, label: int, found: Array, decisions: Array) -> Array:
    """A scorecard's yes is explained by the points won above each column's worst bin."""
    if model.scorecard is None:
        return found
    return np.asarray(found + np.outer(decisions, points_at_stake(model, model.scorecard, label)))


def _joined(found: Array, joins: Joins | None) -> Array:
    """From one row or many, with a contribution for each column, to the same for each reason."""
    if joins is None:
        return found
    return np.array([sum(found[..., column] for column in columns) for columns in joins]).T


def _ranked(found: Array, decisions: Array, count: int) -> tuple[Array, Array]:
    """The strongest columns, and how far each moved the decision. Of two that are equal, the earlier comes first."""
    directions = np.where(decisions == 1, 1, -1).astype(found.dtype)
    toward = np.multiply(found.T, directions, order="C")  # columns × rows, since `argmax` is slow on short rows
    rows, last = np.arange(len(found)), len(toward) - 1
    from_last = np.arange(last, -1, -1, dtype=np.int16)[:, None]
    columns = np.full((count, len(found)), NO_REASON, np.int16)
    sizes = np.full((count, len(found)), -np.inf, found.dtype)
    for place in range(min(count, len(toward))):
        sizes[place] = toward.max(axis=0)
        best = last - ((toward == sizes[place]) * from_last).max(axis=0)
        toward[best, rows] = -np.inf
        columns[place] = np.where(sizes[place] > 0, best, NO_REASON)
    return columns.T, sizes.T


def _has_close_call(sizes: Array, largest: Array) -> Array:
    """Whether rounding could have swapped two of a row's reasons, or decided if a column is one at all."""
    tolerance = _CLOSE_CALL * largest[:, None] + 10.0**-DECIMALS
    chosen, following = sizes[:, :-1], sizes[:, 1:]
    near_next = (chosen > 0) & (chosen <= following + tolerance)
    near_zero = (chosen != 0) & (np.abs(chosen) <= tolerance)
    close: Array = (near_next | near_zero).any(axis=1)
    return close
