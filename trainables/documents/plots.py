"""A plot, and where each of its parts stands on the canvas. The template only draws what is placed here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

Interval = tuple[float, float]

WIDTH = 640
LEFT, RIGHT, TOP, BOTTOM = 70, 620, 24, 264  # the frame around the data
_LEGEND_TOP = BOTTOM + 66
_LINE_HEIGHT = 18
_LETTER_WIDTH = 7
_LONGEST_NAME = 40
_MOST_TICKS = 7
# Okabe and Ito's colours, which the colour-blind can tell apart. Dashes do the same on paper.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1b1b1b")
_DASHES = ("none", "7 3", "2 3", "9 3 2 3")


@dataclass(frozen=True)
class Point:
    x: float
    y: float
    label: str = ""
    x_interval: Interval | None = None
    y_interval: Interval | None = None
    marked: bool = False


@dataclass(frozen=True)
class Series:
    points: Sequence[Point]
    name: str = ""  # for the legend
    joined: bool = False  # by a line, in the order given
    is_baseline: bool = False  # what the others are compared with, in black squares


@dataclass(frozen=True)
class Guide:
    """A dashed line across the plot, such as a limit."""

    value: float
    label: str


@dataclass(frozen=True)
class Plot:
    """Points or lines on two axes. In Markdown it is the image file `name`, which `to_svg` draws."""

    name: str
    title: str
    x_title: str
    y_title: str
    series: Sequence[Series]
    vertical: Guide | None = None
    horizontal: Guide | None = None
    x_names: Sequence[str] = ()  # in place of numbers, for x = 0, 1, 2, …
    baseline: Guide | None = None  # for one that has an x and no y


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    start: float  # where `low` stands on the canvas
    end: float
    ticks: dict[float, str]

    def at(self, value: float) -> float:
        """An endless interval stops at the frame."""
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + min(max(share, 0), 1) * (self.end - self.start), 1)


@dataclass(frozen=True)
class Text:
    """A line of text by its left end and its baseline."""

    text: str
    x: float
    y: float
    marked: bool = False

    @property
    def right(self) -> float:
        return self.x + _LETTER_WIDTH * len(self.text)

    def covers(self, other: "Text") -> bool:
        return self.x < other.right and other.x < self.right and abs(self.y - other.y) < 14


@dataclass(frozen=True)
class Stroke:
    series: Series
    colour: str
    dashes: str
    legend: Text | None


@dataclass(frozen=True)
class Layout:
    x: Axis
    y: Axis
    strokes: list[Stroke]
    labels: list[Text]
    width: int
    height: int


def lay_out(plot: Plot) -> Layout:
    points = [point for series in plot.series for point in series.points]
    x_values = [value for point in points for value in (point.x, *(point.x_interval or ()))]
    y_values = [value for point in points for value in (point.y, *(point.y_interval or ()))]
    x_values += [guide.value for guide in (plot.vertical, plot.baseline) if guide]
    if plot.horizontal:
        y_values.append(plot.horizontal.value)
    x = _number_axis(x_values, LEFT, RIGHT)
    if plot.x_names:
        x = Axis(-0.5, len(plot.x_names) - 0.5, LEFT, RIGHT, dict(enumerate(plot.x_names)))
    y = _number_axis(y_values, BOTTOM, TOP)
    strokes = _strokes(plot.series)
    last_line = max((stroke.legend.y for stroke in strokes if stroke.legend), default=BOTTOM + 44)
    return Layout(x, y, strokes, _labels(points, x, y), WIDTH, int(last_line) + 10)


def _number_axis(values: list[float], start: float, end: float) -> Axis:
    """A little wider than the values, with ticks at multiples of 1, 2 or 5 times a power of ten."""
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    padding = 0.05 * (max(finite) - min(finite))
    if padding <= 1e-12 * abs(finite[0]):
        padding = 0.05 * abs(finite[0]) or 0.05
    low = min(finite) - padding
    high = max(finite) + padding
    least_step = (high - low) / _MOST_TICKS
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least_step)
    decimals = max(0, -math.floor(math.log10(step)))
    ticks = [multiple * step for multiple in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return Axis(low, high, start, end, {tick: f"{tick:,.{decimals}f}" for tick in ticks})


def _strokes(all_series: Sequence[Series]) -> list[Stroke]:
    """Each series' look, and its place in a legend that flows below the plot."""
    strokes = []
    sample_width = 34
    left = float(LEFT)
    baseline = _LEGEND_TOP
    for series, colour, dashes in zip(all_series, cycle(_COLOURS), cycle(_DASHES)):
        legend = None
        if series.name:
            legend = Text(_shortened(series.name), left + sample_width, baseline)
            if legend.right > WIDTH:
                baseline += _LINE_HEIGHT
                legend = Text(legend.text, LEFT + sample_width, baseline)
            left = legend.right + 16
        strokes.append(Stroke(series, _COLOURS[-1] if series.is_baseline else colour, dashes, legend))
    return strokes


def _labels(points: list[Point], x: Axis, y: Axis) -> list[Text]:
    """Each label takes the nearest free corner of its point. Marked points choose first."""
    dots = [Text("oo", x.at(point.x) - _LETTER_WIDTH, y.at(point.y) + 4) for point in points]
    labels: list[Text] = []
    for point in sorted(points, key=lambda point: not point.marked):
        if point.label:
            labels.append(_free_place(point, x.at(point.x), y.at(point.y), [*dots, *labels]))
    return labels


def _free_place(point: Point, x: float, y: float, taken: list[Text]) -> Text:
    text = _shortened(point.label)
    lefts = (x + 9, x - 9 - _LETTER_WIDTH * len(text))
    for distance in range(0, BOTTOM, 14):
        for baseline in (y - 7 - distance, y + 17 + distance):
            for left in lefts:
                place = Text(text, left, baseline, point.marked)
                fits = left >= LEFT and place.right <= WIDTH and TOP <= baseline <= BOTTOM
                if fits and not any(map(place.covers, taken)):
                    return place
    return Text(text, lefts[0], y - 7, point.marked)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
