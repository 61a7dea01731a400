"""Paired differences with their intervals, one named row for each."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from analysis.figures.style import BLACK, SMALL, finish, new_figure, paper_style
from analysis.statistics import Difference


@dataclass(frozen=True)
class Forest:
    names: list[str]
    columns: dict[str, list[Difference | None]]  # by title

    @property
    def labels(self) -> list[str]:
        return [textwrap.fill(name, 32) for name in self.names]

    @property
    def height(self) -> float:
        """In inches."""
        lines = max(label.count("\n") for label in self.labels) + 1
        return 0.135 * lines * len(self.names) + 0.85


def draw_forests(forests: Mapping[str, Forest]) -> Figure:
    heights = [forest.height for forest in forests.values()]
    with paper_style():
        figure = new_figure(sum(heights))
        parts = figure.subfigures(len(forests), squeeze=False, height_ratios=heights)[:, 0]
        for part, (title, forest) in zip(parts, forests.items(), strict=True):
            draw_forest(part, forest, title)
        finish(figure)
    return figure


def draw_forest(part: FigureBase, forest: Forest, heading: str) -> None:
    part.suptitle(textwrap.fill(heading, 76), fontsize=8)
    row = part.subplots(1, len(forest.columns), squeeze=False)[0]
    for axes, (title, differences) in zip(row, forest.columns.items(), strict=True):
        _draw_column(axes, differences)
        axes.set_xlabel(title)
        axes.set_yticks([])
    part.supxlabel(
        "Bars are 95% intervals. A mark is filled where its bar leaves out zero.", fontsize=SMALL, color="0.3"
    )
    row[0].set_yticks(range(len(forest.names)), forest.labels)


def _draw_column(axes: Axes, differences: Sequence[Difference | None]) -> None:
    for place, difference in enumerate(differences):
        if place % 2 == 0:
            axes.axhspan(place - 0.5, place + 0.5, color="0.95", linewidth=0, zorder=0)
        if difference is None:
            continue
        is_clear = False
        if difference.low is not None and difference.high is not None:
            axes.plot([difference.low, difference.high], [place, place], color=BLACK, linewidth=0.8)
            is_clear = difference.low > 0 or difference.high < 0
        axes.plot(difference.mean, place, "o", color=BLACK, markerfacecolor=BLACK if is_clear else "white", ms=3.4)
    axes.axvline(0, color="0.45", linewidth=0.7, zorder=1)
    axes.set_ylim(len(differences) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(lambda value, _: f"{round(value, 9) + 0:g}".replace("-", "−"))
    axes.tick_params(axis="x", labelsize=SMALL)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False)
