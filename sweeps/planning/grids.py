"""From grids of values, and what the user fixed, to a list of runs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import product

from trainables.backbones import backbone_settings
from trainables.config import SHARED_PARTS, RunConfig, flatten, parts_with
from trainables.controllers import BUILT_IN, controller_settings
from trainables.controllers.spellings import LIMIT_SPELLINGS
from trainables.errors import InputError, unknown_name
from trainables.networks import ScorecardSettings
from trainables.settings import Settings

MAX_RUNS = 50_000
DEFAULT_SEEDS = 10

Part = tuple[str, type[Settings]]  # its name and its settings
Grid = dict[str, Sequence[object]]  # values by setting; every combination of them is a run

_CONTROLLER = "controller.name"
_BACKBONE = "backbone.name"
_DEFAULT_PARTS: Grid = {"network.name": ["mlp"], "penalty.name": ["dp"]}


@dataclass(frozen=True)
class Choices:
    """What the user fixed. Empty means the sweep's own default."""

    datasets: Sequence[str] = ("compas",)
    seeds: Sequence[int] = range(DEFAULT_SEEDS)
    backbones: Sequence[str] = ()
    controllers: Sequence[str] = ()
    lambdas: Sequence[float] = ()
    settings: Mapping[str, object] = field(default_factory=dict)
    limit: str | None = None  # the name of a limit that was asked for, as `controller.name` takes it
    default_backbone: str = "fixmatch"


def expand(grids: Sequence[Grid], choices: Choices) -> list[RunConfig]:
    """Every distinct run. A setting of a controller or another part applies to those that have it."""
    grids = [*grids, *_limit_grids(grids, choices)]
    grids += _plugin_grids(grids, choices)
    only = built_in_among(choices.controllers)
    given: set[str] = set()
    reached: set[str] = set()  # the settings that some run takes from the user, and not from its grid
    by_method: list[Grid] = []
    for grid in grids:
        completed = _complete(grid, choices)
        parts = list(_split_by_method(completed, only))
        given |= completed.keys()
        reached |= _keys_of(parts) - grid.keys()
        by_method += parts
    _check_size(by_method)
    _check_settings_exist(given, kept=_keys_of(by_method))
    _check_choices_apply(choices, reached, kept=_keys_of(by_method))
    runs = (run for grid in by_method for run in _combinations(grid))
    return list(dict.fromkeys(runs))


def built_in_among(controllers: Sequence[str]) -> list[str]:
    return [name for name in controllers if name in BUILT_IN]


def _limit_grids(grids: Sequence[Grid], choices: Choices) -> list[Grid]:
    """A limit that was asked for is run beside the methods that the sweep compares."""
    if not choices.limit or any(choices.limit in grid.get(_CONTROLLER, ()) for grid in grids):
        return []
    return [{_CONTROLLER: [choices.limit]}]


def _plugin_grids(grids: Sequence[Grid], choices: Choices) -> list[Grid]:
    """A controller of the user's own joins the sweep on each backbone, network and penalty, and narrows nothing."""
    plugins = [name for name in choices.controllers if name not in BUILT_IN]
    added: list[Grid] = []
    for grid in grids:
        shared = {key: values for key, values in grid.items() if key.startswith((_BACKBONE, "network.", "penalty."))}
        joined = {**shared, _CONTROLLER: plugins}
        if plugins and joined not in added:
            added.append(joined)
    return added


def _complete(grid: Grid, choices: Choices) -> Grid:
    """Each step overrides those before it, so a grid's own values win."""
    completed: Grid = {_CONTROLLER: ["opda"], _BACKBONE: [choices.default_backbone], **_DEFAULT_PARTS}
    completed |= {key: [value] for key, value in flatten(choices.settings).items()}
    completed |= {"dataset": choices.datasets, "seed": choices.seeds}
    if choices.backbones:
        completed[_BACKBONE] = choices.backbones
    return completed | grid


def _split_by_method(grid: Grid, only: Sequence[str]) -> Iterator[Grid]:
    """A grid for each choice of parts, without the settings that those lack. Plug-ins are loaded here, once."""
    controllers = [controller_settings(str(name)) for name in grid[_CONTROLLER]]
    if only:
        controllers = [controller for controller in controllers if controller.origin or controller.name in only]
    options: list[list[Part]] = [[(controller.name, controller) for controller in controllers]]
    options += [[settings_of(name) for name in grid[f"{part}.name"]] for part, settings_of in SHARED_PARTS.items()]
    for chosen in filter(None, map(_fitting_a_scorecard, product(*options))):
        own = {f"{kind.section}.{spec.name}" for _, kind in chosen for spec in fields(kind)}
        part = {key: values for key, values in grid.items() if key in own or not _belongs_to_a_part(key)}
        yield part | {f"{kind.section}.name": [kind.origin or name] for name, kind in chosen}


def _fitting_a_scorecard(chosen: Sequence[Part]) -> Sequence[Part]:
    """It learns from the blend, whatever the grid's backbones. No controller steers it, so those runs are left out."""
    if not any(kind is ScorecardSettings for _, kind in chosen):
        return chosen
    controller = chosen[0][0]
    if controller != "base" and controller not in LIMIT_SPELLINGS:
        return []
    return [backbone_settings("blend") if kind.section == "backbone" else (name, kind) for name, kind in chosen]


def _belongs_to_a_part(key: str) -> bool:
    return key.partition(".")[0] in ("controller", *SHARED_PARTS)


def _combinations(grid: Grid) -> Iterator[RunConfig]:
    for values in product(*grid.values()):
        yield RunConfig.from_flat(dict(zip(grid, values, strict=True)))


def _check_size(grids: Sequence[Grid]) -> None:
    size = sum(math.prod(map(len, grid.values())) for grid in grids)
    if size > MAX_RUNS:
        raise InputError(
            f"That makes {size:,} runs, and a sweep holds at most {MAX_RUNS:,}. Use fewer seeds or values."
        )
    if size == 0:
        raise InputError("This sweep holds no run. Check --controller and the grid's lists.")


def _keys_of(grids: Sequence[Grid]) -> set[str]:
    return {key for grid in grids for key in grid}


def _check_settings_exist(given: set[str], kept: set[str]) -> None:
    """The split drops a setting that no method has. Unless some built-in part has it, it is misspelt."""
    for key in sorted(given - kept):
        if not parts_with(key):
            raise unknown_name("setting", key, {*RunConfig().flat(), *kept})


def _check_choices_apply(choices: Choices, reached: set[str], kept: set[str]) -> None:
    if choices.backbones:
        reached = reached - {_BACKBONE}
    idle = [key for key in flatten(choices.settings) if key not in reached]
    if choices.lambdas and "controller.lambda_v" not in kept:
        idle.append("controller.lambda_v")
    if idle:
        raise InputError(f"{idle[0]} would change nothing: this sweep varies it, or none of its runs has it.")
