"""Mean ranks across datasets."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from analysis.figures.style import BLACK, SMALL, VERMILION, finish, new_figure, paper_style
from analysis.ranks import Ranking
from analysis.titles import method_title


def draw_ranks(methods: list[str], rankings: Mapping[str, Ranking], datasets: int) -> Figure:
    with paper_style():
        figure = new_figure(0.16 * len(methods) + 1.05)
        row = figure.subplots(1, len(rankings), squeeze=False)[0]
        for axes, (title, ranking) in zip(row, rankings.items(), strict=True):
            order = np.argsort(ranking.mean_ranks, kind="stable")
            reach = ranking.critical_difference / 2
            for place, index in enumerate(order):
                rank = ranking.mean_ranks[index]
                colour, marker, size = (VERMILION, "*", 8) if methods[index] == "opda" else (BLACK, "o", 3.4)
                axes.errorbar(rank, place, xerr=reach, color=colour, marker=marker, markersize=size, elinewidth=0.8)
            axes.set_yticks(range(len(methods)), [method_title(methods[index]) for index in order])
            axes.set_xticks(range(1, len(methods) + 1, 1 + len(methods) // 10))
            axes.set(ylim=(len(methods) - 0.5, -0.5), xlabel="Mean rank")
            p_value = "< 0.001" if ranking.p_value < 0.001 else f"= {ranking.p_value:.3f}"
            axes.set_title(f"{title}\nFriedman's p {p_value}")
            axes.tick_params(axis="y", length=0)
        key = f"Over {datasets} datasets. Two methods differ at the 5% level only if their bars do not overlap."
        figure.supxlabel(key, fontsize=SMALL, color="0.3")
        finish(figure)
    return figure
