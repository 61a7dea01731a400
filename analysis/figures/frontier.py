"""Utility against the gap, one panel for each dataset."""

from dataclasses import dataclass
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures.forest import Forest, draw_forest
from analysis.figures.labels import Label, place_labels
from analysis.figures.style import (
    BLACK,
    BLUE,
    GREY,
    Mark,
    dashes_for,
    finish,
    in_family,
    log_x_axis,
    marks_for,
    new_figure,
    panel_grid,
    paper_style,
    set_title,
)
from analysis.frontier import STATIC_FAMILY, Panel, Setting
from analysis.pareto import Point
from analysis.request import Request
from analysis.titles import constants_title, controller_title, method_title
from trainables.controllers import BUILT_IN

_LEAST_GAP = 1e-5  # a log axis has no zero
_LEAST_SPAN = 0.01  # of utilities; a closer view would make much of nothing
_STEPS_PER_SEGMENT = 24
_MOST_ROWS = 18  # of paired differences; beyond it, only each controller's default has one
_MOST_NAMES = 10
_SCATTER_HEIGHT = 2.8


@dataclass(frozen=True)
class View:
    """The gaps and utilities that a panel shows. Unreliable settings do not stretch it far."""

    left: float
    right: float
    bottom: float
    top: float

    @classmethod
    def of(cls, panel: Panel) -> "View":
        mostly_healthy = [each for each in panel.settings if each.counts["degenerate"] < each.seeds / 2]
        shown = [each for each in mostly_healthy if each.eligible or each.prominent] or panel.settings
        gaps = [max(each.point.gap, _LEAST_GAP) for each in shown]
        if panel.noise:
            gaps.append(panel.noise)
        utilities = [each.point.utility for each in shown]
        utilities += [end for each in shown for end in interval(panel, each)]
        low, high = min(utilities), max(utilities)
        reach = max(high - low, _LEAST_SPAN) / 2
        others = [panel.floor, *(each.point.utility for each in panel.settings)]
        utilities += [utility for utility in others if low - reach <= utility <= high + reach]
        span = max(utilities) - min(utilities)
        padding = max(0.14 * span, (_LEAST_SPAN - span) / 2)
        least, widest = min(gaps), max(gaps)
        margin = max((widest / least) ** 0.11, 1.2)
        return cls(least / margin, widest * margin, min(utilities) - padding, max(utilities) + padding)

    def holds(self, point: Point) -> bool:
        return self.clip(point) == point

    def clip(self, point: Point) -> Point:
        """A point beyond the view sits on its edge, so that it does not squash the rest."""
        return Point(min(max(point.gap, self.left), self.right), min(max(point.utility, self.bottom), self.top))


def interval(panel: Panel, setting: Setting) -> list[float]:
    """The ends of a default's bar: its paired distance from the static frontier, laid around its own utility."""
    distance = panel.above_frontier(setting)[1] if setting.prominent else None
    if distance is None or distance.low is None or distance.high is None:
        return []
    return [setting.point.utility + end - distance.mean for end in (distance.low, distance.high)]


def series_name(setting: Setting) -> str:
    """Settings of one name share a mark."""
    return _controller_name(setting) + (f", {constants_title(' ' + setting.family)}" if setting.family else "")


def _controller_name(setting: Setting) -> str:
    """Each edit of a plug-in has its own."""
    is_own = setting.controller not in BUILT_IN
    return setting.variant if is_own and setting.prominent else controller_title(setting.controller)


def series_marks(panels: list[Panel]) -> dict[str, Mark]:
    settings = [each for panel in panels for each in panel.settings]
    shapes = marks_for((_controller_name(each), each.controller) for each in settings)
    families = sorted({each.family for each in settings} - {""})
    marks = {}
    for each in settings:
        mark = shapes[_controller_name(each)]
        marks[series_name(each)] = in_family(mark, families.index(each.family)) if each.family else mark
    return marks


def frontier_lines(panel: Panel, view: View) -> dict[str, tuple[str, list[Point]]]:
    """Each line's name and points, by its family. It is straight between settings, and so curved on a log axis."""
    fronts = panel.static_frontiers or {"": panel.pareto}
    lines = {}
    for family, members in fronts.items():
        name = "Static frontier" if panel.static_frontiers else "Pareto set"
        corners = [each.point for each in members]
        points = [_between(*ends, step) for ends in pairwise(corners) for step in range(_STEPS_PER_SEGMENT)]
        if len(set(corners)) > 1:
            name += f", {constants_title(' ' + family)}" if family else ""
            lines[family] = (name, [view.clip(point) for point in (*points, corners[-1])])
    return lines


def _between(start: Point, end: Point, step: int) -> Point:
    share = step / _STEPS_PER_SEGMENT
    return Point(start.gap + (end.gap - start.gap) * share, start.utility + (end.utility - start.utility) * share)


def draw_frontier(panels: list[Panel], request: Request) -> tuple[Figure, bool]:
    """A single panel has room for its paired differences too. Also returns whether it got them."""
    forest = _differences(panels[0], request) if len(panels) == 1 else None
    with paper_style():
        if forest:
            figure = new_figure(_SCATTER_HEIGHT + forest.height)
            above, below = figure.subfigures(2, squeeze=False, height_ratios=[_SCATTER_HEIGHT, forest.height])[:, 0]
            grid = [above.add_subplot()]
            draw_forest(below, forest, "Differences, paired by seed")
        else:
            figure, grid = panel_grid(len(panels))
        marks = series_marks(panels)
        _add_keys(grid[0], panels, marks)
        labels = [_draw_panel(axes, panel, marks) for axes, panel in zip(grid, panels, strict=True)]
        for axes, panel in zip(grid, panels, strict=True):
            set_title(axes, f"{panel.title} · {_seeds(panel)}", columns=1 + (len(panels) > 3))
            axes.set(xlabel=f"{request.gap_title} (log scale)", ylabel=request.utility_title)
        finish(figure, legend_under=above if forest else None)
        for axes, of_panel in zip(grid, labels, strict=True):
            place_labels(axes, of_panel)
    return figure, forest is not None


def _seeds(panel: Panel) -> str:
    fewest = min(each.seeds for each in panel.settings)
    most = max(each.seeds for each in panel.settings)
    if fewest < most:
        return f"{fewest} to {most} seeds"
    return f"{most} seeds" if most > 1 else "one seed"


def _differences(panel: Panel, request: Request) -> Forest | None:
    """From the static frontier in utility, or else from OPDA, and from OPDA in the gap."""
    shown = [each for each in panel.settings if each.controller not in STATIC_FAMILY]
    if len(shown) > _MOST_ROWS:
        shown = [each for each in shown if each.prominent][:_MOST_ROWS]
    utilities = []
    gaps = []
    for each in shown:
        utility, gap = panel.minus_opda(each)
        utilities.append(panel.above_frontier(each)[1] if panel.static_frontiers else utility)
        gaps.append(gap)
    reference = "static frontier" if panel.static_frontiers else "OPDA"
    columns = {f"{request.utility_title}\nminus {reference}": utilities, f"{request.gap_title}\nminus OPDA": gaps}
    columns = {title: differences for title, differences in columns.items() if any(differences)}
    names = [method_title(each.method) + " (unreliable)" * (not each.eligible) for each in shown]
    return Forest(names, columns) if columns and len(shown) > 1 else None


def _draw_panel(axes: Axes, panel: Panel, marks: dict[str, Mark]) -> list[Label]:
    view = View.of(panel)
    log_x_axis(axes)
    axes.set(xlim=(view.left, view.right), ylim=(view.bottom, view.top))
    axes.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    for setting in panel.settings:
        _draw_setting(axes, panel, setting, view, marks[series_name(setting)])
    lines = frontier_lines(panel, view)
    colours = {each.family: marks[series_name(each)].colour for each in panel.settings if each.controller == "static"}
    for (family, (name, points)), dashes in zip(lines.items(), dashes_for(lines).values(), strict=True):
        axes.plot(*zip(*points, strict=True), color=colours.get(family, BLUE), linestyle=dashes, gid=name, zorder=2)
    _extend_frontiers(axes, panel, view)
    if panel.noise:
        axes.axvline(panel.noise, color=GREY, linestyle="--", linewidth=0.8, gid="Noise floor", zorder=1)
    if view.bottom < panel.floor < view.top:
        axes.axhline(panel.floor, color=GREY, linestyle=":", linewidth=0.8, gid="Constant predictor", zorder=1)
    return _labels(panel, view, marks)


def _extend_frontiers(axes: Axes, panel: Panel, view: View) -> None:
    """A bar beyond a frontier's end is measured from that end's level, so that level is drawn out to it."""
    for setting in panel.settings:
        if interval(panel, setting):
            corners = [view.clip(each.point) for each in panel.static_frontiers[setting.family]]
            gap = view.clip(setting.point).gap
            if not corners[0].gap <= gap <= corners[-1].gap:
                end = corners[0] if gap < corners[0].gap else corners[-1]
                axes.plot([end.gap, gap], [end.utility] * 2, color="0.7", linewidth=0.6, gid="Frontier's end, extended")


def _draw_setting(axes: Axes, panel: Panel, setting: Setting, view: View, mark: Mark) -> None:
    point = view.clip(setting.point)
    if not setting.eligible and not view.holds(setting.point):
        axes.plot(
            *point, "x", color=GREY, markersize=3.5, clip_on=False, in_layout=False, gid="Unreliable, off the scale"
        )
        return
    if ends := interval(panel, setting):
        axes.plot([point.gap] * 2, ends, color=mark.colour, linewidth=0.9, zorder=3)
    drawn = _draw_mark(axes, [point], mark, _is_large(setting), setting.eligible)
    drawn.set(
        clip_on=False,
        in_layout=False,
        zorder=3 + setting.eligible + _is_large(setting) + (setting is panel.opda_of(setting.family)),
    )


def _is_large(setting: Setting) -> bool:
    return setting.prominent or setting.controller == "static"


def _draw_mark(axes: Axes, points: list[Point], mark: Mark, is_large: bool, is_reliable: bool) -> Line2D:
    size = (4.8 if is_large else 2.9) * (2.4 if mark.marker == "*" else 1)  # a star needs more room to look as large
    gaps, utilities = [point.gap for point in points], [point.utility for point in points]
    (drawn,) = axes.plot(gaps, utilities, marker=mark.marker, linestyle="", color=mark.colour)
    if not is_reliable:
        drawn.set(markersize=0.8 * size, markerfacecolor="white")
    elif mark.fill == "full":
        drawn.set(markersize=size, markeredgecolor="white", markeredgewidth=0.4 * is_large)
    else:
        drawn.set(markersize=0.9 * size, fillstyle=mark.fill, markerfacecoloralt="white", markeredgewidth=0.5)
    drawn.set_alpha(1 if is_large else 0.6)
    return drawn


def _add_keys(axes: Axes, panels: list[Panel], marks: dict[str, Mark]) -> None:
    """For the legend: each series that is in sight, and what a small or a hollow mark means, if there is one."""
    views = [(panel, View.of(panel)) for panel in panels]
    shown = [each for panel, view in views for each in panel.settings if each.eligible or view.holds(each.point)]
    keys = {series_name(each): (marks[series_name(each)], True, True) for each in shown}
    neutral = Mark(GREY, "o", "circle")
    small = {series_name(each) for each in shown if not _is_large(each)}
    if len(small) == 1:
        keys[f"{min(small)}, other settings"] = (marks[min(small)], False, True)
    elif small:
        keys["Small: other settings"] = (neutral, False, True)
    if not all(each.eligible for each in shown):
        keys["Hollow: unreliable"] = (neutral, True, False)
    for name, look in keys.items():
        _draw_mark(axes, [], *look).set(gid=name, in_layout=False)
    if any(interval(panel, each) for panel in panels for each in panel.settings):
        axes.plot([], [], "|", color="0.3", markersize=8, markeredgewidth=0.9, gid="Paired 95% interval")


def _labels(panel: Panel, view: View, marks: dict[str, Mark]) -> list[Label]:
    """In a crowd, the foremost marks are named, and any other that stands alone. The legend groups the rest."""
    on_frontier = [each for members in panel.static_frontiers.values() for each in members]
    is_crowded = sum(map(_is_large, panel.settings)) > _MOST_NAMES

    def importance(setting: Setting) -> tuple[bool, ...]:
        is_foremost = setting.controller in ("opda", "base") or setting.controller not in BUILT_IN
        return (setting.prominent and is_foremost, setting in on_frontier, _is_large(setting))

    labels = []
    for setting in sorted(panel.settings, key=importance, reverse=True):
        is_foremost, is_corner, is_large = importance(setting)
        if is_foremost or setting.eligible or view.holds(setting.point):
            label = Label(
                text=_short_name(setting),
                point=view.clip(setting.point),
                colour=marks[series_name(setting)].colour if setting.controller in ("static", "opda") else BLACK,
                is_bold=setting.prominent and setting.controller == "opda" and not setting.family,
                is_optional=not (is_foremost or is_corner or (is_large and not is_crowded)),
            )
            labels.append(label)
    return labels


def _short_name(setting: Setting) -> str:
    """The marks of a static weight and of OPDA are known well enough to need their constants alone."""
    if setting.prominent:
        return series_name(setting)
    constants = constants_title(setting.variant)
    return constants if constants and setting.controller in ("static", "opda") else method_title(setting.variant)
