"""How often each setting shows each failure, as a grid of counts."""

import textwrap
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.failures import FAILURE_MODES, FailureMode
from analysis.figures.style import SMALL, finish, new_figure, paper_style
from analysis.statistics import NoShare, RunShare

Rates = Mapping[str, RunShare | NoShare]  # by each mode's key
Name = tuple[str, str]  # a row's controller and title

_ALWAYS_SHOWN = 3  # the first modes; the others only where a run shows them


def draw_saturation(panels: Mapping[str, Mapping[Name, Rates]]) -> Figure:
    found = list(dict.fromkeys(name for rows in panels.values() for name in rows))
    controllers = [controller for controller, _ in found]
    names = sorted(found, key=lambda name: controllers.index(name[0]))
    seen = {key for rows in panels.values() for rates in rows.values() for key, rate in rates.items() if rate.count}
    modes = [mode for at, mode in enumerate(FAILURE_MODES.values()) if at < _ALWAYS_SHOWN or mode.key in seen]
    is_narrow = len(modes) * len(panels) > 5
    with paper_style():
        figure = new_figure(0.125 * len(names) + (1.45 if is_narrow else 0.85))
        row = figure.subplots(1, len(panels), squeeze=False)[0]
        for axes, (title, rows) in zip(row, panels.items(), strict=True):
            _draw_grid(axes, [rows.get(name, {}) for name in names], modes, is_narrow)
            headers = [mode.title.replace(" ", "\n") for mode in modes]
            axes.set_xticks(range(len(modes)), headers, rotation=90 * is_narrow, fontsize=SMALL, linespacing=0.95)
            axes.set_title(textwrap.fill(title.replace("=", " = "), 54 // len(panels)), fontsize=7.5)
            axes.set_yticks([])
            starts = [at + 0.5 for at, (above, below) in enumerate(pairwise(names)) if above[0] != below[0]]
            axes.hlines(starts, -0.5, len(modes) - 0.5, color="0.3", linewidth=0.5)
        titles = [textwrap.shorten(title, 40, placeholder="…") for _, title in names]
        row[0].set_yticks(range(len(names)), titles, fontsize=SMALL)
        figure.supxlabel("Runs with the failure, of those that could show it. Empty: none.", fontsize=7)
        finish(figure)
    return figure


def _draw_grid(axes: Axes, rows: list[Rates], modes: list[FailureMode], is_narrow: bool) -> None:
    shares = np.full((len(rows), len(modes)), np.nan)
    for place, rates in enumerate(rows):
        for column, mode in enumerate(modes if rates else ()):
            rate = rates[mode.key]
            share = shares[place, column] = rate.rate or 0
            if rate.count or not rate.total:
                text = axes.text(column, place, f"{rate.count}/{rate.total}" if rate.total else "–", ha="center")
                text.set(va="center_baseline", color="white" if share > 0.55 else "black", in_layout=False)
                text.set_fontsize(SMALL - is_narrow)
    # A single run's shade differs from none's.
    shades = np.where(shares > 0, 0.12 + 0.88 * shares, shares)
    corners = (np.arange(len(modes) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5)
    axes.pcolormesh(*corners, shades, cmap="Blues", vmin=-0.06, vmax=1, edgecolor="white", linewidth=0.4)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(visible=False)
