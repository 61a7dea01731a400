"""One panel's points, its static frontier, and each point's distance from it."""

from dataclasses import dataclass

import pandas as pd

from analysis.failures import counts
from analysis.pareto import Point, hypervolume, interpolation, pareto_set
from analysis.request import Request
from analysis.runs import metric
from analysis.selection import methods, mostly_healthy, own_methods, panels, representatives
from analysis.statistics import Difference, paired
from trainables.names import CONSTANT, FLOOR, TEST

STATIC_FAMILY = ("base", "static")  # Base is the weight zero


@dataclass(frozen=True, eq=False)
class Setting:
    """A method's healthy runs, by seed."""

    method: str
    controller: str
    seeds: int
    counts: dict[str, int]  # of its degenerate runs, and of those with a closed gate
    gaps: pd.Series
    utilities: pd.Series
    floors: pd.Series  # of the gaps
    eligible: bool  # for a Pareto set: healthy on at least half of its seeds
    prominent: bool  # its controller's default

    @property
    def point(self) -> Point:
        return Point(float(self.gaps.mean()), float(self.utilities.mean()))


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
        """The corner from which hypervolumes are measured."""
        widest_gap = max((each.point.gap for each in self.settings if each.eligible), default=0)
        return Point(1.1 * widest_gap, self.floor)

    def hypervolume(self, settings: list[Setting]) -> float:
        return hypervolume([each.point for each in settings], self.reference)

    def above_frontier(self, setting: Setting) -> tuple[float, Difference | None]:
        """Utility minus the static frontier's at the same gap: between the means, and paired by seed."""
        weights = interpolation([each.point for each in self.static_frontier], setting.point.gap)
        neighbours = {self.static_frontier[index]: weight for index, weight in weights.items()}
        frontier_mean = sum(each.point.utility * weight for each, weight in neighbours.items())
        frontier_by_seed = sum(each.utilities * weight for each, weight in neighbours.items())
        return setting.point.utility - frontier_mean, paired(setting.utilities, frontier_by_seed)


def frontier_panels(runs: pd.DataFrame, request: Request) -> list[Panel]:
    axes = [TEST + request.gap_key, TEST + request.utility_key]
    if not set(axes) <= set(runs):
        return []
    measured = runs.dropna(subset=axes)
    return [_panel(context, backbone, group, request) for context, backbone, group in panels(measured, request)]


def _panel(context: str, backbone: str, runs: pd.DataFrame, request: Request) -> Panel:
    defaults = representatives(runs, sorted(set(runs["controller"]) - {"static"}), request)
    prominent = {group["method"].iloc[0] for group in (*defaults, *own_methods(runs))}
    settings = [_setting(group, request, prominent) for group in methods(runs)]
    eligible = [each for each in settings if each.eligible]
    static = [each for each in eligible if each.controller in STATIC_FAMILY]
    has_static_weights = any(each.controller == "static" for each in static)
    degenerate = runs.loc[runs["degenerate"], ["method", TEST + request.gap_key, TEST + request.utility_key]]
    return Panel(
        context=context,
        backbone=backbone,
        settings=settings,
        degenerate=[(method, Point(gap, utility)) for method, gap, utility in degenerate.itertuples(index=False)],
        floor=_constant_predictors_utility(runs, request),
        pareto=_front(eligible),
        static_frontier=_front(static) if has_static_weights else [],
        noise=noise_floor(runs, request),
    )


def _setting(runs: pd.DataFrame, request: Request, prominent: set[str]) -> Setting:
    gap = TEST + request.gap_key
    utility = TEST + request.utility_key
    method = runs["method"].iloc[0]
    healthy = runs.loc[~runs["degenerate"]].filter(["seed", gap, utility, gap + FLOOR])
    return Setting(
        method=method,
        controller=runs["controller"].iloc[0],
        seeds=len(runs),
        counts=counts(runs),
        gaps=metric(healthy, gap),
        utilities=metric(healthy, utility),
        floors=metric(healthy, gap + FLOOR),
        eligible=mostly_healthy(runs),
        prominent=method in prominent,
    )


def _constant_predictors_utility(runs: pd.DataFrame, request: Request) -> float:
    if request.utility != "f1":
        return 0.5  # its AUC and its balanced accuracy
    return float(runs.drop_duplicates("seed")[CONSTANT + "macro_f1"].mean())


def noise_floor(runs: pd.DataFrame, request: Request) -> float | None:
    """That of the unpenalised runs, or else of the healthy ones.

    A flattened model's own floor shrinks with its scores.
    """
    base = runs[runs["controller"] == "base"]
    floors = metric(base if len(base) else runs[~runs["degenerate"]], TEST + request.gap_key + FLOOR)
    return float(floors.mean()) if len(floors) and floors.mean() > 0 else None


def _front(settings: list[Setting]) -> list[Setting]:
    return [settings[index] for index in pareto_set([each.point for each in settings])]
