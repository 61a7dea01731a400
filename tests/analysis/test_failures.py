"""A sweep's summary and the reports count the same runs alike. The runs carry made-up flags and coverage."""

import json
import re
from dataclasses import replace

import pandas as pd
import pytest

from analysis.failures import FAILURE_MODES
from analysis.runs import load_study
from sweeps.tracking import Experiment
from sweeps.tracking import store as store_module
from sweeps.tracking.job import Job
from sweeps.tracking.writer import RunWriter
from tests.helpers import new_store, quick, train
from tests.processes import in_process
from trainables.names import FAILURES
from trainables.results.result import RunResult

TRAINING = {"epochs": 9, "warmup_epochs": 7}
SWEEP = ["sweep", "seeds", "--controller", "opda", "--first-seed", 100, "--seeds", 8]
SWEEP += ["--epochs", 9, "--set", "training.warmup_epochs=7", "--set", "training.steps=4"]
OPEN = [0, 0, 0.051, 0, 0, 0, 0, 0, 0]
CLOSED = [1, 1, 0.049, 0, 0, 0, 0, 1, 1]  # epochs 3 to 7 decide
# By seed: the raised flags, and for a run of an earlier release, which has no `gate_closed`, its coverage.
RUNS = [
    ([], None),
    (["masking_collapse", "trivial_saturation"], None),
    (["never_learnt", "gate_closed"], None),
    (["inversion"], None),
    (["masking_collapse"], OPEN),
    (["masking_collapse"], CLOSED),
    (["masking_collapse", "trivial_saturation"], CLOSED),
    ([], OPEN),
]
MODES = {
    "trivial_saturation": (2, 8),
    "masking_collapse": (2, 5),
    "group_flattening": (0, 8),
    "never_learnt": (1, 8),
    "inversion": (1, 8),
}


@pytest.fixture(scope="module")
def store(tmp_path_factory, compas):
    store = new_store(tmp_path_factory.mktemp("failures"))
    (template,) = train(compas, quick(training=TRAINING))

    def write(config, raised, coverage=None, **figures):
        flags = {name: name in raised for name in (FAILURES[:3] if coverage else (*FAILURES, "gate_closed"))}
        result = template.result | {"flags": flags, "diagnosis": [*raised, "healthy"][0]}
        result["test"] = result["test"] | figures
        history = [row | {"coverage": share} for row, share in zip(template.history, coverage or OPEN, strict=True)]
        outcome = replace(template, history=history, result=RunResult.from_json(result))
        RunWriter(store, "test").finish(Job.of(config, compas), outcome, range(9), "{}")

    for seed, run in enumerate(RUNS, 100):
        write(quick(seed=seed, training=TRAINING), *run)
    for controller, mode in (("pi", "inversion"), ("ema-p", "never_learnt")):
        write(quick(controller, training=TRAINING), [mode], dp_gap=0, macro_f1=1)
    return store


@pytest.fixture
def opda(store, capsys, monkeypatch):
    monkeypatch.chdir(store.location.home)

    def run(*words):
        code, out, err = in_process(capsys, *words)
        assert code == 0, err
        return out

    return run


def test_every_failure_has_its_mode():
    assert set(FAILURE_MODES) == set(FAILURES)


def test_the_summary_counts_each_mode_of_its_own_runs(opda):
    counted = json.loads(opda(*SWEEP, "--json"))["datasets"]["compas"]
    assert {name: (mode["count"], mode["total"]) for name, mode in counted.pop("modes").items()} == MODES
    assert counted == {"healthy": 3, "degenerate": 5, "gate_closed": 3}
    printed = opda(*SWEEP)
    assert re.search(r"Masking collapse +2 of 5", printed) and "In 3 of 8 finished runs the gate was closed" in printed


def test_every_report_counts_as_the_summary_does(opda):
    def of_opda(name):
        rows = json.loads(opda("report", name, "--format", "json"))["tables"][name]
        return next(row for row in rows if row["method"] == "opda")

    rates = of_opda("saturation")
    assert {name: (rates[mode.key]["count"], rates[mode.key]["total"]) for name, mode in FAILURE_MODES.items()} == MODES
    assert rates["gate_closed"] == 3
    for name in ("main", "frontier", "decomposition"):
        row = of_opda(name)
        assert (row["degenerate"], row["gate_closed"]) == (5, 3)


def test_a_model_that_inverted_or_never_learnt_is_on_no_frontier(opda):
    rows = json.loads(opda("report", "frontier", "--format", "json"))["tables"]["frontier"]
    others = [row for row in rows if row["method"] != "opda"]
    assert [(row["degenerate"], row["pareto"], row["reliable"]) for row in others] == [(1, False, False)] * 2


def test_an_earlier_releases_closed_gate_is_read_from_its_coverage_in_any_store(store, monkeypatch):
    experiment = Experiment(store.location)
    run_ids = list(load_study(experiment).runs.query("seed >= 104")["run_id"])
    with monkeypatch.context() as patch:
        patch.setattr(store_module, "_connect", None)
        direct = load_study(experiment, run_ids=run_ids).runs
    assert list(direct["gate_closed"]) == [False, True, True, False]
    assert list(direct["diagnosis"]) == ["masking_collapse", "healthy", "trivial_saturation", "healthy"]
    monkeypatch.setattr(store_module, "_IDS_PER_SEARCH", 3)
    for shortcut in ("read_whole_runs", "read_histories"):
        monkeypatch.setattr(store_module, shortcut, lambda *arguments: None)
    pd.testing.assert_frame_equal(load_study(experiment, run_ids=run_ids).runs, direct, check_like=True)
