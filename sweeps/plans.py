"""The study's sweeps, as plain lists of configurations."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from trainables.backbones import BACKBONES
from trainables.config import RunConfig, TrainingSettings, controllers_with, flatten
from trainables.controllers import controller_settings
from trainables.errors import InputError, unknown_name

MAX_RUNS = 50_000
DEFAULT_SEEDS = 10

STUDY_CONTROLLERS = ("base", "static", "ema-p", "pi", "dual-asc", "opda", "opda-lite", "pcgrad", "cagrad")
LAMBDAS = (0.03, 0.1, 0.3, 1, 3, *range(10, 101, 10))
BACKBONE_LAMBDAS = (0.3, 1, 3, 10)
TARGETS = (0.05, 0.1, 0.25, 0.5, 0.75, 1)
PERTURBATIONS = {
    "controller.rho": (0.8, 0.95),
    "controller.violation_margin": (0.5, 2),
    "controller.risk_margin": (0.5, 2),
    "controller.budget_min": (1,),
    "controller.budget_max": (1,),
    "controller.share_floor_scale": (0.5, 2),
}

Grid = Mapping[str, Sequence[Any]]  # every combination of these values is a run


@dataclass(frozen=True)
class Choices:
    """What the user fixed. Empty means the sweep's own default."""

    datasets: Sequence[str] = ("compas",)
    seeds: Sequence[int] = range(DEFAULT_SEEDS)
    backbones: Sequence[str] = ()
    controllers: Sequence[str] = ()
    lambdas: Sequence[float] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)


def _seeds(choices: Choices) -> list[Grid]:
    lambdas = {"controller.lambda_v": choices.lambdas} if choices.lambdas else {}
    return [{"controller.name": choices.controllers or STUDY_CONTROLLERS, **lambdas}]


def _lambda(choices: Choices) -> list[Grid]:
    return [{"controller.name": ("base", "static", "opda"), "controller.lambda_v": choices.lambdas or LAMBDAS}]


def _target(choices: Choices) -> list[Grid]:
    return [{"controller.name": ("ema-p", "pi", "dual-asc"), "controller.target": TARGETS}]


def _sensitivity(choices: Choices) -> list[Grid]:
    given = {key.partition(".")[2]: value for key, value in choices.settings.items() if key.startswith("training.")}
    training = TrainingSettings(**{key: given[key] for key in ("epochs", "warmup_epochs") if key in given})
    shorter, longer = training.warmup_epochs // 2, training.warmup_epochs * 3 // 2
    warmups = [epochs for epochs in (shorter, longer) if 0 < epochs < training.epochs]
    return [
        {},
        *({key: values} for key, values in PERTURBATIONS.items()),
        {"training.warmup_epochs": warmups},
    ]


def _backbones(choices: Choices) -> list[Grid]:
    lambdas = choices.lambdas or BACKBONE_LAMBDAS
    return [{**_lambda(choices)[0], "controller.lambda_v": lambdas, **_every_backbone(choices)}]


def _paper(choices: Choices) -> list[Grid]:
    grids = [grid for plan in (_seeds, _lambda, _target, _sensitivity, _backbones) for grid in plan(choices)]
    # Of the single-signal controllers, the paper makes a claim across backbones about PI alone.
    return [*grids, {**_target(choices)[0], "controller.name": ["pi"], **_every_backbone(choices)}]


def _every_backbone(choices: Choices) -> Grid:
    return {"backbone.name": choices.backbones or tuple(BACKBONES)}


PLANS: dict[str, Callable[[Choices], list[Grid]]] = {
    "seeds": _seeds,
    "lambda": _lambda,
    "target": _target,
    "sensitivity": _sensitivity,
    "backbones": _backbones,
    "paper": _paper,
}


def plan(name: str, choices: Choices) -> list[RunConfig]:
    if name not in PLANS:
        raise unknown_name("sweep", name, [*PLANS, "FILE.toml"])
    # A limit adds its own controller beside those that the sweep compares.
    limited: list[Grid] = [{"controller.name": ["max-dp"]}] if "controller.limit" in choices.settings else []
    return expand([*PLANS[name](choices), *limited], choices)


def expand(grids: Sequence[Grid], choices: Choices) -> list[RunConfig]:
    """Every distinct run. A controller's setting applies to the controllers that have it."""
    shared = {"dataset": choices.datasets, "seed": choices.seeds}
    shared |= {"backbone.name": choices.backbones} if choices.backbones else {}
    settings = flatten(choices.settings)
    fixed = {key: [value] for key, value in settings.items()}
    full = [part for grid in grids for part in _by_controller({**fixed, **shared, **grid}, choices.controllers)]
    size = sum(math.prod(map(len, grid.values())) for grid in full)
    if size > MAX_RUNS:
        raise InputError(f"That makes {size:,} runs, and the limit is {MAX_RUNS:,}. Use fewer seeds or values.")
    if size == 0:
        raise InputError("This sweep holds no run. Check --controller and the grid's lists.")
    asked = [*settings, *(["controller.lambda_v"] if choices.lambdas else [])]
    for key in asked:
        if not any(key in grid and grid[key] is fixed.get(key, grid[key]) for grid in full):
            raise InputError(f"{key} would change nothing: this sweep varies it, or none of its controllers has it.")
    runs = (
        RunConfig.from_flat(dict(zip(grid, values, strict=True))) for grid in full for values in product(*grid.values())
    )
    return list(dict.fromkeys(runs))


def _by_controller(grid: Grid, only: Sequence[str]) -> list[Grid]:
    names = [controller_settings(str(name)).name for name in grid.get("controller.name", ["opda"])]
    wanted = [controller_settings(name).name for name in only] or names
    owners = {key: controllers_with(key) for key in grid}
    return [
        {key: values for key, values in grid.items() if not owners[key] or name in owners[key]}
        | {"controller.name": [name]}
        for name in names
        if name in wanted
    ]
