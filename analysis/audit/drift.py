"""Which features, codes, groups and scores have moved since training, by the coarse shares that a model stores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.audit.counting import MOST_STRATA, Counted
from analysis.audit.units import once_for_each_unit
from trainables.counts.intervals import Proportion
from trainables.counts.significance import adjusted, fisher_p_value
from trainables.data.codes import CodeFinder
from trainables.data.encoder import Feature
from trainables.data.profile import bins_of
from trainables.data.table import Array
from trainables.files.text import distinct, name_key
from trainables.records import Record, key, optional_key

if TYPE_CHECKING:
    from trainables.model.trained import Model

MOVED = 0.1  # the customary bar for the population stability index
_SMOOTHING = 0.001  # the stored shares are rounded to this
_GROUP_MOVED = 0.2  # of its own share
_GROUP_RISK = 0.0005  # a p-value
_SURELY_SEEN = 10  # a value that is expected in so many rows is not absent by chance


@dataclass(frozen=True)
class MovedFeature(Record):
    """A feature whose values are spread otherwise than in training, or in which a code has changed."""

    name: str = key("Its column.")
    index: float = key("The population stability index.")


@dataclass(frozen=True)
class MovedGroup(Record):
    """A group whose share changed by a fifth of itself, and by more than sampling explains."""

    name: str | None = key("Its name, or null for the rows of no group that the model knows.")
    training_share: float = key("Its share of the training rows.")
    share: float = key("Its share of these.")


@dataclass(frozen=True)
class ChangedCodes(Record):
    """A column that seems to be coded otherwise than in training."""

    name: str = key("The column.")
    gone: tuple[str, ...] = key("Codes or categories that training often held, and no row holds now.")
    new: tuple[str, ...] = key("Codes among its numbers that the model does not know.")


@dataclass(frozen=True)
class Drift(Record):
    """What has moved since a model was trained. It counts rows, and ignores --weight and --unit."""

    features: tuple[MovedFeature, ...] = key("The features that have moved, the furthest first.")
    groups: tuple[MovedGroup, ...] = key("The groups whose share has moved.")
    codes: tuple[ChangedCodes, ...] | None = optional_key("The columns in which a code has changed, if any.")
    score: float | None = optional_key("The stability index of `score_distribution`, if that has moved.")

    @property
    def has_moved(self) -> bool:
        return bool(self.features or self.groups or self.score)


@dataclass(frozen=True)
class ScoreDistribution(Record):
    """How people are spread over bands of the first label's probability. It counts rows, as `drift` does."""

    edges: tuple[float, ...] = key("The probabilities between the bands: about every tenth of training's people.")
    training_shares: tuple[float, ...] = key("Of the run's validation and test rows in each band.")
    shares: tuple[float, ...] = key("Of these rows.")
    index: float = key("The population stability index.")


class _BinCounts:
    """People in the bins of one feature or score: over all rows, and in each stratum."""

    def __init__(self, training_shares: Sequence[float], training_rows: int) -> None:
        self._then = np.array(training_shares)
        self._training_rows = training_rows
        self._counts = np.zeros((1, len(training_shares)))  # the first row is of those in no stratum

    def add(self, bins: Array, people: Array, strata: Array) -> None:
        known, size = self._counts.shape
        counts: Array = np.bincount(strata * size + bins, people, max(known, strata.max() + 1) * size).reshape(-1, size)
        counts[:known] += self._counts
        self._counts = counts

    def shift(self, stratum: int | None, strata: int) -> "_Shift":
        counts = self._counts.sum(axis=0) if stratum is None else self._counts[stratum]
        return _Shift(self._then, self._training_rows, counts, strata)


@dataclass(frozen=True, eq=False)
class _Shift:
    """Some people's bins beside training's. Chance gets more room the more `strata` are looked at."""

    then: Array
    training_rows: int
    counts: Array
    strata: int

    @property
    def now(self) -> Array:
        return np.asarray(self.counts / self.counts.sum())

    @property
    def stability_index(self) -> float:
        """Σ (now − then)·ln(now / then)."""
        then = self.then + _SMOOTHING
        then /= then.sum()
        # Half a person keeps a bin that is empty by chance from counting much. Others were empty in training too.
        now = self.now + np.maximum(_SMOOTHING, (self.then > 0) * 0.5 / self.counts.sum())
        now /= now.sum()
        return float((now - then) @ np.log(now / then))

    @property
    def has_moved(self) -> bool:
        """Without drift the index is a scaled chi-square. The bar is raised by its mean and three deviations."""
        freedom = max(int(np.count_nonzero(self.then)) - 1, 1)
        deviations = 3 + math.log(self.strata)
        scale = 1 / self.training_rows + 1 / self.counts.sum()
        return bool(self.stability_index > MOVED + (freedom + deviations * np.sqrt(2 * freedom)) * scale)

    @property
    def is_gone(self) -> Array:
        """For each bin."""
        expected = self.then * min(self.counts.sum(), self.training_rows)
        return np.asarray((self.counts == 0) & (expected >= _SURELY_SEEN + math.log(self.strata)))


class _FeatureMeter:
    def __init__(self, feature: Feature, training_shares: list[float], training_rows: int) -> None:
        self.feature = feature
        self.counts = _BinCounts(training_shares, training_rows)
        self._finder = CodeFinder()

    def add(self, values: Array, people: Array, units: Array | None, strata: Array) -> None:
        self.counts.add(bins_of(self.feature, values)[0], people, strata)
        if self.feature.column.kind == "number":
            self._finder.add(values if units is None else once_for_each_unit(values, units))

    def changed_codes(self, shift: _Shift, is_of_all_rows: bool) -> ChangedCodes | None:
        gone = self._gone_categories(shift) if self.feature.column.is_coded else self._gone_sentinels(shift)
        new = self._new_codes(shift) if is_of_all_rows else []
        if not (gone or new):
            return None
        return ChangedCodes(name=self.feature.column.name, gone=tuple(gone), new=tuple(new))

    def _gone_sentinels(self, shift: _Shift) -> list[str]:
        sentinels = np.array(self.feature.sentinels, np.float32)
        bins, _ = bins_of(self.feature, sentinels)
        return [np.format_float_positional(value, trim="-") for value in sentinels[shift.is_gone[bins]]]

    def _gone_categories(self, shift: _Shift) -> list[str]:
        """Only if unknown values have taken their place. Else these are merely other people."""
        kept = self.feature.kept
        gone = np.flatnonzero(shift.is_gone[: len(kept)])
        unknown_rise = shift.now[len(kept)] - shift.then[len(kept)]
        renamed = [place for place in gone if shift.then[place] < 2 * unknown_rise]
        return [self.feature.column.categories[kept[place]] for place in renamed]

    def _new_codes(self, shift: _Shift) -> list[str]:
        new = []
        for code in self._finder.codes():
            value = np.array([code.value], np.float32)
            (place,), _ = bins_of(self.feature, value)
            crowds_its_bin = code.rows / shift.counts.sum() > 2 * (shift.then[place] + _SMOOTHING)
            is_unusual = self.feature.scaling.wild(value)[0] or crowds_its_bin
            if is_unusual and code.value not in self.feature.sentinels:
                new.append(code.text)
        return new


class DriftMeter:
    """Counts a model's inputs and probabilities, chunk by chunk, in the bins of its profile and its baseline."""

    def __init__(self, model: "Model", within: str | None) -> None:
        assert model.profile is not None
        self._groups = model.groups
        self._group_shares = model.profile["groups"]
        self._training_rows = model.profile["rows"]
        self._meters = [
            _FeatureMeter(feature, shares, self._training_rows)
            for feature, shares in zip(model.encoder.features, model.profile["features"], strict=True)
        ]
        self._baseline = model.baseline
        self._scores = _BinCounts(model.baseline.shares, model.baseline.rows) if model.baseline else None
        self._within = name_key(within or "")
        self._strata: dict[str, int] = {}  # by key, from 1

    def add(
        self, cells: Array, probabilities: Array | None, people: Array, units: Array | None, strata: pd.Series | None
    ) -> None:
        places = np.zeros(len(cells), np.intp) if strata is None else self._places(strata)
        for meter, values in zip(self._meters, cells.T, strict=True):
            meter.add(values, people, units, places)
        if self._baseline and self._scores and probabilities is not None:
            self._scores.add(self._baseline.bands_of(probabilities), people, places)

    def result(
        self, counted: Counted, cells: Array, stratum: str | None, strata: int
    ) -> tuple[Drift, ScoreDistribution | None]:
        """Of all rows, or of the stratum with this key. `cells` is the mask of those rows."""
        place = None if stratum is None else self._strata[stratum]
        # What defines a stratum differs from training by design.
        fixed = None if stratum is None else self._within
        codes = []
        indices: dict[str, float] = {}  # a column of numbers with status words is two features
        for meter in self._meters:
            name, shift = meter.feature.column.name, meter.counts.shift(place, strata)
            if name_key(name) == fixed:
                continue
            if changed := meter.changed_codes(shift, is_of_all_rows=stratum is None):
                codes.append(changed)
            if changed or shift.has_moved:
                indices[name] = max(shift.stability_index, indices.get(name, 0))
        features = [MovedFeature(name=name, index=index) for name, index in indices.items()]
        features.sort(key=lambda feature: -feature.index)
        groups = self._moved_groups(counted, cells, strata)
        drift = Drift(features=tuple(features), groups=tuple(groups), codes=tuple(codes) or None)
        if self._baseline is None or self._scores is None:
            return drift, None
        shift = self._scores.shift(place, strata)
        scores = ScoreDistribution(
            edges=self._baseline.edges,
            training_shares=self._baseline.shares,
            shares=tuple(shift.now.tolist()),
            index=shift.stability_index,
        )
        return replace(drift, score=scores.index if shift.has_moved else None), scores

    def _places(self, strata: pd.Series) -> Array:
        """Too many strata are refused later, so those beyond the most need no place."""
        codes, keys, _ = distinct(strata)
        for each in keys:
            if len(self._strata) < MOST_STRATA:
                self._strata.setdefault(each, len(self._strata) + 1)
        return np.asarray(np.array([*(self._strata.get(each, 0) for each in keys), 0])[codes])

    def _moved_groups(self, counted: Counted, cells: Array, strata: int) -> list[MovedGroup]:
        """Only where the audit's sensitive columns are the model's."""
        are_the_models = list(map(name_key, counted.sensitive.columns)) == list(map(name_key, self._groups.columns))
        if counted.model_groups is None or not are_the_models:
            return []
        names = [*self._groups.names, None]
        counts = np.bincount(counted.model_groups[cells] % len(names), counted.people[cells], len(names))
        rows = counts.sum()
        moved = []
        for name, then, count in zip(names, self._group_shares, counts, strict=True):
            now = float(count / rows)
            if abs(now - then) <= _GROUP_MOVED * min(then, 1 - then) + _SMOOTHING:
                continue
            nearest = then + math.copysign(_SMOOTHING / 2, now - then)  # that the rounded share may stand for
            p_value = fisher_p_value(
                Proportion(count, rows), Proportion(nearest * self._training_rows, self._training_rows)
            )
            if adjusted(p_value, strata) < _GROUP_RISK:
                moved.append(MovedGroup(name=name, training_share=then, share=now))
        return moved
