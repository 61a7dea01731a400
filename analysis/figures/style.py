"""One look for all figures. Colours are Okabe and Ito's, and shape or dash always tells series apart too."""

import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from trainables.files.output import replacing

BLACK, ORANGE, SKY, GREEN, BLUE, VERMILION, PURPLE = (
    "#000000",
    "#E69F00",
    "#56B4E9",
    "#009E73",
    "#0072B2",
    "#D55E00",
    "#CC79A7",
)
GREY = "#8a8a8a"

# Colour, Matplotlib's marker and Plotly's.
_MARKS = {
    "base": (BLACK, "s", "square"),
    "static": (BLUE, "o", "circle"),
    "ema-p": (GREEN, "^", "triangle-up"),
    "pi": (PURPLE, "v", "triangle-down"),
    "dual-asc": (SKY, "D", "diamond"),
    "opda": (VERMILION, "*", "star"),
    "opda-lite": (ORANGE, "P", "cross"),
    "pcgrad": (BLACK, "<", "triangle-left"),
    "cagrad": (ORANGE, ">", "triangle-right"),
}
_TICKS = {1: (1, 2, 3, 5, 7), 2: (1, 2, 5), 3: (1, 3), math.inf: (1,)}  # by the powers of ten that an axis spans
_SPARE_COLOURS = (GREEN, PURPLE, SKY)
_SPARE_SHAPES = (("h", "hexagon"), ("X", "x"), ("p", "pentagon"), ("d", "diamond-tall"))


def mark(controller: str) -> tuple[str, str, str]:
    """Any other name always gets the same one of the spare marks."""
    spare = zlib.crc32(controller.encode())
    return _MARKS.get(
        controller, (_SPARE_COLOURS[spare // 7 % len(_SPARE_COLOURS)], *_SPARE_SHAPES[spare % len(_SPARE_SHAPES)])
    )


class _ReadableLogTicks(LogLocator):
    """The narrower the range, the more ticks in each power of ten."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        powers = abs(math.log10(vmax / vmin))
        self.set_params(subs=next(steps for most, steps in _TICKS.items() if powers < most))
        return super().tick_values(vmin, vmax)


def log_gap_axis(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(_ReadableLogTicks())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


@contextmanager
def paper_style() -> Iterator[None]:
    with matplotlib.rc_context(
        {
            "font.size": 9,
            "axes.titlesize": 9.5,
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
