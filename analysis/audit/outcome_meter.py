"""From the kept probabilities and the counted outcomes to the `Outcomes` of all rows, or of one stratum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from analysis.audit.counting import PEOPLE, SQUARED_WEIGHT, WEIGHT, Counted, Grouping, amounts
from analysis.audit.outcome_checks import (
    ALL,
    BAND,
    GROUP,
    SELECTED,
    AucCheck,
    OutcomeCheck,
    Outcomes,
    against_expected,
    band_names,
    check_auc,
    judged,
)
from analysis.audit.outcomes import refused_look_filled_in, why_error_rates_are_void
from analysis.audit.spool import Spool
from analysis.audit.tape import PROBABILITY, SCORE
from trainables.counts.intervals import Proportion, wilson
from trainables.counts.tallies import Tally, effective_rate
from trainables.data.rarity import FEWEST_PEOPLE
from trainables.data.table import UNLABELLED, Array
from trainables.files.text import name_key
from trainables.model.baseline import GROUP_ERROR, Baseline, Slices, bands_of, places_among, rank
from trainables.model.trained import Model

_PREDICTED = 3  # after the three usual amounts: the weight times the probability
_RANGES = 200  # of scores, for an AUC
_PLAIN_EDGES = (0.1, 0.3, 0.5, 0.7, 0.9)  # for a model without a baseline
_LEAST_DOUBT = 0.15  # of a group or a band, whose own error the baseline draws toward the others'
_NEARLY_ALL = 0.95
_SUREST = 1e-6  # no expected rate is taken to be nearer 0 or 1


@dataclass(frozen=True, eq=False)
class _Parts:
    """People who share a cell, and a band of probability or a range of scores."""

    cells: Array
    steps: Array
    sums: Array  # parts × amounts

    @classmethod
    def merged(cls, cells: Array, steps: Array, sums: Array) -> "_Parts":
        width = int(steps.max(initial=0)) + 1
        places, merged = np.unique(cells * width + steps, return_inverse=True)
        totals = np.column_stack([np.bincount(merged, each, len(places)) for each in sums.T])
        return cls(places // width, places % width, totals)

    def take(self, kept: Array) -> "_Parts":
        return _Parts(self.cells[kept], self.steps[kept], self.sums[kept])

    def plus(self, other: "_Parts") -> "_Parts":
        both = (np.concatenate([getattr(self, spec.name), getattr(other, spec.name)]) for spec in fields(self))
        return _Parts.merged(*both)

    @property
    def probabilities(self) -> Array:
        return np.asarray(self.sums[:, _PREDICTED] / self.sums[:, WEIGHT])


@dataclass(frozen=True, eq=False)
class _People:
    """Whom one check covers. The masks are of `_Parts`."""

    among: str
    members: Array
    name: str | None = None
    columns: tuple[str, ...] = ()
    doubts: Array | float = 0.0  # of each part, from 0 to 1: how far the baseline may not speak for its members


class OutcomeMeter:
    """Of a model's first label, with that label's groupings and finest tallies."""

    def __init__(self, model: Model, groupings: Sequence[Grouping], tallies: Sequence[Tally], spool: Spool) -> None:
        self._baseline = model.baseline
        self._edges = model.baseline.edges if model.baseline else _PLAIN_EDGES
        self._model_columns = set(map(name_key, model.groups.columns))
        self._groupings = groupings
        self._counted = counted = groupings[0].counted
        self._selected = counted.sums[:, 1, PEOPLE] > 0  # a model's decision is part of the cell
        self._is_a_sample = why_error_rates_are_void(tallies, recorded=False) is None
        has_outcome = (counted.targets != UNLABELLED) & (self._selected | (not refused_look_filled_in(tallies)))
        everyone, self._by_range = _add_up(spool, counted, has_outcome, self._edges)
        self._by_band = everyone.take(has_outcome[everyone.cells])
        self._known_shares, self._passed_over = self._coverage(everyone)

    def outcomes(self, cells: Array, strata: int) -> Outcomes | None:
        """In a mask of the cells, as one of so many `strata`."""
        parts = self._by_band.take(cells[self._by_band.cells])
        checks = judged(list(self._checks(parts)), strata)
        if not checks:
            return None
        skimmed = any(each.is_skimmed for each in checks if each.among == SELECTED)
        auc = self._auc(self._by_range.take(cells[self._by_range.cells]), strata, skimmed)
        drifted = any(each.drifted for each in (*checks, auc) if each)
        return Outcomes(
            label=self._counted.label,
            drifted=drifted if self._baseline else None,
            training_labels=self._baseline.labelled_rows if self._baseline else None,
            training_labels_random=not any(self._baseline.unseen_shares) if self._baseline else None,
            checks=checks,
            auc=auc,
        )

    def _checks(self, parts: _Parts) -> Iterator[OutcomeCheck]:
        is_bad = self._counted.targets[parts.cells] == 0
        expectation = self._baseline.expect(self._slices(parts, self._baseline)) if self._baseline else None
        for people in self._people(parts):
            sums, bad = parts.sums[people.members].sum(axis=0), parts.sums[people.members & is_bad].sum(axis=0)
            if not sums[WEIGHT] or round(sums[WEIGHT] ** 2 / sums[SQUARED_WEIGHT]) < FEWEST_PEOPLE:
                continue
            observed = effective_rate(*(Proportion(float(bad[at]), float(sums[at])) for at in (WEIGHT, SQUARED_WEIGHT)))
            check = OutcomeCheck(
                among=people.among,
                name=people.name,
                columns=people.columns,
                rows=round(sums[PEOPLE]),
                observed=observed.value,
                interval=wilson(*observed),
                predicted=float(1 - sums[_PREDICTED] / sums[WEIGHT]),
                expected=None,
                expected_interval=None,
                p_value=None,
                picked=self._are_picked(parts.take(people.members)),
            )
            yield against_expected(check, observed, *_expected(parts, people, *expectation)) if expectation else check

    def _people(self, parts: _Parts) -> Iterator[_People]:
        selected = self._selected[parts.cells]
        if not selected.all():
            yield _People(ALL, np.ones_like(selected))
        yield _People(SELECTED, selected)
        passed_over = self._passed_over[self._kinds(parts)].clip(_LEAST_DOUBT)
        has_terms = self._has_terms(parts)
        for grouping in self._groupings:
            groups = grouping.groups
            is_the_models = set(map(name_key, groups.columns)) <= self._model_columns
            doubts = np.where(has_terms & is_the_models, passed_over, 1)
            for place, name in enumerate(groups.names if groups.columns else ()):
                yield _People(GROUP, grouping.places[parts.cells] == place, name, groups.columns, doubts)
        for band, name in enumerate(band_names(self._edges) if self._edges else ()):
            yield _People(BAND, parts.steps == band, name, doubts=passed_over)

    def _coverage(self, everyone: _Parts) -> tuple[Array, Array]:
        """For each of `_kinds`: the share with an outcome, and how far that falls short of the fullest kind's.

        Another model or an override that chose who gets an outcome knew more than ours. A sample lacks nobody.
        """
        size = 2 * (len(self._edges) + 1)
        people, known = (
            np.bincount(self._kinds(each), each.sums[:, WEIGHT], size) for each in (everyone, self._by_band)
        )
        if self._is_a_sample or not known.any():
            return np.ones(size), np.zeros(size)
        shares = known / people.clip(1e-300)
        return shares, (1 - shares / shares[known.argmax()]).clip(0)

    def _are_picked(self, parts: _Parts) -> bool:
        weights = parts.sums[:, WEIGHT]
        with_those_like_them = weights / self._known_shares[self._kinds(parts)]
        return bool(weights.sum() < _NEARLY_ALL * with_those_like_them.sum())

    def _kinds(self, parts: _Parts) -> Array:
        """Each part's band and decision, as one number."""
        return np.asarray(2 * parts.steps + self._selected[parts.cells])

    def _has_terms(self, parts: _Parts) -> Array:
        codes = self._counted.model_groups
        if codes is None or self._baseline is None:
            return np.zeros(len(parts.cells), bool)
        return np.isin(codes[parts.cells], self._baseline.groups)

    def _slices(self, parts: _Parts, baseline: Baseline) -> Slices:
        """Where the table lacks the model's groups, everyone is of the mix that training had."""
        memberships = np.tile(baseline.group_shares, (len(parts.cells), 1))
        if (codes := self._counted.model_groups) is not None:
            memberships = np.eye(len(baseline.group_shares))[places_among(baseline.groups, codes[parts.cells])]
        return Slices(parts.probabilities, parts.steps, memberships, self._selected[parts.cells])

    def _auc(self, parts: _Parts, strata: int, skimmed: bool) -> AucCheck | None:
        """The first that can be compared with training's, or else the first that there is."""
        baseline, selected = self._baseline, self._selected[parts.cells]
        scopes = [(SELECTED, parts.take(selected), baseline.ranking_of_selected if baseline else None)]
        if self._is_a_sample and not selected.all():
            scopes.insert(0, (ALL, parts, baseline.ranking if baseline else None))
        checks = []
        for among, ranked, then in scopes:
            weights, squares = ranked.sums[:, WEIGHT], ranked.sums[:, SQUARED_WEIGHT]
            if now := rank(ranked.steps, self._counted.targets[ranked.cells], ranked.probabilities, weights, squares):
                checks.append(check_auc(among, now, None if skimmed else then, strata))
        return min(checks, key=lambda check: check.training_auc is None, default=None)


def _add_up(spool: Spool, counted: Counted, ranked: Array, edges: tuple[float, ...]) -> tuple[_Parts, _Parts]:
    """All people by band, and those of the `ranked` cells by range."""
    cutoffs = np.unique(spool.at_ranks(np.arange(1, _RANGES) * spool.people // _RANGES + 1))
    by_unit = np.ones(len(ranked))
    if counted.squares:
        by_unit = counted.squares.of_outcomes.sum(axis=1) / counted.sums[:, :, SQUARED_WEIGHT].sum(axis=1)
    by_band = by_range = _Parts(np.zeros(0, int), np.zeros(0, int), np.zeros((0, _PREDICTED + 1)))
    for block in counted.tape:
        people, weights, squares = amounts(block.counts, block.weights)
        probabilities = block.figures[PROBABILITY]
        sums = np.column_stack([people, weights, squares * by_unit[block.cells], weights * probabilities])
        ranges = np.searchsorted(cutoffs, block.figures[SCORE], side="right")
        by_band = by_band.plus(_Parts(block.cells, bands_of(probabilities, edges), sums))
        by_range = by_range.plus(_Parts(block.cells, ranges, sums).take(ranked[block.cells]))
    return by_band, by_range


def _expected(parts: _Parts, people: _People, chances: Array, errors: Array) -> tuple[float, float]:
    """These people's bad rate if nothing has changed, and the variance that training's labels leave it."""
    shares = parts.sums[:, WEIGHT] * people.members
    shares /= shares.sum()
    variance = np.sum((shares @ errors) ** 2)
    variance += (GROUP_ERROR * (shares * people.doubts) @ (chances * (1 - chances))) ** 2
    return float(np.clip(1 - shares @ chances, _SUREST, 1 - _SUREST)), max(float(variance), _SUREST**2)
