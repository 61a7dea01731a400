"""Made-up people whose true chances are known, so that a run can be checked on as many new ones as we like."""

import numpy as np
import pandas as pd

from opda_cli import make_dataset
from trainables.conclusions.conclusion import conclude
from trainables.conclusions.finishing import result_of
from trainables.config import RunConfig, limit_settings
from trainables.limits.kinds import choose_limit
from trainables.problem.prepared import prepare
from trainables.training.pack import Pack


def people(rows, seed=0):
    random = np.random.default_rng(seed)
    male = random.random(rows) < 0.5
    income, debt = random.normal(0.8 * male), random.normal(size=rows)
    chance = 1 / (1 + np.exp(-2 * (income - debt - 0.4)))
    columns = {"income": income, "debt": debt, "height": random.normal(1.5 * male), "sex": np.where(male, "M", "F")}
    return pd.DataFrame({**columns, "y": (random.random(rows) < chance).astype(float)})


NEW = people(60_000, seed=99)


def table_of(frame, labelled, **roles):
    known = np.arange(len(frame)) < labelled if np.isscalar(labelled) else labelled
    return make_dataset(frame.assign(y=frame["y"].where(known)), "y", "sex", **roles)


def config_of(controller=None, settings=(), **limit):
    values = {"seed": 100, "backbone": "blend", "training.epochs": 10, "controller.name": controller or "base"}
    return RunConfig.from_flat(values | limit_settings(choose_limit(**limit), None, False, controller) | dict(settings))


def run(table, config):
    """The result, and the model's decisions on new people."""
    conclusion = conclude(Pack(prepare(table, config), [config]).train(), 0)
    return result_of(conclusion, 1), conclusion.model.predict(NEW)["y_prediction"]


def gap(decisions, among=slice(None), weights=None):
    rows = pd.DataFrame({"w": 1.0 if weights is None else weights, "sex": NEW["sex"]})
    sums = rows.assign(yes=rows["w"] * decisions)[among].groupby("sex").sum()
    return np.ptp(sums["yes"] / sums["w"])


def accuracy(decisions, weights=None):
    weights = np.ones(len(NEW)) if weights is None else weights
    right = (decisions == NEW["y"]) * weights
    return np.mean([right[NEW["y"] == value].sum() / weights[NEW["y"] == value].sum() for value in (0, 1)])
