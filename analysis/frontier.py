"""One panel's points, its static frontier, and each point's distance from it."""

from dataclasses import dataclass

import pandas as pd

from analysis.pareto import Point, hypervolume, interpolation, pareto_set
from analysis.request import Request
from analysis.runs import metric
from analysis.selection import methods, mostly_healthy, own_methods, panels, representative
from analysis.statistics import Difference, paired
from trainables.names import CONSTANT, FLOOR, TEST

STATIC_FAMILY = ("base", "static")  # Base is the weight zero


@dataclass(frozen=True, eq=False)
class Setting:
    """A method's healthy runs, by seed."""

    method: str
    controller: str
    seeds: int
    gaps: pd.Series
    utilities: pd.Series
    floors: pd.Series  # of the gaps
    eligible: bool  # for a Pareto set: healthy on at least half of its seeds
    prominent: bool  # its controller's default

    @property
    def point(self) -> Point:
        return float(self.gaps.mean()), float(self.utilities.mean())


@dataclass(frozen=True)
class Panel:
    context: str
    backbone: str
    settings: list[Setting]
    degenerate: list[tuple[str, Point]]  # single runs
    floor: float  # the constant predictor's utility
    pareto: list[Setting]  # among all settings
    static_frontier: list[Setting]  # empty without static runs
    noise: float | None  # the gap's noise floor

    @property
    def title(self) -> str:
        return f"{self.context} · {self.backbone}"

    @property
    def reference(self) -> Point:
        return 1.1 * max((each.point[0] for each in self.settings if each.eligible), default=0), self.floor

    def hypervolume(self, settings: list[Setting]) -> float:
        return hypervolume([each.point for each in settings], self.reference)

    def above_frontier(self, setting: Setting) -> tuple[float, Difference | None]:
        """Utility minus the static frontier's at the same gap: between the means, and paired by seed."""
        weights = interpolation([each.point for each in self.static_frontier], setting.point[0])
        parts = [(self.static_frontier[index], weight) for index, weight in weights.items()]
        by_seed = sum(each.utilities * weight for each, weight in parts)
        return setting.point[1] - sum(each.point[1] * weight for each, weight in parts), paired(
            setting.utilities, by_seed
        )


def frontier_panels(runs: pd.DataFrame, request: Request) -> list[Panel]:
    gap, utility = TEST + request.gap_key, TEST + request.utility_key
    measured = runs.dropna(subset=[gap, utility]) if gap in runs and utility in runs else runs.head(0)
    return [_panel(*each, request) for each in panels(measured, request)]


def _panel(context: str, backbone: str, runs: pd.DataFrame, request: Request) -> Panel:
    gap, utility = TEST + request.gap_key, TEST + request.utility_key
    defaults = [representative(runs, name, request) for name in set(runs["controller"]) - {"static"}]
    prominent = {group["method"].iloc[0] for group in (*defaults, *own_methods(runs)) if group is not None}
    settings = []
    for group in methods(runs):
        method, healthy = (
            group["method"].iloc[0],
            group.loc[~group["degenerate"]].filter(["seed", gap, utility, gap + FLOOR]),
        )
        values = metric(healthy, gap), metric(healthy, utility), metric(healthy, gap + FLOOR)
        settings.append(
            Setting(
                method,
                group["controller"].iloc[0],
                len(group),
                *values,
                mostly_healthy(group),
                method in prominent,
            )
        )
    eligible = [each for each in settings if each.eligible]
    static = [each for each in eligible if each.controller in STATIC_FAMILY]
    degenerate = runs[runs["degenerate"]]
    return Panel(
        context,
        backbone,
        settings,
        [
            (method, (x, y))
            for method, x, y in zip(degenerate["method"], degenerate[gap], degenerate[utility], strict=True)
        ],
        float(runs.drop_duplicates("seed")[CONSTANT + "macro_f1"].mean()) if request.utility == "f1" else 0.5,
        _front(eligible),
        _front(static) if any(each.controller == "static" for each in static) else [],
        noise_floor(runs, request),
    )


def noise_floor(runs: pd.DataFrame, request: Request) -> float | None:
    """That of the unpenalised runs, or else of the healthy ones.

    A flattened model's own floor shrinks with its scores.
    """
    base = runs[runs["controller"] == "base"]
    floors = metric(base if len(base) else runs[~runs["degenerate"]], TEST + request.gap_key + FLOOR)
    return float(floors.mean()) if len(floors) and floors.mean() > 0 else None


def _front(settings: list[Setting]) -> list[Setting]:
    return [settings[index] for index in pareto_set([each.point for each in settings])]
