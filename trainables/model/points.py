"""A scorecard: each column is cut into bins, each bin has whole points, and more points are always nearer a yes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from trainables.data.encoder import Encoder
from trainables.data.table import Array
from trainables.model.layers import Block, logit, sigmoid

Direction = Literal["rising", "falling", "free"]

OTHER = "any other"
MISSING = "missing"
SLOPE_DECIMALS = 4  # of the points of a card that has a `Slope`
LEAST_DOUBT = 1e-6  # a probability is read as at least this far from 0 and from 1


@dataclass(frozen=True)
class Bins:
    """In this order: the ranges of its numbers, its codes, its groups of categories, any other word, and no value."""

    column: str
    edges: tuple[float, ...] | None = None  # a range holds its lower edge; None if the column has no numbers
    codes: tuple[float, ...] = ()  # numbers such as -999, which are in no range
    categories: tuple[tuple[str, ...], ...] | None = None  # normalised spellings; None if it has no words
    yes_no: bool = False

    def __len__(self) -> int:
        return self.first_category + (0 if self.categories is None else len(self.categories) + 1) + 1

    @property
    def ranges(self) -> int:
        return 0 if self.edges is None else len(self.edges) + 1

    @property
    def first_category(self) -> int:
        return self.ranges + len(self.codes)

    @property
    def titles(self) -> list[str]:
        codes = [f"code {number_text(code)}" for code in self.codes]
        words = [] if self.categories is None else [*map(", ".join, self.categories), OTHER]
        return [*self._range_titles(), *codes, *words, MISSING]

    def of(self, encoder: Encoder, cells: Array) -> Array:
        """Each row's bin. Edges are compared in the cells' own precision."""
        bins = np.full(len(cells), len(self) - 1)
        for index, feature in enumerate(encoder.features):
            if feature.column.name == self.column:
                present = ~np.isnan(cells[:, index])
                values = cells[present, index]
                categories = feature.column.categories
                bins[present] = self._of_words(values, categories) if feature.column.is_coded else self._of(values)
        return bins

    def _of(self, numbers: Array) -> Array:
        bins = np.searchsorted(np.array(self.edges or (), numbers.dtype), numbers, side="right")
        for place, code in enumerate(self.codes, self.ranges):
            bins[_is_code(numbers, code)] = place
        return np.asarray(bins)

    def _of_words(self, positions: Array, spellings: tuple[str, ...]) -> Array:
        bin_of, other = self._bin_of_word, len(self) - 2
        bins = np.array([*(bin_of.get(word, other) for word in spellings), other])
        return np.asarray(bins[positions.astype(np.intp)])

    @cached_property
    def _bin_of_word(self) -> dict[str, int]:
        return {word: place for place, words in enumerate(self.categories or (), self.first_category) for word in words}

    def _range_titles(self) -> list[str]:
        if not self.edges:
            return ["any number"] * self.ranges
        if self.yes_no:
            return ["no", "yes"]
        edges = list(map(number_text, self.edges))
        return [
            f"under {edges[0]}",
            *(f"{low} to under {high}" for low, high in pairwise(edges)),
            f"{edges[-1]} or more",
        ]


@dataclass(frozen=True)
class Characteristic:
    """One column of a card. Its worst bin has 0 points."""

    bins: Bins
    points: tuple[int, ...]  # of each bin
    direction: Direction | None = None  # of its ranges; categories have none


@dataclass(frozen=True)
class Slope:
    """The score of the model in use, at full resolution: it adds `points_per_unit` times its value."""

    column: str
    points_per_unit: float  # negative where a lower score is better
    log_odds: bool  # the score is a probability, and its value is log(p / (1 - p)), with p within `LEAST_DOUBT`
    usual: float  # the value that is taken where there is none, or a code
    best: float  # a value that few people better; points lost are counted from it
    worst: float
    codes: tuple[float, ...] = ()

    def values(self, encoder: Encoder, cells: Array) -> Array:
        scores = cells[:, [feature.column.name for feature in encoder.features].index(self.column)]
        absent = np.isnan(scores)
        for code in self.codes:
            absent |= _is_code(scores, code)
        exact = scores.astype(np.float64)
        return np.where(absent, self.usual, logit(exact, LEAST_DOUBT) if self.log_odds else exact)


@dataclass(frozen=True)
class Card:
    """One label's points: the base, each characteristic's, and any slope's."""

    base: int
    characteristics: tuple[Characteristic, ...]
    slope: Slope | None = None

    @property
    def decimals(self) -> int:
        return SLOPE_DECIMALS if self.slope else 0

    def by_column(self, encoder: Encoder, cells: Array) -> dict[str, Array]:
        """Each row's points in each column."""
        points = (
            {self.slope.column: self.slope.points_per_unit * self.slope.values(encoder, cells)} if self.slope else {}
        )
        for each in self.characteristics:
            points[each.bins.column] = np.array(each.points)[each.bins.of(encoder, cells)]
        return points

    def spans(self) -> dict[str, tuple[float, float]]:
        """Each column's fewest and most points."""
        spans: dict[str, tuple[float, float]] = {}
        if slope := self.slope:
            spans[slope.column] = slope.points_per_unit * slope.worst, slope.points_per_unit * slope.best
        return spans | {each.bins.column: (min(each.points), max(each.points)) for each in self.characteristics}

    def total(self, encoder: Encoder, cells: Array) -> Array:
        start = np.full(len(cells), float(self.base))
        return np.round(sum(self.by_column(encoder, cells).values(), start), self.decimals)


@dataclass(frozen=True)
class PointScale:
    even: float  # the points at which a yes and a no are equally likely
    to_double: float  # the points that double the odds

    @property
    def per_logit(self) -> float:
        return self.to_double / math.log(2)

    def logits(self, points: Array) -> Array:
        return np.asarray((points - self.even) / self.per_logit)

    def points(self, logits: Array) -> Array:
        return np.asarray(self.even + self.per_logit * logits)


@dataclass(frozen=True)
class Scorecard:
    """It stands where a model has its network. Its score is the probability that its points stand for."""

    cards: tuple[Card, ...]  # one for each label
    scale: PointScale
    layers = None

    @property
    def weights(self) -> Mapping[str, Array]:
        return {}

    @property
    def changes_nothing(self) -> bool:
        """Whether it is the score of the model in use, with no adjustment."""
        return all(card.slope and not any(any(each.points) for each in card.characteristics) for card in self.cards)

    def reading(self, encoder: Encoder) -> Callable[[Block], Array]:
        return lambda block: self.scale.logits(self.points(encoder, block.cells))

    def points(self, encoder: Encoder, cells: Array) -> Array:
        """Rows × labels."""
        return np.column_stack([card.total(encoder, cells) for card in self.cards])

    def passing_points(self, cutoffs: Array) -> Array:
        """For each label, the fewest points whose score reaches its cut-off."""
        steps = self._steps
        return np.round(np.ceil(self.scale.points(logit(cutoffs)) / steps) * steps, SLOPE_DECIMALS)

    def clear_of_points(self, cutoffs: Array) -> Array:
        """Cut-offs that select the same people, and lie halfway between two totals, so that no rounding can matter."""
        return self.cutoffs_at(self.passing_points(cutoffs))

    def cutoffs_at(self, passing_points: Array) -> Array:
        return sigmoid(self.scale.logits(passing_points - self._steps / 2))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Scorecard":
        cards = []
        for card in stored["cards"]:
            characteristics = tuple(
                Characteristic(Bins(**_frozen(each["bins"])), tuple(each["points"]), each["direction"])
                for each in card["characteristics"]
            )
            cards.append(Card(card["base"], characteristics, card["slope"] and Slope(**_frozen(card["slope"]))))
        return cls(tuple(cards), PointScale(**stored["scale"]))

    @property
    def _steps(self) -> Array:
        return np.array([10.0**-card.decimals for card in self.cards])


def code_span(code: float) -> tuple[float, float]:
    """Training saw a code in single precision, so a long one stands for all that round alike: 999999999 for 1e9."""
    if abs(code) < 100_000 and float(f"{code:.5g}") == code:
        return code, code
    seen = np.float32(code)
    below, above = (float(np.nextafter(seen, np.float32(end))) for end in (-np.inf, np.inf))
    return (below + float(seen)) / 2, (float(seen) + above) / 2


def _is_code(numbers: Array, code: float) -> Array:
    least, most = np.array(code_span(code))
    return np.asarray((numbers == numbers.dtype.type(code)) | ((numbers >= least) & (numbers <= most)))


def number_text(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _frozen(stored: Any) -> Any:
    if isinstance(stored, dict):
        return {key: _frozen(value) for key, value in stored.items()}
    return tuple(map(_frozen, stored)) if isinstance(stored, list) else stored
