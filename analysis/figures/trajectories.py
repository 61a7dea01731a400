"""Signals over the epochs."""

import textwrap
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from analysis.figures.style import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, mark, paper_style
from trainables.controllers.interface import BASELINE_EPOCHS

SIGNALS = {
    "coverage": "Coverage q",
    "spread": "Prediction spread",
    "group_spread": "Flattest group's spread",
    "violation": "Violation v",
    "budget": "Budget B = λ_v + λ_h",
    "fairness_share": "Fairness share π",
}
_OTHER_LINES = [
    (SKY, "--"),
    (BLUE, "-."),
    (GREEN, ":"),
    (PURPLE, (0, (5, 1))),
    (ORANGE, (0, (3, 1, 1, 1, 1, 1))),
]


@dataclass(frozen=True, eq=False)
class Trajectory:
    run: Any  # its row of the study
    signals: dict[str, pd.Series]

    def at_warmup(self, signal: str) -> float:
        return float(self.signals[signal].loc[: self.run.warmup].tail(BASELINE_EPOCHS).mean())

    def at_end(self, signal: str) -> float:
        return float(self.signals[signal].loc[self.run.warmup + 1 :].tail(BASELINE_EPOCHS).mean())


def draw_trajectories(rows: dict[str, list[Trajectory]]) -> Figure:
    methods = {each.run.method: each.run.controller for row in rows.values() for each in row}
    others = cycle(_OTHER_LINES)
    lines = {method: (mark(method)[0], "-") if method in ("base", "opda") else next(others) for method in methods}
    with paper_style():
        figure = Figure(figsize=(14, 2.2 * len(rows) + 0.7), layout="constrained")
        grid = figure.subplots(len(rows), len(SIGNALS), squeeze=False, sharex="row")
        legend = {}
        for row_axes, (title, trajectories) in zip(grid, rows.items(), strict=True):
            row_axes[0].set_ylabel(textwrap.fill(title, 26))
            for axes, (signal, name) in zip(row_axes, SIGNALS.items(), strict=True):
                axes.axvspan(0, trajectories[0].run.warmup, color="0.93", linewidth=0)
                for each in trajectories:
                    colour, dashes = lines[each.run.method]
                    (legend[each.run.method],) = axes.plot(
                        each.signals[signal], color=colour, linestyle=dashes, linewidth=1.3
                    )
                axes.set(title=name, xlabel="Epoch")
                values = pd.concat([each.signals[signal] for each in trajectories])
                if signal == "budget" and values.max() > 20 * values.min():
                    axes.set_yscale("log")
                    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                    axes.yaxis.set_minor_formatter(NullFormatter())
                axes.ticklabel_format(axis="x", useOffset=False)
            row_axes[-1].set_ylim(0, 1.05)
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=6)
    return figure


def draw_anatomy(examples: dict[str, Trajectory]) -> Figure:
    """Coverage and spread as shares of their values at the end of the warm-up."""
    with paper_style():
        figure = Figure(figsize=(4.4 * len(examples), 3.2), layout="constrained")
        for axes, (mode, each) in zip(
            figure.subplots(1, len(examples), squeeze=False)[0], examples.items(), strict=True
        ):
            axes.axvspan(0, each.run.warmup, color="0.93", linewidth=0)
            for signal, colour, dashes in (
                ("coverage", BLUE, "-"),
                ("spread", VERMILION, "--"),
                ("group_spread", GREEN, ":"),
            ):
                share = each.signals[signal] / (each.at_warmup(signal) or 1)
                axes.plot(share, color=colour, linestyle=dashes, label=SIGNALS[signal])
            run = textwrap.fill(f"{each.run.context} · {each.run.method} · seed {each.run.seed}", 52)
            axes.set(title=f"{mode}\n{run}", xlabel="Epoch", ylabel="Share of the warm-up value")
            axes.legend()
    return figure
