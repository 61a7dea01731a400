"""One panel's points, its static frontiers, and each point's distance from that of its family."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from analysis.failures import counts, is_reliable
from analysis.pareto import Point, hypervolume, interpolation, pareto_set
from analysis.request import Request
from analysis.runs import metric
from analysis.selection import families, methods, panels, standing_for
from analysis.statistics import Difference, paired
from trainables.controllers import BUILT_IN
from trainables.names import CONSTANT, FLOOR, TEST

STATIC_FAMILY = ("base", "static")  # Base is the weight zero
# What a panel reads of a run, besides its figures. Cutting a frame into methods takes time for each column.
_COLUMNS = [
    *("context", "backbone", "family", "network", "controller", "controller_source", "method", "variant"),
    *("changes", "tuned", "headline_value", "run_id", "seed", "degenerate", "spoilt", "gate_closed"),
    CONSTANT + "macro_f1",
]


@dataclass(frozen=True, eq=False)
class Setting:
    """A method's runs, by seed. Every seed counts, as in the other reports."""

    method: str
    variant: str  # the method without its family
    controller: str
    family: str
    weight: float  # a static one's
    run_ids: list[str]
    counts: dict[str, int]  # of its degenerate runs, and of those with a closed gate
    gaps: pd.Series
    utilities: pd.Series
    floors: pd.Series  # of the gaps
    eligible: bool  # for a Pareto set: it is reliable
    prominent: bool  # its controller's default
    tuned: bool  # it has changed constants, other than a weight or a target

    @property
    def seeds(self) -> int:
        return len(self.run_ids)

    @cached_property
    def point(self) -> Point:
        return Point(float(self.gaps.to_numpy().mean()), float(self.utilities.to_numpy().mean()))


@dataclass(frozen=True)
class Panel:
    context: str
    backbone: str
    settings: list[Setting]
    floor: float  # the constant predictor's utility
    pareto: list[Setting]  # among all settings
    static_frontiers: dict[str, list[Setting]]  # of each family that has a reliable static weight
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

    def opda_of(self, family: str) -> Setting | None:
        defaults = (each for each in self.settings if each.controller == "opda" and each.prominent)
        return next((each for each in defaults if each.family == family), None)

    def minus_opda(self, setting: Setting) -> tuple[Difference | None, Difference | None]:
        """In utility and in the gap, from its own family's OPDA."""
        opda = self.opda_of(setting.family)
        if opda is None or opda is setting or not setting.eligible:
            return None, None
        return paired(setting.utilities, opda.utilities), paired(setting.gaps, opda.gaps)

    def above_frontier(self, setting: Setting) -> tuple[float | None, Difference | None]:
        """Utility minus its family's static frontier's at the same gap: between the means, and paired by seed."""
        frontier = self.static_frontiers.get(setting.family)
        if not frontier or not setting.eligible or setting.controller in STATIC_FAMILY:
            return None, None
        weights = interpolation([each.point for each in frontier], setting.point.gap)
        neighbours = {frontier[index]: weight for index, weight in weights.items()}
        frontier_mean = sum(each.point.utility * weight for each, weight in neighbours.items())
        frontier_by_seed = sum(each.utilities * weight for each, weight in neighbours.items())
        return setting.point.utility - frontier_mean, paired(setting.utilities, frontier_by_seed)


def frontier_panels(runs: pd.DataFrame, request: Request) -> list[Panel]:
    axes = [TEST + request.gap_key, TEST + request.utility_key]
    if not set(axes) <= set(runs):
        return []
    measured = runs.filter([*_COLUMNS, *axes, axes[0] + FLOOR]).dropna(subset=axes)
    return [_panel(context, backbone, group, request) for context, backbone, group in panels(measured, request)]


def _panel(context: str, backbone: str, runs: pd.DataFrame, request: Request) -> Panel:
    by_family = {family["family"].iloc[-1]: family for family in families(runs)}
    defaults = standing_for(runs, [name for name in BUILT_IN if name != "static"], request)
    prominent = {group["method"].iloc[0] for group in defaults}
    settings = [_setting(group, request, prominent) for group in methods(runs)]
    eligible = [each for each in settings if each.eligible]
    static_frontiers = {}
    for name, family in by_family.items():
        members = set(family["method"].unique())
        static = [each for each in eligible if each.controller in STATIC_FAMILY and each.method in members]
        if any(each.controller == "static" for each in static):
            static_frontiers[name] = _front(static)
    return Panel(
        context=context,
        backbone=backbone,
        settings=settings,
        floor=_constant_predictors_utility(runs, request),
        pareto=_front(eligible),
        static_frontiers=static_frontiers,
        noise=noise_floor(runs, request),
    )


def _setting(runs: pd.DataFrame, request: Request, prominent: set[str]) -> Setting:
    gap = TEST + request.gap_key
    first = runs.iloc[0]
    return Setting(
        method=first.method,
        variant=first.variant,
        controller=first.controller,
        family=first.family,
        weight=first.headline_value if first.controller == "static" else 0.0,
        run_ids=runs["run_id"].tolist(),
        counts=counts(runs),
        gaps=metric(runs, gap),
        utilities=metric(runs, TEST + request.utility_key),
        floors=metric(runs, gap + FLOOR),
        eligible=is_reliable(runs),
        prominent=first.method in prominent,
        tuned=bool(first.tuned),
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
