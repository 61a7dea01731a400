"""Tracked runs as one data frame, labelled so that only true repeats are ever averaged.

A `context` is a dataset with its content, method version and shared settings. A `method` is a controller
with its constants. Runs with the same context, backbone and method differ in their seed alone.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import pandas as pd

from analysis.failures import closed_gate_notes, diagnosed, stored_flags
from analysis.report import Row
from trainables import names
from trainables.config import METHOD_SECTIONS, RunConfig, describe
from trainables.controllers import BUILT_IN
from trainables.data.builtin import CAVEATS
from trainables.errors import InputError, unknown_name
from trainables.tracked import RunSource, TrackedRun

CELL = ["context", "backbone", "method"]
_WARMUP = "training.warmup_epochs"
# Shared settings that a report compares across, with the default that each had in version 1 and has since.
_COMPARED = {"penalty.estimate": ("batch", "running"), "data.validation_labels": ("all", "all")}
_KEPT_METRICS = (names.TEST, names.VALIDATION, names.CONSTANT, names.SIGNAL + "coverage")


@dataclass(frozen=True)
class Study:
    source: RunSource
    runs: pd.DataFrame  # finished and failed runs, in a fixed order
    notes: list[str] = field(default_factory=list)

    @property
    def finished(self) -> pd.DataFrame:
        return self.runs[~self.runs["failed"]]

    def history(self, run_id: str, signal: str) -> pd.Series:
        histories = self.source.histories([run_id], names.SIGNAL + signal)
        return pd.Series(histories[run_id], dtype=float).sort_index()


def load_study(source: RunSource, datasets: Sequence[str] = (), run_ids: Sequence[str] | None = None) -> Study | None:
    """The runs on these datasets, by default all, or the runs of these ids. None if no run has ended."""
    rows = []
    left_out = dict.fromkeys(["unfinished", "failed", "from a newer opda", "damaged"], 0)
    for run in source.runs(run_ids):
        if names.TAG_IDENTITY not in run.tags:
            continue  # a sweep's parent, or someone else's run
        try:
            if run.status not in ("FINISHED", "FAILED"):
                left_out["unfinished"] += 1
            elif int(run.tags[names.TAG_FORMAT]) > names.TRACKING_FORMAT:
                left_out["from a newer opda"] += 1
            else:
                rows.append(_row(run))
        except (LookupError, ValueError, TypeError):
            left_out["damaged"] += 1
    if not rows:
        return None
    # A run can be trained again, on purpose or on another machine. The newest finished copy counts.
    runs = pd.DataFrame(rows[::-1]).sort_values("failed", kind="stable").drop_duplicates("identity")
    for name in set(datasets) - set(runs["dataset"]):
        raise InputError(
            f"{unknown_name('tracked dataset', name, runs['dataset'])} Or train it: opda sweep lambda --dataset NAME"
        )
    runs = _label(runs[runs["dataset"].isin(datasets)] if datasets else runs)
    runs = diagnosed(runs, source)
    notes = [
        f"{context}: {first.source}, {first.rows:,} rows. {CAVEATS.get(first.dataset, '')}".strip()
        for context, first in runs.groupby("context").first().iterrows()
    ]
    left_out["failed"] = int(runs["failed"].sum())
    notes += [f"Runs left out of the averages as {why}: {count:,}." for why, count in left_out.items() if count]
    return Study(source, runs, notes + closed_gate_notes(runs))


def _row(run: TrackedRun) -> Row:
    tags, metrics = run.tags, run.metrics
    if names.TAG_SUMMARY in tags:
        summary = json.loads(tags[names.TAG_SUMMARY])
        described = _describe(summary | {"version": int(tags[names.TAG_METHOD])})
    else:
        summary = json.loads(tags[names.TAG_CONFIG])
        described = _describe_first_version(json.dumps(summary | {"seed": 0}))
    return {
        **described,
        "run_id": run.run_id,
        "identity": tags[names.TAG_IDENTITY],
        "seed": summary["seed"],
        "fingerprint": tags[names.TAG_FINGERPRINT],
        "version": tags[names.TAG_METHOD],
        "source": tags[names.TAG_SOURCE],
        "rows": int(tags[names.TAG_ROWS]),
        "blocks": tags[names.TAG_BLOCKS],
        "failed": run.status == "FAILED",
        "diagnosis": tags.get(names.TAG_DIAGNOSIS, "failed"),
        **stored_flags(metrics),
        "flattened_groups": json.loads(tags.get(names.TAG_FLATTENED, "[]")),
        **{key: value for key, value in metrics.items() if key.startswith(_KEPT_METRICS)},
    }


@lru_cache(maxsize=4096)
def _describe_first_version(config: str) -> Row:
    """Those runs have no summary, but they have no plug-ins either."""
    return _describe(RunConfig.from_flat(json.loads(config), version=1).summary() | {"version": 1})


def _describe(summary: dict[str, Any]) -> Row:
    changes = summary["changes"]
    headline_value = summary["dial"]  # the key under which it is stored
    own = [key for key in changes if key.partition(".")[0] in METHOD_SECTIONS]
    shared = {
        key: describe(key, value) for key, value in changes.items() if key not in (*own, "backbone.name", _WARMUP)
    }
    compared = {}
    for key, defaults in _COMPARED.items():
        name = key.partition(".")[2]
        compared[name] = changes.get(key, defaults[summary["version"] > 1])
        compared[f"without_{name}"] = ", ".join(text for other, text in shared.items() if other != key)
    return {
        **{key: summary[key] for key in ("dataset", "backbone", "controller", "method", "warmup")},
        **{f"{kind}_source": summary["sources"].get(kind, "") for kind in ("controller", "backbone")},
        **compared,
        "context": ", ".join(shared.values()),
        "changes": len(own),
        # The value that names a variant: a static weight, a target or a limit.
        "headline_value": headline_value if isinstance(headline_value, int | float) else float("nan"),
        "tuned": any(key != f"controller.{summary['headline']}" for key in own),
    }


def _label(runs: pd.DataFrame) -> pd.DataFrame:
    """Names each run's context and method by all that tells it from the others, and sorts the runs."""
    runs = runs.copy()
    _name_contexts(runs)
    # Each edit of a plug-in is a method of its own, and is named by its source's hash.
    for kind, column in (("controller", "method"), ("backbone", "backbone")):
        edited = runs.groupby(["context", kind])[f"{kind}_source"].transform("nunique") > 1
        runs[column] += (" #" + runs[f"{kind}_source"].str[:6]).where(edited, "")
    # The sensitivity sweep varies the warm-up. So, like a controller's constant, an unusual one names a method.
    usual = runs.groupby("context")["warmup"].transform(_usual_warmup)
    unusual = runs["warmup"] != usual
    runs["method"] += (" warmup_epochs=" + runs["warmup"].astype(str)).where(unusual, "")
    runs["changes"] += unusual
    runs["tuned"] |= unusual
    order = runs["controller"].map({name: at for at, name in enumerate(BUILT_IN)}).fillna(len(BUILT_IN))
    return runs.assign(order=order).sort_values(
        ["context", "backbone", "order", "controller", "tuned", "headline_value", "method", "seed"], ignore_index=True
    )


def _name_contexts(runs: pd.DataFrame) -> None:
    """A dataset's content and the method's version are named only where they vary."""
    varies = runs.groupby("dataset")[["fingerprint", "version"]].transform("nunique") > 1
    content = ("data " + runs["fingerprint"].str[:8]).where(varies["fingerprint"], "")
    version = ("method v" + runs["version"]).where(varies["version"], "")
    for column in ["context", *(name for name in runs if name.startswith("without_"))]:
        parts = zip(runs["dataset"], runs[column], content, version, strict=True)
        runs[column] = [_with_details(dataset, details) for dataset, *details in parts]


def _with_details(dataset: str, details: Sequence[str]) -> str:
    text = ", ".join(detail for detail in details if detail)
    return f"{dataset} ({text})" if text else dataset


def _usual_warmup(warmups: pd.Series) -> int:
    default = RunConfig().training.warmup_epochs
    return int(min(warmups.mode(), key=lambda epochs: abs(epochs - default)))


def metric(runs: pd.DataFrame, key: str) -> pd.Series:
    """By seed. A metric that a run could not define is left out."""
    return runs.set_index("seed")[key].dropna() if key in runs else pd.Series(dtype=float)
