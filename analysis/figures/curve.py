"""Metrics along one setting, with a line for each method."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures.style import (
    GREY,
    Dashes,
    Mark,
    dashes_for,
    finish,
    log_x_axis,
    marks_for,
    new_figure,
    paper_style,
)
from analysis.statistics import Difference
from analysis.titles import method_title

_LOG_FROM = 15  # the ratio of the largest value to the smallest


@dataclass(frozen=True)
class Line:
    method: str
    controller: str
    values: list[float | str]  # none for a method that has no such setting, and so one estimate
    reliable: list[bool]
    estimates: list[list[Difference | None]]  # metrics × values


@dataclass(frozen=True)
class Curves:
    title: str
    lines: list[Line]


def draw_curves(panels: Sequence[Curves], setting_title: str, metric_titles: list[str]) -> Figure:
    lines = [line for panel in panels for line in panel.lines]
    marks = marks_for((line.method, line.controller) for line in lines)
    dashes = dashes_for(line.method for line in lines)
    columns = min(len(metric_titles), 2)
    rows = math.ceil(len(metric_titles) / columns)
    with paper_style():
        figure = new_figure(len(panels) * (1.7 * rows + 0.25))
        for part, panel in zip(figure.subfigures(len(panels), squeeze=False)[:, 0], panels, strict=True):
            part.suptitle(textwrap.fill(panel.title, 76), fontsize=8)
            for index, title in enumerate(metric_titles):
                axes = part.add_subplot(rows, columns, index + 1)
                places = _lay_out(axes, [value for line in panel.lines for value in line.values], setting_title)
                for line in panel.lines:
                    _draw_line(axes, line, index, places, marks[line.method], dashes[line.method])
                axes.set_ylabel(title)
                axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
        if not all(all(line.reliable) for line in lines if line.values):
            figure.axes[-1].plot([], [], "o", color=GREY, markerfacecolor="white", gid="Hollow: unreliable")
        finish(figure)
    return figure


def _lay_out(axes: Axes, values: list[float | str], title: str) -> dict[float | str, float]:
    """Sets up the horizontal axis, and returns each value's place on it."""
    axes.set_xlabel(title)
    numbers = sorted({value for value in values if not isinstance(value, str)})
    words = sorted({value for value in values if isinstance(value, str)})
    if words:
        ticks = [*(f"{number:g}" for number in numbers), *words]
        axes.set_xticks(range(len(ticks)), ticks)
        if len("".join(ticks)) > 24:
            axes.set_xticklabels(ticks, rotation=30, ha="right", rotation_mode="anchor")
        axes.margins(x=0.12)
        ordered: list[float | str] = [*numbers, *words]
        return {value: place for place, value in enumerate(ordered)}
    if numbers[0] > 0 and numbers[-1] >= _LOG_FROM * numbers[0]:
        log_x_axis(axes)
        axes.set_xlabel(f"{title} (log scale)")
    return {number: number for number in numbers}


def _draw_line(
    axes: Axes, line: Line, metric: int, places: dict[float | str, float], mark: Mark, dashes: Dashes
) -> None:
    bounds = [(each.mean, each.low, each.high) if each else (None,) * 3 for each in line.estimates[metric]]
    means, lows, highs = np.array(bounds, dtype=float).T
    if np.isnan(means).all():
        return
    reliable = np.array(line.reliable)
    title = method_title(line.method)
    if line.values:
        x = np.array([places[value] for value in line.values])
        axes.plot(x, means, color=mark.colour, linestyle=dashes, marker=mark.marker, markersize=3.5, gid=title)
        axes.plot(x[~reliable], means[~reliable], mark.marker, color=mark.colour, markerfacecolor="white", ms=3.5)
    else:
        x = np.array([min(places.values()), max(places.values())])
        title += "" if reliable.all() else ", unreliable"
        axes.plot(x, means.repeat(2), color=mark.colour, linestyle=dashes, gid=title, zorder=1.9)
    axes.fill_between(x, lows, highs, color=mark.colour, alpha=0.13, linewidth=0)
