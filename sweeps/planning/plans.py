"""The study's sweeps, as plain lists of configurations."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sweeps.planning.grids import Choices, Grid, built_in_among, expand
from trainables.backbones import STUDY_BACKBONES
from trainables.config import RunConfig, flatten
from trainables.errors import unknown_name

STUDY_CONTROLLERS = ("base", "static", "ema-p", "pi", "dual-asc", "opda", "opda-lite", "pcgrad", "cagrad")
LAMBDAS = (0.03, 0.1, 0.3, 1, 3, *range(10, 101, 10))
BACKBONE_LAMBDAS = (0.3, 1, 3, 10)
REFERENCE_LAMBDAS = (0.1, 0.3, 1, 3)
ESTIMATES = ("running", "batch")
TARGETS = (0.05, 0.1, 0.25, 0.5, 0.75, 1)
PERTURBATIONS = {
    "controller.rho": (0.8, 0.95),
    "controller.violation_margin": (0.5, 2),
    "controller.risk_margin": (0.5, 2),
    "controller.budget_min": (1,),
    "controller.budget_max": (1,),
    "controller.share_floor_scale": (0.5, 2),
}


def _seeds(choices: Choices) -> list[Grid]:
    grid: Grid = {"controller.name": built_in_among(choices.controllers) or STUDY_CONTROLLERS}
    if choices.lambdas:
        grid["controller.lambda_v"] = choices.lambdas
    return [grid]


def _lambda(choices: Choices) -> list[Grid]:
    return [{"controller.name": ("base", "static", "opda"), "controller.lambda_v": choices.lambdas or LAMBDAS}]


def _target(choices: Choices) -> list[Grid]:
    return [{"controller.name": ("ema-p", "pi", "dual-asc"), "controller.target": TARGETS}]


def _sensitivity(choices: Choices) -> list[Grid]:
    given = {key: value for key, value in flatten(choices.settings).items() if key.startswith("training.")}
    training = RunConfig.from_flat(given).training
    shorter = training.warmup_epochs // 2
    longer = training.warmup_epochs * 3 // 2
    warmups = [epochs for epochs in (shorter, longer) if 0 < epochs < training.epochs]
    perturbations: dict[str, Sequence[object]] = {**PERTURBATIONS, "training.warmup_epochs": warmups}
    references: Grid = {"controller.name": ("base", "static")}  # which give its runs a frontier
    references["controller.lambda_v"] = choices.lambdas or REFERENCE_LAMBDAS
    return [{}, *({key: values} for key, values in perturbations.items()), references]


def _backbones(choices: Choices) -> list[Grid]:
    lambdas = choices.lambdas or BACKBONE_LAMBDAS
    return [{**_lambda(choices)[0], "controller.lambda_v": lambdas, **_every_backbone(choices)}]


def _estimates(choices: Choices) -> list[Grid]:
    return [{**grid, "penalty.estimate": ESTIMATES} for grid in (*_lambda(choices), *_target(choices))]


def _labels(choices: Choices) -> list[Grid]:
    return [{"controller.name": ("base", "opda"), "data.validation_labels": ("all", "budget")}]


def _paper(choices: Choices) -> list[Grid]:
    plans = [_seeds, _lambda, _target, _sensitivity, _backbones]
    varying = {"penalty.estimate": _estimates, "data.validation_labels": _labels}
    plans += [plan for key, plan in varying.items() if key not in flatten(choices.settings)]
    grids = [grid for plan in plans for grid in plan(choices)]
    # Of the single-signal controllers, the paper makes a claim across backbones about PI alone.
    return [*grids, {**_target(choices)[0], "controller.name": ["pi"], **_every_backbone(choices)}]


def _every_backbone(choices: Choices) -> Grid:
    return {"backbone.name": choices.backbones or STUDY_BACKBONES}


PLANS: dict[str, Callable[[Choices], list[Grid]]] = {
    "seeds": _seeds,
    "lambda": _lambda,
    "target": _target,
    "sensitivity": _sensitivity,
    "backbones": _backbones,
    "estimates": _estimates,
    "labels": _labels,
    "paper": _paper,
}


def plan(name: str, choices: Choices) -> list[RunConfig]:
    if name not in PLANS:
        raise unknown_name("sweep", name, [*PLANS, "FILE.toml"])
    if "controller.limit" in choices.settings and not choices.limit:
        choices = replace(choices, limit="max-dp")
    return expand(PLANS[name](choices), choices)
