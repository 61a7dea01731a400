"""One look for all figures. Colours are Okabe and Ito's, and shape or dash always tells series apart too."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Literal, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from trainables.files.output import replacing

COLUMN = 4.8  # inches: the width of the paper's text, at which every figure is drawn
SMALL = 6.5  # points: names inside a panel

BLACK = "#000000"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREEN = "#009E73"
BLUE = "#0072B2"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
GREY = "#8a8a8a"


Fill = Literal["full", "left", "bottom", "right", "top"]


class Mark(NamedTuple):
    colour: str
    marker: str  # Matplotlib's
    symbol: str  # Plotly's
    fill: Fill = "full"


_MARKS = {
    "base": Mark(BLACK, "s", "square"),
    "static": Mark(BLUE, "o", "circle"),
    "ema-p": Mark(GREEN, "^", "triangle-up"),
    "pi": Mark(PURPLE, "v", "triangle-down"),
    "dual-asc": Mark(SKY, "D", "diamond"),
    "opda": Mark(VERMILION, "*", "star"),
    "opda-lite": Mark(ORANGE, "P", "cross"),
    "pcgrad": Mark(BLACK, "<", "triangle-left"),
    "cagrad": Mark(ORANGE, ">", "triangle-right"),
}
# By the powers of ten that an axis spans.
_TICKS: dict[float, Sequence[int]] = {
    0.3: range(1, 10),
    0.8: (1, 2, 3, 5, 7),
    1.6: (1, 2, 5),
    2.6: (1, 3),
    math.inf: (1,),
}
_SPARE_COLOURS = (GREEN, PURPLE, SKY, ORANGE)
_SPARE_SHAPES = (("X", "x"), ("d", "diamond-tall"), ("p", "pentagon"), ("h", "hexagon"), ("8", "octagon"))

Dashes = tuple[int, tuple[float, ...]]
_DASHES: tuple[Dashes, ...] = tuple(
    (0, pattern)
    for pattern in (
        (),
        (4, 1.5),
        (1, 1.2),
        (5, 1.2, 1, 1.2),
        (8, 2),
        (3, 1, 1, 1, 1, 1),
        (2, 2.5),
        (1, 3),
        (8, 1, 2, 1),
    )
)


def marks_for(names: Iterable[tuple[str, str]]) -> dict[str, Mark]:
    """For series, each given by its name and its controller. No two of the first few share a shape."""
    marks: dict[str, Mark] = {}
    spares = (Mark(colour, *shape) for colour, shape in zip(cycle(_SPARE_COLOURS), cycle(_SPARE_SHAPES)))
    for name, controller in names:
        if name not in marks:
            own = _MARKS.get(controller)
            marks[name] = own if own and own not in marks.values() else next(spares)
    return marks


def in_family(mark: Mark, number: int) -> Mark:
    """A further penalty or network keeps each controller's shape, and has its own colour and half filling."""
    fills: tuple[Fill, ...] = ("left", "bottom", "right", "top")
    return mark._replace(colour=(GREEN, PURPLE, BLACK, ORANGE, SKY)[number % 5], fill=fills[number % len(fills)])


def dashes_for(methods: Iterable[str]) -> dict[str, Dashes]:
    """OPDA's line is the solid one."""
    ordered = sorted(dict.fromkeys(methods), key=lambda method: method != "opda")
    return dict(zip(ordered, cycle(_DASHES)))


def new_figure(height: float) -> Figure:
    return Figure(figsize=(COLUMN, height), layout="constrained")


def panel_grid(count: int) -> tuple[Figure, list[Axes]]:
    """Up to three panels lie under each other, and more in two columns."""
    columns = 1 if count <= 3 else 2
    rows = math.ceil(count / columns)
    figure = new_figure({1: 2.9, 2: 2.4, 3: 2.1}.get(count, 1.8) * rows)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def set_title(axes: Axes, title: str, columns: int = 1) -> None:
    axes.set_title(textwrap.fill(title, 76 // columns - 4 * (columns > 1)), loc="left")


def finish(figure: Figure, legend_under: FigureBase | None = None) -> None:
    """Adds one legend under all panels, for what they have drawn, and fixes the layout for every format."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        for artist in axes.get_children():
            if label := artist.get_gid():  # not Matplotlib's label, which hides a name that starts with an underscore
                entries.setdefault(label, artist)
                artist.set_gid(None)
    if entries:
        labels = [textwrap.fill(label, 70) for label in entries]
        columns = _legend_columns(labels)
        (legend_under or figure).legend(entries.values(), labels, loc="outside lower center", ncols=columns)
        figure.set_figheight(figure.get_figheight() + 0.15 * math.ceil(len(labels) / columns) + 0.05)
    FigureCanvasAgg(figure)
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)


def _legend_columns(labels: list[str]) -> int:
    """As few rows as fit the width. A column takes its longest label, and eight letters' room for the key."""
    for rows in range(1, len(labels)):
        columns = np.array_split([len(label) for label in labels], math.ceil(len(labels) / rows))
        if sum(column.max() + 8 for column in columns) <= 90:
            return len(columns)
    return 1


class _ReadableLogTicks(LogLocator):
    """The narrower the range, the more ticks in each power of ten."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        powers = abs(math.log10(vmax / vmin))
        self.set_params(subs=next(steps for most, steps in _TICKS.items() if powers < most))
        return super().tick_values(vmin, vmax)


def log_x_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(_ReadableLogTicks())
    plain_log_ticks(axes.xaxis)


def plain_log_ticks(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


@contextmanager
def paper_style() -> Iterator[None]:
    with matplotlib.rc_context(
        {
            "font.size": 7.5,
            "axes.titlesize": 8,
            "axes.titley": 1.0,
            "axes.titlepad": 4,
            "axes.linewidth": 0.6,
            "axes.axisbelow": True,
            "axes.formatter.useoffset": False,
            "xtick.labelsize": 7,
            "ytick.labelsize": 7,
            "xtick.major.size": 2.5,
            "ytick.major.size": 2.5,
            "lines.linewidth": 1.1,
            "lines.solid_capstyle": "butt",  # a bar ends where its interval does
            "lines.markersize": 4,
            "lines.markeredgewidth": 0.7,
            "legend.fontsize": 7,
            "legend.columnspacing": 1.2,
            "legend.handlelength": 2.4,
            "legend.handletextpad": 0.5,
            "grid.linewidth": 0.5,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.grid": True,
            "grid.alpha": 0.2,
            "legend.frameon": False,
            "pdf.fonttype": 42,  # many publishers refuse Type 3 fonts
            "text.parse_math": False,  # a dollar sign in a name stays one
        }
    ):
        yield


def save_figure(figure: Figure, folder: Path, name: str) -> list[Path]:
    paths = [folder / f"{name}.{kind}" for kind in ("png", "pdf")]
    for path in paths:
        with replacing(path) as draft, paper_style():
            figure.savefig(draft, format=path.suffix[1:], dpi=200)
    return paths
