"""The frontier with one point to make: where static weights lead, where they break down, and where OPDA lands."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures.labels import Label, place_labels
from analysis.figures.style import BLUE, GREY, VERMILION, finish, log_x_axis, panel_grid, paper_style, set_title
from analysis.pareto import Point

_LEAST_GAP = 1e-4  # a log axis has no zero


@dataclass(frozen=True)
class Landing:
    """Where a method ends, as the mean over all seeds, degenerate or not."""

    point: Point
    is_reliable: bool
    weight: float = 0.0  # a static one's

    @property
    def shown(self) -> Point:
        return Point(max(self.point.gap, _LEAST_GAP), self.point.utility)


@dataclass(frozen=True)
class Path:
    """One panel."""

    title: str
    static: list[Landing]  # by rising weight
    opda: Landing | None
    noise: float | None


def draw_overview(paths: list[Path], gap_title: str, utility_title: str) -> Figure:
    with paper_style():
        figure, grid = panel_grid(len(paths))
        for axes, path in zip(grid, paths, strict=True):
            _draw(axes, path)
            set_title(axes, path.title, columns=1 + (len(paths) > 3))
            axes.set(xlabel=f"{gap_title} (log scale)", ylabel=utility_title)
        finish(figure)
        for axes, path in zip(grid, paths, strict=True):
            place_labels(axes, _labels(path))
    return figure


def _draw(axes: Axes, path: Path) -> None:
    points = np.array([landing.shown for landing in path.static])
    reliable = np.array([landing.is_reliable for landing in path.static])
    axes.plot(*points.T, color=BLUE, linewidth=0.9, alpha=0.6)
    if reliable.any():
        axes.plot(*points[reliable].T, "o", color=BLUE, gid="Static-λ", zorder=3)
    if not reliable.all():
        axes.plot(*points[~reliable].T, "o", color=BLUE, markerfacecolor="white", gid="Static-λ, unreliable")
    if path.opda:
        (star,) = axes.plot(*path.opda.shown, "*", color=VERMILION, markersize=11, zorder=4)
        if path.opda.is_reliable:
            star.set(markeredgecolor="white", markeredgewidth=0.4, gid="OPDA")
        else:
            star.set(markerfacecolor="white", gid="OPDA, unreliable")
    log_x_axis(axes)
    if path.noise:
        axes.axvline(path.noise, color=GREY, linestyle="--", linewidth=0.8, gid="Noise floor", zorder=1)
    axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    axes.margins(0.12, 0.16)


def _labels(path: Path) -> list[Label]:
    """The path's ends and its first breakdown are named, and any other weight that stands alone."""
    first_unreliable = next((landing for landing in path.static if not landing.is_reliable), None)
    named = (path.static[0], path.static[-1], first_unreliable)
    labels = [
        Label(f"λ = {each.weight:g}" if each.weight else "Base", each.shown, BLUE, is_optional=each not in named)
        for each in path.static
    ]
    opda = [Label("OPDA", path.opda.shown, VERMILION, is_bold=True)] if path.opda else []
    return opda + sorted(labels, key=lambda label: label.is_optional)
