"""The frontier with one point to make: where static weights lead, where they break down, and where OPDA lands."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures.style import BLUE, GREY, VERMILION, log_gap_axis, paper_style
from analysis.pareto import Point
from trainables.data.table import Array

Label = tuple[str, Point, dict[str, Any]]  # its text, its point and its style
_LEAST_GAP = 1e-4  # a log axis has no zero
_REACH = np.array([0.11, 0.06])  # from a point to its label's centre, as shares of the axes
_SIDES = {
    (0, 1): ("center", "bottom"),
    (1, 0): ("left", "center"),
    (-1, 0): ("right", "center"),
    (0, -1): ("center", "top"),
}


@dataclass(frozen=True)
class Path:
    """One panel. Points are means over all seeds, degenerate or not."""

    title: str
    static: list[tuple[float, Point, bool]]  # rising weights, their points, and whether most seeds broke down
    opda: Point | None
    opda_broke: bool
    noise: float | None


def draw_overview(paths: list[Path], gap_title: str, utility_title: str) -> Figure:
    columns = 2 if len(paths) == 4 else min(len(paths), 3)
    rows = math.ceil(len(paths) / columns)
    with paper_style():
        figure = Figure(figsize=(max(4.1 * columns, 6.5), 3.3 * rows + 0.5), layout="constrained")
        legend: dict[str, Any] = {}
        for index, path in enumerate(paths):
            axes = figure.add_subplot(rows, columns, index + 1)
            _draw(axes, path)
            axes.set(title=textwrap.fill(path.title, 46), xlabel=f"{gap_title} (log scale)", ylabel=utility_title)
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3 if len(legend) > 4 else 4)
    return figure


def _draw(axes: Axes, path: Path) -> None:
    points = np.array([(max(gap, _LEAST_GAP), utility) for _, (gap, utility), _ in path.static])
    broken = np.array([broke for *_, broke in path.static])
    axes.plot(*points.T, color=BLUE, linewidth=1.2, alpha=0.5)
    if not broken.all():
        axes.plot(*points[~broken].T, "o", color=BLUE, markersize=5, label="static weight λ")
    if broken.any():
        axes.plot(*points[broken].T, "x", color="black", markersize=5, label="static weight that breaks down")
    labels: list[Label] = []
    if path.opda:
        landed = max(path.opda[0], _LEAST_GAP), path.opda[1]
        face, name = ("white", "OPDA that breaks down") if path.opda_broke else (VERMILION, "OPDA")
        axes.plot(*landed, "*", color=VERMILION, markerfacecolor=face, markersize=17, zorder=4, label=name)
        labels.append(("OPDA", landed, {"color": VERMILION, "weight": "bold"}))
    for at in sorted({0, int(broken.argmax()), len(points) - 1}):
        weight = path.static[at][0]
        labels.append((f"λ = {weight:g}" if weight else "no penalty", tuple(points[at]), {"fontsize": 8}))
    log_gap_axis(axes)
    if path.noise:
        axes.axvline(path.noise, color=GREY, linestyle="--", linewidth=1, label="noise floor")
    axes.margins(0.14, 0.14)
    _label(axes, points, labels)


def _label(axes: Axes, line: Array, labels: list[Label]) -> None:
    """Each label goes to the side of its point that lies farthest from the line and from the other labels."""
    axes.autoscale_view()
    to_axes = (axes.transScale + axes.transLimits).transform
    drawn = to_axes(line)
    taken = [*np.linspace(drawn[:-1], drawn[1:], 20).reshape(-1, 2), *to_axes([point for _, point, _ in labels])]
    for text, point, style in labels:
        centres = to_axes(point) + np.array(list(_SIDES)) * _REACH
        room = (np.abs(centres[:, None] - np.array(taken)) / _REACH).max(2).min(1).round(1)
        best = int(np.where(((centres > 0.04) & (centres < 0.96)).all(1), room, 0).argmax())
        (right, up), (across, upright) = list(_SIDES.items())[best]
        axes.annotate(text, point, (10 * right, 10 * up), textcoords="offset points", ha=across, va=upright, **style)
        taken.append(centres[best])
