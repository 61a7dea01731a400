"""The frontier with one point to make: where static weights lead, where they break down, and where OPDA lands."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures.style import BLUE, GREY, VERMILION, log_gap_axis, paper_style
from analysis.pareto import Point


@dataclass(frozen=True)
class Path:
    """One panel. Points are means over all seeds, degenerate or not."""

    title: str
    static: list[
        tuple[float, Point, bool]
    ]  # by rising weight: the weight, its point, and whether most seeds broke down
    opda: Point | None
    opda_broke: bool
    noise: float | None


def draw_overview(paths: list[Path], gap_title: str, utility_title: str) -> Figure:
    columns = min(len(paths), 3)
    rows = math.ceil(len(paths) / columns)
    with paper_style():
        figure = Figure(figsize=(max(4.1 * columns, 6), 3.3 * rows + 0.5), layout="constrained")
        legend: dict[str, Any] = {}
        for index, path in enumerate(paths):
            axes = figure.add_subplot(rows, columns, index + 1)
            _draw(axes, path)
            axes.set(title=textwrap.fill(path.title, 46), xlabel=f"{gap_title} (log scale)", ylabel=utility_title)
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4 if columns > 1 else 2)
    return figure


def _draw(axes: Axes, path: Path) -> None:
    gaps, utilities = zip(*((max(gap, 1e-4), utility) for _, (gap, utility), _ in path.static), strict=True)
    axes.plot(gaps, utilities, color=BLUE, linewidth=1.2, alpha=0.5)
    for broke, style, label in ((False, "o", "static weight λ"), (True, "x", "static weight that breaks down")):
        if points := [
            (gap, utility) for gap, utility, each in zip(gaps, utilities, path.static, strict=True) if each[2] == broke
        ]:
            axes.plot(*zip(*points, strict=True), style, color="black" if broke else BLUE, markersize=5, label=label)
    first_broken = next((at for at, each in enumerate(path.static) if each[2]), None)
    for at in {0, first_broken, len(gaps) - 1} - {None}:
        weight = path.static[at or 0][0]
        text, place = f"λ = {weight:g}" if weight else "no penalty", (gaps[at or 0], utilities[at or 0])
        axes.annotate(
            text, place, xytext=(0, -13 if weight else 7), textcoords="offset points", ha="center", fontsize=8
        )
    if path.opda:
        face = "white" if path.opda_broke else VERMILION
        axes.plot(
            *path.opda,
            "*",
            color=VERMILION,
            markerfacecolor=face,
            markersize=17,
            zorder=4,
            label=None if path.opda_broke else "OPDA",
        )
        axes.annotate(
            "OPDA, breaks down" if path.opda_broke else "OPDA",
            path.opda,
            xytext=(0, 11),
            textcoords="offset points",
            ha="center",
            color=VERMILION,
            weight="bold",
        )
    log_gap_axis(axes)
    if path.noise:
        axes.axvline(path.noise, color=GREY, linestyle="--", linewidth=1, label="noise floor")
    axes.margins(0.12, 0.14)
