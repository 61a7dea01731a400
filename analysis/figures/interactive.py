"""The frontier as Plotly data, for every choice of axes."""

import html
import math
from dataclasses import replace
from typing import Any

import pandas as pd

from analysis.figures.frontier import View, frontier_lines, interval, series_marks, series_name
from analysis.figures.style import BLUE, GREY, Mark
from analysis.frontier import Panel, Setting, frontier_panels
from analysis.request import GAPS, UTILITIES, Request

Json = dict[str, Any]
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")


def interactive_frontiers(runs: pd.DataFrame, request: Request) -> dict[str, list[Json]]:
    """Keyed by "utility gap"."""
    requests = [replace(request, utility=utility, gap=gap) for utility in UTILITIES for gap in GAPS]
    return {
        f"{each.utility} {each.gap}": [_figure(panel, each) for panel in frontier_panels(runs, each)]
        for each in requests
    }


def _figure(panel: Panel, request: Request) -> Json:
    view = View.of(panel)
    marks = series_marks([panel])
    traces: list[Json] = []
    for name, line in frontier_lines(panel, view).values():
        x, y = zip(*line, strict=True)
        style = {"color": BLUE, "dash": _DASHES[len(traces) % len(_DASHES)]}
        traces.append({"x": x, "y": y, "name": html.escape(name), "mode": "lines", "line": style, "hoverinfo": "skip"})
    for name, mark in marks.items():
        settings = [each for each in panel.settings if series_name(each) == name]
        traces.append({"name": html.escape(name), **_series_trace(panel, settings, view, mark)})
    layout = {
        "xaxis": {
            "type": "log",
            "title": {"text": request.gap_title},
            "range": [math.log10(view.left), math.log10(view.right)],
            "dtick": "D2",
            "tickformat": "~g",
        },
        "yaxis": {"title": {"text": request.utility_title}, "range": [view.bottom, view.top]},
        "shapes": _reference_lines(panel),
        "margin": {"t": 30},
        "height": 420,
    }
    return {"title": panel.title, "data": traces, "layout": layout}


def _reference_lines(panel: Panel) -> list[Json]:
    def line(text: str, dash: str, **ends: object) -> Json:
        label = {"text": text, "textposition": "end", "textangle": 0, "xanchor": "right", "font": {"color": GREY}}
        return {"type": "line", **ends, "line": {"color": GREY, "dash": dash}, "label": label}

    lines = [line("constant predictor", "dot", xref="paper", x0=0, x1=1, y0=panel.floor, y1=panel.floor)]
    if panel.noise:
        lines.append(line("noise floor", "dash", yref="paper", y0=0, y1=1, x0=panel.noise, x1=panel.noise))
    return lines


def _series_trace(panel: Panel, settings: list[Setting], view: View, mark: Mark) -> Json:
    points = [view.clip(each.point) for each in settings]
    half_widths = [max(ends) - each.point.utility if (ends := interval(panel, each)) else 0 for each in settings]
    sizes = [11 if each.prominent or each.controller == "static" else 7 for each in settings]
    return {
        "x": [point.gap for point in points],
        "y": [point.utility for point in points],
        "error_y": {"array": half_widths, "thickness": 1, "width": 0, "color": mark.colour},
        "text": [_hover_text(each) for each in settings],
        "mode": "markers",
        "marker": {
            "color": mark.colour,
            "opacity": 1,
            "symbol": [mark.symbol if each.eligible else f"{mark.symbol}-open" for each in settings],
            "size": [1.5 * size if mark.symbol == "star" else size for size in sizes],
        },
        "hoverinfo": "text",
        "cliponaxis": False,
    }


def _hover_text(setting: Setting) -> str:
    place = f"{setting.point.utility:.3f} at gap {setting.point.gap:.4f}"
    health = f"degenerate on {setting.counts['degenerate']} of {setting.seeds} seeds"
    return f"{html.escape(setting.method)}<br>{place}<br>{health}" + ("" if setting.eligible else ": unreliable")
