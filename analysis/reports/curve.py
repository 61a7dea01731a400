"""`opda report curve`."""

import pandas as pd

from analysis.failures import COUNT_COLUMNS, RELIABLE_RULE, counts, is_reliable
from analysis.figures.curve import Curves, Line, draw_curves
from analysis.report import NothingToShowError, Picture, Report, ResultTable, Row, numbered
from analysis.reports.rows import LEADING, MEANS_NOTE, METRIC_TITLES, leading
from analysis.request import Request
from analysis.runs import Study, metric, settings_of
from analysis.selection import methods, panels, standing_for
from analysis.settings import full_key, spelling
from analysis.statistics import estimate, mean_of
from analysis.titles import setting_title
from trainables import names
from trainables.controllers import BUILT_IN
from trainables.errors import InputError, listing, unknown_name

_DEFAULT_SETTING = "controller.lambda_v"
_IN_EVERY_REPORT = ("seed", "dataset", "controller.name")
_MOST_LINES = 6
_ROWS_PER_FIGURE = 4
_CAPTION = (
    "Means over seeds, with their 95% t intervals as bands. A hollow mark is unreliable. A level line is a method "
    "that has no such setting."
)


def curve(study: Study, request: Request) -> Report:
    settings = settings_of(study.finished)
    known = set().union(*settings)
    key = full_key(request.setting, known) if request.setting else _DEFAULT_SETTING
    if key in _IN_EVERY_REPORT:
        raise InputError(f"Every report tells runs apart by {key}. Give --x a setting, such as data.label_fraction.")
    metrics = _metrics(study.finished, request)
    rows: list[Row] = []
    drawn = []
    notes = [MEANS_NOTE, RELIABLE_RULE]
    for context, backbone, runs in panels(study.across(key), request):
        has_it = pd.Series([key in each for each in settings_of(runs)], runs.index)
        values = runs["value"].map(spelling).where(has_it)
        varies = has_it & (values.groupby(runs["method"]).transform("nunique") > 1)
        if not varies.any():
            continue
        lines = methods(runs[varies])
        levels = standing_for(_named_apart(runs[~has_it], runs[varies], key), ["base", "opda"], request)
        rows += [_row(point, key, metrics) for group in lines for point in _points(group)]
        rows += [_row(group, key, metrics) | {"value": None} for group in levels]
        if len(lines) > _MOST_LINES:
            notes.append(f"For {context}, the figure shows some of the {len(lines)} methods. --where picks others.")
            lines = _foremost(runs[varies], request)
        shown = [_line(group, metrics) for group in lines] + [_line(group, metrics, is_level=True) for group in levels]
        drawn.append((Curves(f"{context} · {backbone}", shown), pd.concat([*lines, *levels])["run_id"]))
    if not rows:
        others = sorted(_varying(settings) - {key, *_IN_EVERY_REPORT})
        why = f"No method was run at two values of {key}. " + f"These vary: {listing(others, 20)}. " * bool(others)
        raise NothingToShowError("curve", "lambda" if key == _DEFAULT_SETTING else "FILE.toml", why)
    columns = {**LEADING, "setting": "Setting", "value": "Value", **dict(metrics.values()), **COUNT_COLUMNS}
    table = ResultTable("curve", f"Along {key}", columns, rows, MEANS_NOTE)
    return Report([table], notes, _pictures(drawn, key, [title for _, title in metrics.values()]))


def _metrics(runs: pd.DataFrame, request: Request) -> dict[str, tuple[str, str]]:
    """Each one's key and title, by its tracked name. A bare name is a test figure, or else a signal's last value."""
    known = {name.removeprefix(names.TEST): name for name in runs if "/" in name}
    signals = {name.removeprefix(names.SIGNAL): name for name in runs if name.startswith(names.SIGNAL)}
    metrics = {}
    for given in request.metrics or (request.utility_key, request.gap_key):
        name = (signals | known).get(given.removeprefix(names.TEST))
        if name is None and request.metrics:
            raise unknown_name("metric", given, sorted(signals | known, key=lambda name: ("/" in name, name)))
        key = (name or given).removeprefix(names.TEST)
        metrics[name or given] = (key, METRIC_TITLES.get(key, key))
    return metrics


def _named_apart(lacking: pd.DataFrame, varying: pd.DataFrame, key: str) -> pd.DataFrame:
    """A method may have been run both with a limit and without one."""
    method = lacking["method"]
    is_both = method.isin(varying["method"])
    return lacking.assign(method=method.mask(is_both, method + f" {key.partition('.')[2]}=none"))


def _varying(settings: list[Row]) -> set[str]:
    first: Row = {}
    return {key for each in settings for key, value in each.items() if first.setdefault(key, value) != value}


def _foremost(runs: pd.DataFrame, request: Request) -> list[pd.DataFrame]:
    """The plug-ins and the paper's three come first."""
    controllers = dict.fromkeys(["base", "static", "opda", *BUILT_IN])
    chosen = standing_for(runs, list(controllers), request)
    built_in_others = BUILT_IN.keys() - {"base", "static", "opda"}
    return sorted(chosen, key=lambda group: group["controller"].iloc[0] in built_in_others)[:_MOST_LINES]


def _points(runs: pd.DataFrame) -> list[pd.DataFrame]:
    """One method's runs at each value, numbers first and rising."""
    points = [group for _, group in runs.groupby(runs["value"].map(spelling))]
    return sorted(points, key=lambda group: (isinstance(_value(group), str), _value(group)))


def _value(runs: pd.DataFrame) -> float | str:
    value = runs["value"].iloc[0]
    return value if type(value) in (int, float) else spelling(value)


def _row(runs: pd.DataFrame, key: str, metrics: dict[str, tuple[str, str]]) -> Row:
    figures = {column: mean_of(metric(runs, name)) for name, (column, _) in metrics.items()}
    return {**leading(runs), "setting": key, "value": _value(runs), **figures, **counts(runs)}


def _line(runs: pd.DataFrame, metrics: dict[str, tuple[str, str]], is_level: bool = False) -> Line:
    points = _points(runs)
    return Line(
        method=runs["method"].iloc[0],
        controller=runs["controller"].iloc[0],
        values=[] if is_level else [_value(point) for point in points],
        reliable=[is_reliable(point) for point in points],
        estimates=[[estimate(metric(point, name)) for point in points] for name in metrics],
    )


def _pictures(drawn: list[tuple[Curves, pd.Series]], key: str, titles: list[str]) -> list[Picture]:
    section, _, name = key.partition(".")
    axis_title = setting_title(section if name == "name" else name)
    per_figure = max(_ROWS_PER_FIGURE // -(-len(titles) // 2), 1)  # a row holds two metrics
    pictures: list[Picture] = []
    for start in range(0, len(drawn), per_figure):
        curves, run_ids = zip(*drawn[start : start + per_figure], strict=True)
        figure = draw_curves(curves, axis_title, titles)
        pictures.append(Picture(numbered("curve", len(pictures)), _CAPTION, figure, set().union(*run_ids)))
    return pictures
