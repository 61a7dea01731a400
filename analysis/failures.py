"""How failures are counted, in a sweep's summary and in every report. A run counts in each mode that it shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean

import pandas as pd

from analysis.statistics import NoShare, RunShare, rate_of
from trainables import names
from trainables.controllers.interface import BASELINE_EPOCHS
from trainables.tracked import RunSource


@dataclass(frozen=True)
class FailureMode:
    column: str  # among a study's runs
    key: str  # of its rate in a table
    title: str
    needs_open_gate: bool = False

    def flags(self, runs: pd.DataFrame) -> pd.Series:
        """Of the finished runs that could have shown it."""
        at_risk = ~runs["failed"]
        if self.needs_open_gate:
            at_risk &= ~runs["gate_closed"]
        return runs.loc[at_risk, self.column]


# By the name of each one's flag.
FAILURE_MODES = {
    names.TRIVIAL_SATURATION: FailureMode("saturated", "saturation", "Trivial saturation"),
    names.MASKING_COLLAPSE: FailureMode("collapsed", "masking_collapse", "Masking collapse", needs_open_gate=True),
    names.GROUP_FLATTENING: FailureMode("flattened", "group_flattening", "Group flattening"),
    names.NEVER_LEARNT: FailureMode("never_learnt", "never_learnt", "Never learnt"),
    names.INVERSION: FailureMode("inverted", "inversion", "Inversion"),
}
COUNT_COLUMNS = {"degenerate": "Degenerate", "gate_closed": "Gate closed"}
RATE_COLUMNS = {**{mode.key: mode.title for mode in FAILURE_MODES.values()}, "gate_closed": "Gate closed"}
RELIABLE_RULE = (
    "A setting is unreliable if it is degenerate on half of its seeds or more, or if its model gave up (any failure "
    "but masking collapse) on a seed where Base's did not. Such a model has no gap, which would flatter the mean."
)


def counts(runs: pd.DataFrame) -> dict[str, int]:
    return {column: int(runs[column].to_numpy().sum()) for column in COUNT_COLUMNS}


def rates(runs: pd.DataFrame) -> dict[str, RunShare | NoShare]:
    """By each mode's key. There are none if no run finished."""
    if runs["failed"].all():
        return {}
    return {mode.key: rate_of(mode.flags(runs)) or NoShare() for mode in FAILURE_MODES.values()}


def closed_gate_notes(runs: pd.DataFrame) -> list[str]:
    closed = counts(runs)["gate_closed"]
    if not closed:
        return []
    return [
        f"In {closed:,} of {(~runs['failed']).sum():,} finished runs the gate was closed by the end of the warm-up. "
        "They were in effect supervised and could not collapse, so rates of masking collapse leave them out."
    ]


def stored_flags(metrics: Mapping[str, float]) -> dict[str, bool | None]:
    """One run's flags, by column. Earlier releases did not store whether its gate was closed, which is then None.

    Nor did they store whether it never learnt, which its validation AUC then tells.
    """
    flags = {mode.column: bool(metrics.get(names.FLAG + name)) for name, mode in FAILURE_MODES.items()}
    if names.FLAG + names.NEVER_LEARNT not in metrics and not flags["saturated"]:
        flags["never_learnt"] = metrics.get(names.VALIDATION + "macro_auc", 1) <= 0.5
    closed = metrics.get(names.FLAG + names.GATE_CLOSED)
    return {**flags, "gate_closed": None if closed is None else bool(closed)}


def diagnosed(runs: pd.DataFrame, source: RunSource) -> pd.DataFrame:
    """Fills in `gate_closed` where it was not stored, takes back such a run's collapse, and adds `degenerate`."""
    unknown = runs[runs["gate_closed"].isna() & ~runs["failed"]]
    closed = runs["gate_closed"].eq(True) | runs["run_id"].isin(_with_closed_gate(unknown, source))
    revised = (runs["collapsed"] & closed) | (runs["never_learnt"] & (runs["diagnosis"] == names.HEALTHY))
    runs = runs.assign(gate_closed=closed, collapsed=runs["collapsed"] & ~closed)
    runs.loc[revised, "diagnosis"] = [_first_failure(run) for _, run in runs[revised].iterrows()]
    return runs.assign(degenerate=runs[[mode.column for mode in FAILURE_MODES.values()]].any(axis=1))


def with_spoilt(runs: pd.DataFrame) -> pd.DataFrame:
    """Adds `spoilt`: the model gave up, which makes its gap look small, on a seed where Base's did not.

    A model whose pseudo-labels dried up still works, and its figures mean what they say.
    """
    gave_up = runs[[mode.column for mode in FAILURE_MODES.values() if not mode.needs_open_gate]].any(axis=1)
    split = [runs[column] for column in ("context", "backbone", "network", "seed")]
    base_gave_up = (gave_up & (runs["controller"] == "base")).groupby(split).transform("any")
    return runs.assign(spoilt=gave_up & ~base_gave_up)


def is_reliable(runs: pd.DataFrame) -> bool:
    """Whether a setting's means may compete: for a Pareto set, for a rank, or as the best of a table."""
    return bool(runs["degenerate"].to_numpy().mean() < 0.5 and not runs["spoilt"].to_numpy().any())


def _with_closed_gate(runs: pd.DataFrame, source: RunSource) -> list[str]:
    """The ids of those runs whose tracked coverage shows it."""
    closed = []
    for warmup, run_ids in runs.groupby("warmup")["run_id"]:
        last_epochs = range(1, warmup + 1)[-BASELINE_EPOCHS:]
        for run_id, coverage in source.histories(list(run_ids), names.SIGNAL + "coverage", last_epochs).items():
            if coverage and fmean(coverage.values()) < names.CLOSED_COVERAGE:
                closed.append(run_id)
    return closed


def _first_failure(run: pd.Series) -> str:
    return next((name for name in names.FAILURES if run[FAILURE_MODES[name].column]), names.HEALTHY)
