"""Small runs and tables for the tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from trainables.conclusions.finishing import finish_all
from trainables.config import RunConfig, flatten
from trainables.data.own import read_own_data
from trainables.data.roles import Roles
from trainables.files.options import FileOptions
from trainables.problem.prepared import prepare
from trainables.results.card import card_files
from trainables.results.loading import load_model
from trainables.scorecard.making import finish_scorecards
from trainables.training.inputs import DenseInputs
from trainables.training.pack import Pack

ROOT = Path(__file__).resolve().parents[1]
QUICK = {"training.epochs": 8, "training.warmup_epochs": 3, "training.steps": 4}
QUICK_FLAGS = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]


def quick(controller="opda", **values):
    return RunConfig.from_flat({**QUICK, "seed": 100, **flatten({"controller": controller, **values})})


def train(table, *configs, split=None):
    problem = prepare(table, configs[0], split)
    return finish_scorecards(problem, configs) if configs[0].scorecard else finish_all(Pack(problem, configs).train())


def dense(inputs):
    """A batch's inputs as a plain matrix, without their constant."""
    values = inputs.values if isinstance(inputs, DenseInputs) else torch.from_numpy(inputs.entries.dense())
    return values[..., :-1]


def loans(rows=600, labelled=0.5, seed=0):
    """Made-up applications, in which men earn more and so are approved more often."""
    random = np.random.default_rng(seed)
    male = random.random(rows) < 0.6
    income = (random.normal(40_000, 9_000, rows) + 9_000 * male).round(2)
    debt = random.uniform(0, 1, rows).round(2)
    approved = (income - 45_000) / 5_000 - 4 * (debt - 0.5) + random.logistic(size=rows) > 0
    return pd.DataFrame(
        {
            "id": np.arange(1, rows + 1),
            "income": income,
            "debt": debt,
            "city": random.choice(["Zürich", "Málaga", "Oslo", None], rows),
            "applied": pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 900, rows), "D"),
            "sex": np.where(male, "male", "female"),
            "approved": np.where(random.random(rows) < labelled, np.where(approved, "yes", "no"), None),
        }
    )


def read(path, labels=("approved",), sensitive=("sex",), **given):
    options = {name: given.pop(name) for name in vars(FileOptions()) if name in given}
    return read_own_data(path, FileOptions(**options), Roles(labels, sensitive, **given))


def read_frame(frame, folder, **arguments):
    frame.to_csv(folder / "loans.csv", index=False)
    return read(folder / "loans.csv", **arguments)


def track(store, table, *configs):
    """Train a pack here, and write it to the store as a sweep would."""
    from sweeps.tracking.job import Job
    from sweeps.tracking.writer import RunWriter

    writer, times = RunWriter(store, "test"), list(range(1, configs[0].training.epochs + 1))
    return [
        writer.finish(Job.of(config, table), outcome, times, "{}")
        for config, outcome in zip(configs, train(table, *configs), strict=True)
    ]


def new_store(folder):
    from sweeps.tracking import Experiment

    store = Experiment.at(f"sqlite:///{folder / 'mlflow.db'}").store
    store.create()
    return store


def export(folder, frame, controller="opda", training=None, **reading):
    """Train on the frame, and write the model to `folder`/model without a store. Returns the test rows and result."""
    table, config = read_frame(frame, folder, **reading).table, quick(controller, training=training or {})
    (outcome,) = train(table, config)
    (folder / "model").mkdir()
    for name, content in {**outcome.files, "result.json": json.dumps(outcome.result).encode()}.items():
        (folder / "model" / name).write_bytes(content)
    for name, content in card_files(load_model(folder / "model"), outcome.result, "run").items():
        (folder / "model" / name).write_bytes(content)
    return prepare(table, config).split.test, outcome.result
