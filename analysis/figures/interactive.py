"""The frontier as Plotly data, for every choice of axes."""

import html
import math
from dataclasses import replace
from typing import Any

import pandas as pd

from analysis.figures.frontier import bounds, densified
from analysis.figures.style import BLUE, GREY, mark
from analysis.frontier import Panel, Setting, frontier_panels
from analysis.request import GAPS, UTILITIES, Request


def interactive_frontiers(runs: pd.DataFrame, request: Request) -> dict[str, list[dict[str, Any]]]:
    """Keyed by "utility gap"."""
    requests = [replace(request, utility=utility, gap=gap) for utility in UTILITIES for gap in GAPS]
    return {
        f"{each.utility} {each.gap}": [_figure(panel, each) for panel in frontier_panels(runs, each)]
        for each in requests
    }


def _figure(panel: Panel, request: Request) -> dict[str, Any]:
    left, bottom, top = bounds(panel)
    traces: list[dict[str, Any]] = []
    if line := [each.point for each in panel.static_frontier or panel.pareto]:
        x, y = zip(*densified(line, left), strict=True)
        name = "static frontier" if panel.static_frontier else "Pareto set"
        traces.append({"x": x, "y": y, "name": name, "mode": "lines", "line": {"color": BLUE}, "hoverinfo": "skip"})
    if panel.degenerate:
        traces.append(
            {
                "x": [max(gap, left) for _, (gap, _) in panel.degenerate],
                "y": [min(max(utility, bottom), top) for _, (_, utility) in panel.degenerate],
                "text": [
                    f"{html.escape(name)}<br>{utility:.3f} at gap {gap:.4f}"
                    for name, (gap, utility) in panel.degenerate
                ],
                "name": "degenerate run",
                "mode": "markers",
                "marker": {"symbol": "x-thin-open", "color": GREY, "size": 6},
                "hoverinfo": "text",
                "cliponaxis": False,
            }
        )
    shown = [each for each in panel.settings if len(each.gaps)]
    for controller in dict.fromkeys(each.controller for each in shown):
        traces.append(_controller_trace([each for each in shown if each.controller == controller], left))
    floor = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": panel.floor, "y1": panel.floor}
    label = {"text": "constant predictor", "textposition": "end", "font": {"color": GREY}}
    upright = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": panel.noise, "x1": panel.noise}
    noise = [{**upright, "line": {"color": GREY, "dash": "dash"}, "label": {**label, "text": "noise floor"}}] * bool(
        panel.noise
    )
    right = 1.6 * max(panel.reference[0], 2 * left)
    layout = {
        "xaxis": {
            "type": "log",
            "title": {"text": request.gap_title},
            "range": [math.log10(left), math.log10(right)],
            "dtick": "D2",
            "tickformat": "~g",
        },
        "yaxis": {"title": {"text": request.utility_title}, "range": [bottom, top]},
        "shapes": [{**floor, "line": {"color": GREY, "dash": "dot"}, "label": label}, *noise],
        "margin": {"t": 10},
        "height": 420,
    }
    return {"title": panel.title, "data": traces, "layout": layout}


def _controller_trace(settings: list[Setting], left: float) -> dict[str, Any]:
    controller = settings[0].controller
    colour, _, symbol = mark(controller)

    def deviations(series: list[pd.Series]) -> dict[str, Any]:
        values = [float(each.std()) if len(each) > 1 else 0 for each in series]
        return {"array": values, "thickness": 0.7, "width": 0, "color": f"{colour}55"}

    return {
        "x": [max(each.point[0], left) for each in settings],
        "y": [each.point[1] for each in settings],
        "error_x": deviations([each.gaps for each in settings]),
        "error_y": deviations([each.utilities for each in settings]),
        "text": [
            f"{html.escape(each.method)}<br>{each.point[1]:.3f} at gap {each.point[0]:.4f}"
            f"<br>healthy on {len(each.gaps)} of {each.seeds} seeds"
            for each in settings
        ],
        "name": html.escape(controller),
        "mode": "markers",
        "marker": {
            "color": colour,
            "symbol": [symbol if each.eligible else f"{symbol}-open" for each in settings],
            "size": [
                (11 if each.prominent or controller == "static" else 6) * (1.5 if controller == "opda" else 1)
                for each in settings
            ],
        },
        "hoverinfo": "text",
    }
