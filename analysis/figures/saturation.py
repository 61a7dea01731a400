"""How often each single-signal controller degenerates, by its target."""

import textwrap

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure

from analysis.failures import FAILURE_MODES, FailureMode
from analysis.figures.style import mark, paper_style
from analysis.statistics import rate_of
from trainables.names import GROUP_FLATTENING, MASKING_COLLAPSE, TRIVIAL_SATURATION

_LABELS = {
    TRIVIAL_SATURATION: "Saturated runs (%)",
    MASKING_COLLAPSE: "Collapsed, of open gates (%)",
    GROUP_FLATTENING: "Runs with a flat group (%)",
}


def draw_saturation(panels: dict[str, pd.DataFrame]) -> Figure:
    with paper_style():
        figure = Figure(figsize=(max(3.5 * len(panels), 5), 7), layout="constrained")
        grid = figure.subplots(len(_LABELS), len(panels), squeeze=False, sharex="col", sharey=True)
        legend = {}
        for column, (title, runs) in zip(grid.T, panels.items(), strict=True):
            targets = sorted(set(runs["headline_value"]))
            column[0].set_title(textwrap.fill(title, 40))
            column[-1].set_xlabel("Target violation, as a share of warm-up's")
            for axes, (name, label) in zip(column, _LABELS.items(), strict=True):
                for shift, (controller, group) in enumerate(runs.groupby("controller", sort=False), -1):
                    places = {target: index + 0.12 * shift for index, target in enumerate(targets)}
                    legend[controller] = _draw_rates(axes, group, FAILURE_MODES[name], places)
                if FAILURE_MODES[name].flags(runs).empty:
                    axes.text(0.5, 0.5, "Every gate was closed", ha="center", transform=axes.transAxes)
                axes.set_xticks(range(len(targets)), [f"{target:g}" for target in targets])
                axes.set(ylim=(-4, 104), ylabel=label)
                axes.label_outer()
        figure.legend(handles=list(legend.values()), labels=list(legend), loc="outside lower center", ncols=3)
    return figure


def _draw_rates(axes: Axes, runs: pd.DataFrame, mode: FailureMode, places: dict[float, float]) -> ErrorbarContainer:
    """One controller's line, in percent. `places` gives each target's position on the axis."""
    rates = {}
    for target, of_target in runs.groupby("headline_value"):
        if rate := rate_of(mode.flags(of_target)):
            rates[places[target]] = rate
    percents = [100 * rate.rate for rate in rates.values()]
    below = [100 * abs(rate.rate - rate.low) for rate in rates.values()]
    above = [100 * abs(rate.high - rate.rate) for rate in rates.values()]
    colour, marker, _ = mark(runs["controller"].iloc[0])
    return axes.errorbar(
        list(rates), percents, [below, above], color=colour, marker=marker, markersize=5, elinewidth=0.7
    )
