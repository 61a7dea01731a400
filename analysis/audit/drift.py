"""Which features, codes and groups have moved since training, by the coarse shares that a model stores."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from analysis.audit.counting import Counted
from analysis.audit.units import once_for_each_unit
from trainables.data.codes import CodeFinder
from trainables.data.encoder import Feature
from trainables.data.groups import codes_for
from trainables.data.profile import bins_of
from trainables.data.table import Array
from trainables.files.text import name_key
from trainables.records import Record, key, optional_key

if TYPE_CHECKING:
    from trainables.model.trained import Model

_MOVED = 0.1  # the customary bar for the population stability index
_SMOOTHING = 0.001  # the stored shares are rounded to this
_GROUP_MOVED = 0.2  # of its own share
_GROUP_ERRORS = 3.5  # standard errors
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


class _FeatureMeter:
    def __init__(self, feature: Feature, training_shares: list[float], training_rows: int) -> None:
        self.feature = feature
        self._then = np.array(training_shares)
        self._training_rows = training_rows
        self._counts = np.zeros(len(training_shares))
        self._finder = CodeFinder()

    def add(self, values: Array, people: Array, units: Array | None) -> None:
        bins, size = bins_of(self.feature, values)
        self._counts += np.bincount(bins, people, size)
        if self.feature.column.kind == "number":
            self._finder.add(values if units is None else once_for_each_unit(values, units))

    def stability_index(self) -> float:
        """Σ (now − then)·ln(now / then)."""
        rows = self._counts.sum()
        then = self._then + _SMOOTHING
        then /= then.sum()
        now = self._counts / rows + max(_SMOOTHING, 0.5 / rows)
        now /= now.sum()
        return float((now - then) @ np.log(now / then))

    def has_moved(self) -> bool:
        """Without drift the index is a scaled chi-square. The bar is raised by its mean and three deviations."""
        freedom = max(int(np.count_nonzero(self._then)) - 1, 1)
        scale = 1 / self._training_rows + 1 / self._counts.sum()
        return bool(self.stability_index() > _MOVED + (freedom + 3 * np.sqrt(2 * freedom)) * scale)

    def changed_codes(self) -> ChangedCodes | None:
        gone = self._gone_categories() if self.feature.column.is_coded else self._gone_sentinels()
        new = self._new_codes()
        if not (gone or new):
            return None
        return ChangedCodes(name=self.feature.column.name, gone=tuple(gone), new=tuple(new))

    def _is_gone(self) -> Array:
        """For each bin."""
        expected = self._then * min(self._counts.sum(), self._training_rows)
        return np.asarray((self._counts == 0) & (expected >= _SURELY_SEEN))

    def _gone_sentinels(self) -> list[str]:
        sentinels = np.array(self.feature.sentinels, np.float32)
        bins, _ = bins_of(self.feature, sentinels)
        return [np.format_float_positional(value, trim="-") for value in sentinels[self._is_gone()[bins]]]

    def _gone_categories(self) -> list[str]:
        """Only if unknown values have taken their place. Else these are merely other people."""
        kept = self.feature.kept
        gone = np.flatnonzero(self._is_gone()[: len(kept)])
        unknown_rise = self._counts[len(kept)] / self._counts.sum() - self._then[len(kept)]
        renamed = [place for place in gone if self._then[place] < 2 * unknown_rise]
        return [self.feature.column.categories[kept[place]] for place in renamed]

    def _new_codes(self) -> list[str]:
        new = []
        for code in self._finder.codes():
            value = np.array([code.value], np.float32)
            (place,), _ = bins_of(self.feature, value)
            crowds_its_bin = code.rows / self._counts.sum() > 2 * (self._then[place] + _SMOOTHING)
            is_unusual = self.feature.scaling.wild(value)[0] or crowds_its_bin
            if is_unusual and code.value not in self.feature.sentinels:
                new.append(code.text)
        return new


class DriftMeter:
    """Counts a model's inputs, chunk by chunk, in the bins of its profile."""

    def __init__(self, model: "Model") -> None:
        assert model.profile is not None
        self._groups = model.groups
        self._group_shares = model.profile["groups"]
        self._training_rows = model.profile["rows"]
        self._meters = [
            _FeatureMeter(feature, shares, self._training_rows)
            for feature, shares in zip(model.encoder.features, model.profile["features"], strict=True)
        ]

    def add(self, cells: Array, people: Array, units: Array | None) -> None:
        for meter, values in zip(self._meters, cells.T, strict=True):
            meter.add(values, people, units)

    def result(self, counted: Counted) -> Drift:
        codes = []
        indices: dict[str, float] = {}  # a column of numbers with status words is two features
        for meter in self._meters:
            name = meter.feature.column.name
            if changed := meter.changed_codes():
                codes.append(changed)
            if changed or meter.has_moved():
                indices[name] = max(meter.stability_index(), indices.get(name, 0))
        features = [MovedFeature(name=name, index=index) for name, index in indices.items()]
        features.sort(key=lambda feature: -feature.index)
        return Drift(features=tuple(features), groups=tuple(self._moved_groups(counted)), codes=tuple(codes) or None)

    def _moved_groups(self, counted: Counted) -> list[MovedGroup]:
        """Only where the audit's sensitive columns are the model's."""
        if list(map(name_key, counted.sensitive.columns)) != list(map(name_key, self._groups.columns)):
            return []
        names = [*self._groups.names, None]
        codes = codes_for(self._groups, [column for _, column in counted.sensitive.items()])
        counts = np.bincount(codes % len(names), counted.people, len(names))
        rows = counts.sum()
        moved = []
        for name, then, count in zip(names, self._group_shares, counts, strict=True):
            now = float(count / rows)
            shared = (then * self._training_rows + count) / (self._training_rows + rows)
            standard_error = np.sqrt(shared * (1 - shared) * (1 / rows + 1 / self._training_rows))
            bar = max(_GROUP_MOVED * min(then, 1 - then), _GROUP_ERRORS * standard_error)
            if abs(now - then) > bar + _SMOOTHING:
                moved.append(MovedGroup(name=name, training_share=then, share=now))
        return moved
