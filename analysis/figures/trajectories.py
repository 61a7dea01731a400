"""Signals over the epochs."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures.style import (
    BLUE,
    GREEN,
    SMALL,
    VERMILION,
    dashes_for,
    finish,
    marks_for,
    new_figure,
    paper_style,
    plain_log_ticks,
)
from analysis.titles import method_title
from trainables.controllers.interface import BASELINE_EPOCHS

SIGNALS = {
    "coverage": "Coverage q",
    "spread": "Prediction spread",
    "group_spread": "Flattest group's spread",
    "violation": "Violation v",
    "budget": "Budget B",
    "fairness_share": "Fairness share π",
}
_ANATOMY = {"coverage": (BLUE, "-"), "spread": (VERMILION, "--"), "group_spread": (GREEN, ":")}


@dataclass(frozen=True, eq=False)
class Trajectory:
    runs: pd.DataFrame  # one method's
    signals: dict[str, pd.DataFrame]  # epochs × runs

    @property
    def method(self) -> str:
        return str(self.runs["method"].iloc[0])

    @property
    def warmup(self) -> int:
        return int(self.runs["warmup"].iloc[0])

    @property
    def seeds(self) -> str:
        return f"{len(self.runs)} seeds" if len(self.runs) > 1 else f"seed {self.runs['seed'].iloc[0]}"

    def at_warmup(self, signal: str) -> pd.Series:
        return self.signals[signal].loc[: self.warmup].tail(BASELINE_EPOCHS).mean()

    def at_end(self, signal: str) -> pd.Series:
        return self.signals[signal].loc[self.warmup + 1 :].tail(BASELINE_EPOCHS).mean()


def draw_trajectories(title: str, shown: list[Trajectory]) -> Figure:
    marks = marks_for((each.method, each.runs["controller"].iloc[0]) for each in shown)
    dashes = dashes_for(marks)
    seeds = {each.seeds for each in shown}
    with paper_style():
        figure = new_figure(3.1)
        parts = [title, *(seeds if len(seeds) == 1 else ())]
        parts += ["median and quartiles"] * any(len(each.runs) > 1 for each in shown)
        figure.suptitle(textwrap.fill(" · ".join(parts), 76), fontsize=8)
        grid = figure.subplots(2, 3, sharex=True)
        for axes, (signal, name) in zip(grid.flat, SIGNALS.items(), strict=True):
            _shade_warmup(axes, shown[0].warmup)
            for each in shown:
                values = each.signals[signal].dropna(how="all")
                if values.empty:
                    continue
                quantile = np.nanquantile if values.isna().any(axis=None) else np.quantile  # the first is slow
                low, median, high = quantile(values.to_numpy(), [0.25, 0.5, 0.75], axis=1)
                colour = marks[each.method].colour
                label = method_title(each.method) + (f" ({each.seeds})" if len(seeds) > 1 else "")
                (line,) = axes.plot(values.index, median, color=colour, linestyle=dashes[each.method], gid=label)
                line.set(linewidth=0.9, zorder=2 + (each.method == "opda"))
                axes.fill_between(values.index, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.set_title(name, fontsize=7.5)
            axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
            if signal == "budget" and axes.dataLim.y1 > 20 * axes.dataLim.y0 > 0:
                axes.set_yscale("log")
                plain_log_ticks(axes.yaxis)
        grid[1, 2].set_ylim(0, 1.05)
        for axes in grid[1]:
            axes.set_xlabel("Epoch")
        finish(figure)
    return figure


def draw_anatomy(examples: Mapping[str, Trajectory | None]) -> Figure:
    """One run for each failure. Coverage and spread are shares of their values at the end of the warm-up."""
    with paper_style():
        figure = new_figure(2.2)
        row = figure.subplots(1, len(examples), squeeze=False)[0]
        for axes, (mode, each) in zip(row, examples.items(), strict=True):
            axes.set_title(mode)
            if each is None:
                axes.text(0.5, 0.5, "No run has\nthis failure alone.", ha="center", va="center", color="0.35")
                axes.set_axis_off()
                continue
            _shade_warmup(axes, each.warmup)
            for signal, (colour, dashes) in _ANATOMY.items():
                # A closed gate has no coverage to take a share of.
                if signal != "coverage" or not each.runs["gate_closed"].iloc[0]:
                    share = each.signals[signal] / each.at_warmup(signal).replace(0, 1)
                    axes.plot(share, color=colour, linestyle=dashes, gid=SIGNALS[signal])
            run = [each.runs["context"].iloc[0], f"{method_title(each.method)}, {each.seeds}"]
            lines = [textwrap.fill(part, 78 // len(row)) for part in run]
            axes.set_xlabel("\n".join(["Epoch", *lines]), fontsize=SMALL)
            axes.set_ylim(-0.04, min(max(axes.get_ylim()[1], 1.1), 2))
        next(axes for axes in row if axes.axison).set_ylabel("Share of the warm-up's value")
        finish(figure)
    return figure


def _shade_warmup(axes: Axes, warmup: int) -> None:
    axes.axvspan(0, warmup, color="0.93", linewidth=0, zorder=0)
    axes.margins(x=0)
