"""A sweep's plan before it runs, and its summary afterwards."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd

from analysis.failures import FAILURE_MODES, closed_gate_notes, counts
from analysis.runs import Study
from opda_cli.console import note, paragraph, print_table, say
from sweeps.driver.execute import Summary, identify
from sweeps.driver.outdated import outdated_runs
from sweeps.tracking import Experiment
from trainables.config import RunConfig
from trainables.data.table import Table
from trainables.names import DIVERGED
from trainables.records import Record, key

_FAILURES_SHOWN = 10


@dataclass(frozen=True)
class PlannedRun(Record):
    name: str = key("The run's name.")
    done: bool = key("Whether it is tracked already, and would be reused.")
    config: dict[str, Any] = key("All settings, by section.")


@dataclass(frozen=True)
class ModeCount(Record):
    count: int = key("The runs that show this failure mode.")
    total: int = key("The finished runs that could have shown it. A run with a closed gate cannot collapse.")


@dataclass(frozen=True)
class DatasetCounts(Record):
    """One dataset's runs, counted as reports count them."""

    healthy: int = key("The finished runs with no failure mode.")
    degenerate: int = key("Those with any.")
    gate_closed: int = key("Those of either kind whose gate was closed by the end of the warm-up.")
    modes: dict[str, ModeCount] = key("Each failure mode, by its diagnosis. A run can show several.")


@dataclass(frozen=True)
class SweepResult(Record):
    parent_run_id: str | None = key("The MLflow run that the new runs are nested under. Null if none was started.")
    runs: int = key("All that the sweep asked for.")
    trained: int = key("Those that this command trained.")
    reused: int = key("Those that were tracked already.")
    failed: int = key("Those that diverged or crashed.")
    skipped_datasets: list[str] = key("Datasets that could not be had.")
    seconds: float = key("How long the command took.")
    datasets: dict[str, DatasetCounts] = key("How the runs ended, for each dataset that has a finished run.")


def show_plan(
    runs: list[RunConfig], tables: Mapping[str, Table], experiment: Experiment, retrain: bool, as_json: bool
) -> None:
    identified = identify(runs, tables)
    fingerprints = {table.fingerprint for table in tables.values()}
    done = set() if retrain else experiment.ended(identified, fingerprints)
    done -= outdated_runs(experiment.store, identified, tables).keys()
    if as_json:
        listed = [PlannedRun(run.run_name(), identity in done, run.nested()) for identity, run in identified.items()]
        print(json.dumps(listed))
        return
    lines = [f"{'done' if identity in done else 'to do':5}  {run.run_name()}" for identity, run in identified.items()]
    say("\n".join(lines))
    say(f"{len(identified):,} runs: {len(done):,} already done, {len(identified) - len(done):,} to train.")


def show_summary(summary: Summary, study: Study | None, skipped: list[str], seconds: float, as_json: bool) -> int:
    """Returns the number of failed runs."""
    failures = _failures(summary)
    total = len(summary.runs)
    reused = len(summary.tracked) - summary.trained
    for traceback in dict.fromkeys(run.failure for run in summary.tracked.values() if run.failure):
        note(traceback.rstrip())
    datasets = {name: _counted(runs) for name, runs in study.finished.groupby("dataset")} if study else {}
    if as_json:
        result = SweepResult(
            parent_run_id=summary.parent_id,
            runs=total,
            trained=summary.trained,
            reused=reused,
            failed=len(failures),
            skipped_datasets=skipped,
            seconds=seconds,
            datasets=datasets,
        )
        print(json.dumps(result))
        return len(failures)
    if study and datasets:
        _print_counts(datasets, Counter(summary.runs[identity].dataset for identity in failures))
        for text in closed_gate_notes(study.runs):
            paragraph(text, "dim")
    took = timedelta(seconds=round(seconds))
    say(f"\n{total:,} runs: {summary.trained:,} trained, {reused:,} reused, {len(failures):,} failed, in {took}.")
    for identity, reason in list(failures.items())[:_FAILURES_SHOWN]:
        say(f"Failed: {summary.runs[identity].run_name()}: {reason}", "red")
    return len(failures)


def _counted(finished: pd.DataFrame) -> DatasetCounts:
    flags = {name: mode.flags(finished) for name, mode in FAILURE_MODES.items()}
    modes = {name: ModeCount(int(raised.sum()), len(raised)) for name, raised in flags.items()}
    counted = counts(finished)
    return DatasetCounts(healthy=len(finished) - counted["degenerate"], modes=modes, **counted)


def _print_counts(datasets: Mapping[str, DatasetCounts], failed: Counter[str]) -> None:
    columns = [
        [
            f"{counted.healthy:,}",
            f"{counted.degenerate:,}",
            *(f"{mode.count:,} of {mode.total:,}" for mode in counted.modes.values()),
            f"{counted.gate_closed:,}",
            f"{failed[name]:,}",
        ]
        for name, counted in datasets.items()
    ]
    titles = ["Healthy", "Degenerate", *(f"  {mode.title}" for mode in FAILURE_MODES.values()), "Gate closed", "Failed"]
    print_table(["Runs", *datasets], zip(titles, *columns, strict=True))


def _failures(summary: Summary) -> dict[str, str]:
    """The last line of each failed run's reason, by identity."""
    reasons = {}
    for identity, run in summary.tracked.items():
        if run.diagnosis == DIVERGED:
            reasons[identity] = run.failure or "its loss stopped being finite"
    reasons |= summary.crashed
    return {identity: reason.strip().splitlines()[-1] for identity, reason in reasons.items()}
