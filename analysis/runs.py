"""Tracked runs as one data frame, labelled so that only true repeats are ever averaged.

A `context` is a dataset with its content, method version and shared settings. A `family` is a penalty and a network.
A `method` is a controller with its constants, in a family. Runs with the same context, backbone and method differ in
their seed alone.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import pandas as pd

from analysis.failures import closed_gate_notes, diagnosed, stored_flags, with_spoilt
from analysis.report import Row
from analysis.settings import (
    FAMILY_SECTIONS,
    WARMUP,
    Origin,
    all_settings,
    described,
    full_key,
    spelling,
    without_spelt_out_defaults,
)
from trainables import names
from trainables.config import RunConfig
from trainables.controllers import BUILT_IN
from trainables.data.builtin import CAVEATS
from trainables.errors import InputError, listing, unknown_name
from trainables.tracked import RunSource, TrackedRun

CELL = ["context", "backbone", "method"]


@dataclass(frozen=True)
class Study:
    source: RunSource
    runs: pd.DataFrame  # finished and failed runs, in a fixed order
    notes: list[str] = field(default_factory=list)

    @cached_property
    def finished(self) -> pd.DataFrame:
        return self.runs[~self.runs["failed"]]

    def history(self, run_ids: Sequence[str], signal: str) -> pd.DataFrame:
        """A row for each epoch, and a column for each run."""
        histories = self.source.histories(run_ids, names.SIGNAL + signal)
        return pd.DataFrame(histories, columns=list(run_ids), dtype=float).sort_index()

    def across(self, key: str) -> pd.DataFrame:
        """The finished runs, labelled as if this setting were the same for all. Its value is in the column `value`."""
        runs = self.finished.copy()
        runs["value"] = pd.Series([settings.get(key) for settings in settings_of(runs)], runs.index, dtype=object)
        if (source := key.removesuffix(".name") + "_source") in runs:  # each edit of a plug-in is a value of its own
            edited = runs.groupby("value")[source].transform("nunique") > 1
            runs["value"] += ("#" + runs[source].str[:6]).where(edited, "")
        return _label(runs, ignored=key) if len(runs) else runs


def load_study(
    source: RunSource,
    datasets: Sequence[str] = (),
    run_ids: Sequence[str] | None = None,
    where: Sequence[tuple[str, str]] = (),
) -> Study | None:
    """The runs on these datasets, of these ids and with these settings; by default all. None if no run has ended."""
    rows, left_out = _ended(source.runs(run_ids))
    if not rows:
        return None
    # A run can be trained again, on purpose or on another machine. The newest finished copy counts.
    runs = pd.DataFrame(rows[::-1]).sort_values("failed", kind="stable").drop_duplicates("identity")
    runs = runs.drop_duplicates(["summary", "fingerprint", "seed"])  # so does one with a default spelt out
    for name in set(datasets) - set(runs["dataset"]):
        raise InputError(
            f"{unknown_name('tracked dataset', name, runs['dataset'])} Or train it: opda sweep lambda --dataset NAME"
        )
    if datasets:
        runs = runs[runs["dataset"].isin(datasets)]
    runs = with_spoilt(diagnosed(_label(_narrowed(runs, where)), source))
    notes = [
        f"{first.context}: {first.source}, {first.rows:,} rows. {CAVEATS.get(first.dataset, '')}".strip()
        for first in runs[["context", "dataset", "source", "rows"]].drop_duplicates("context").itertuples()
    ]
    left_out["failed"] = int(runs["failed"].sum())
    notes += [f"Runs left out of the averages as {why}: {count:,}." for why, count in left_out.items() if count]
    return Study(source, runs, notes + closed_gate_notes(runs))


def _ended(tracked: Iterable[TrackedRun]) -> tuple[list[Row], dict[str, int]]:
    """A row for each run that has ended, and how many others there are, by the reason."""
    rows = []
    unfinished = set()
    left_out = dict.fromkeys(["unfinished", "stopped early", "failed", "from a newer opda", "damaged"], 0)
    for run in tracked:
        if names.TAG_IDENTITY not in run.tags:
            continue  # a sweep's parent, or someone else's run
        try:
            if run.status == "KILLED" and names.TAG_STOPPED in run.tags:
                left_out["stopped early"] += 1
            elif run.status not in ("FINISHED", "FAILED"):
                unfinished.add(run.tags[names.TAG_IDENTITY])
            elif int(run.tags[names.TAG_FORMAT]) > names.TRACKING_FORMAT:
                left_out["from a newer opda"] += 1
            else:
                rows.append(_row(run))
        except (LookupError, ValueError, TypeError):
            left_out["damaged"] += 1
    left_out["unfinished"] = len(unfinished - {row["identity"] for row in rows})
    return rows, left_out


def _row(run: TrackedRun) -> Row:
    tags, metrics = run.tags, run.metrics
    is_summarised = names.TAG_SUMMARY in tags
    stored = json.loads(tags[names.TAG_SUMMARY if is_summarised else names.TAG_CONFIG])
    origin = Origin(int(tags[names.TAG_METHOD]), stored["dataset"], tags[names.TAG_SOURCE], int(tags[names.TAG_ROWS]))
    return {
        **metrics,
        **origin._asdict(),
        "summary": _summary(json.dumps(stored | {"seed": 0}), is_summarised, origin),
        "config": tags[names.TAG_CONFIG],
        "run_id": run.run_id,
        "identity": tags[names.TAG_IDENTITY],
        "seed": stored["seed"],
        "fingerprint": tags[names.TAG_FINGERPRINT],
        "versions": tags.get(names.TAG_VERSIONS, "{}"),
        "blocks": tags[names.TAG_BLOCKS],
        "failed": run.status == "FAILED",
        "diagnosis": tags.get(names.TAG_DIAGNOSIS, "failed"),
        **stored_flags(metrics),
        "flattened_groups": json.loads(tags.get(names.TAG_FLATTENED, "[]")),
    }


@lru_cache(maxsize=4096)
def _summary(stored: str, is_summarised: bool, origin: Origin) -> str:
    """As text that true repeats share. The first version's runs have only a configuration, but no plug-ins either."""
    summary = json.loads(stored) if is_summarised else RunConfig.from_flat(json.loads(stored), version=1).summary()
    text = json.dumps(without_spelt_out_defaults(summary, origin))
    described(text)  # a damaged one is to fail here, where that is counted
    return text


def settings_of(runs: pd.DataFrame) -> list[dict[str, Any]]:
    """Every setting of each run, by its dotted key. One configuration is read for all its seeds."""
    configs = dict(zip(runs["summary"].tolist(), runs["config"].tolist(), strict=True))
    columns = (runs[name].tolist() for name in ("summary", "seed", *Origin._fields))
    return [
        all_settings(configs[summary], Origin(*origin)) | {"seed": seed}
        for summary, seed, *origin in zip(*columns, strict=True)
    ]


def _narrowed(runs: pd.DataFrame, where: Sequence[tuple[str, str]]) -> pd.DataFrame:
    """A run must have one of the values given for each setting, unless it has no such setting."""
    if not where:
        return runs
    settings = settings_of(runs)
    known = set().union(*settings)
    wanted: dict[str, set[str]] = {}
    for name, value in where:
        wanted.setdefault(full_key(name, known), set()).add(spelling(value))
    keep = pd.Series(True, runs.index)
    for key, values in wanted.items():
        found = pd.Series([spelling(each[key]) if key in each else None for each in settings], runs.index)
        if missing := values - set(found[keep]):
            others = listing(sorted(set(found[keep].dropna())), 20) or "none"
            raise InputError(f"No run that is left has {key}={min(missing)}. Their values are: {others}.")
        keep &= found.isin(values) | found.isna()
    return runs[keep]


def _label(runs: pd.DataFrame, ignored: str = "") -> pd.DataFrame:
    """Names each run's context and method by all that tells it from the others, and sorts the runs."""
    labels = pd.DataFrame([described(summary, ignored) for summary in runs["summary"].tolist()], runs.index)
    labels = labels.join(runs[["dataset", "fingerprint", "version", "seed"]])
    _name_contexts(labels)
    # Each edit of a plug-in is a method of its own, and is named by its source's hash.
    _name_edits(labels, "controller", "method")
    _name_edits(labels, "backbone", "backbone")
    if ignored != WARMUP:
        _name_warmups(labels)
    labels["variant"] = labels["method"]
    labels["method"] += (" " + labels["family"]).where(labels["family"] != "", "")
    order = labels["controller"].map({name: at for at, name in enumerate(BUILT_IN)}).fillna(len(BUILT_IN))
    labelled = pd.concat([runs.drop(columns=labels.columns, errors="ignore"), labels], axis=1).assign(order=order)
    keys = ["context", "backbone", "family", "order", "controller", "tuned", "headline_value", "method", "seed"]
    # Reports cut this frame hundreds of times. As objects, all its text is one block, which is cut at once.
    as_objects = dict.fromkeys(labelled.select_dtypes("str"), object)
    return labelled.astype(as_objects).sort_values(keys, ignore_index=True).copy()


def _name_contexts(runs: pd.DataFrame) -> None:
    """A dataset's content and the method's version are named only where they vary.

    A family is named in the context if all its runs share it, and else in each method.
    """
    varies = runs.groupby("dataset")[["fingerprint", "version"]].transform("nunique") > 1
    content = ("data " + runs["fingerprint"].str[:8]).where(varies["fingerprint"], "")
    version = ("method v" + runs["version"].astype(str)).where(varies["version"], "")
    runs["context"] = _joined(runs["dataset"], runs["shared"], content, version)
    for kind in FAMILY_SECTIONS:
        _name_edits(runs, kind, kind)
    family = (runs["penalty"] + " " + runs["network"]).str.strip()
    is_mixed = family.groupby(runs["context"]).transform("nunique") > 1
    runs["family"] = family.where(is_mixed, "")
    details = _joined(runs["shared"], family.mask(is_mixed, ""), content, version)
    runs["context"] = runs["dataset"] + (" (" + details + ")").where(details != "", "")


def _joined(*columns: pd.Series) -> pd.Series:
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return pd.Series([", ".join(filter(None, parts)) for parts in rows], columns[0].index, dtype=str)


def _name_edits(runs: pd.DataFrame, kind: str, column: str) -> None:
    edited = runs.groupby(["context", kind])[f"{kind}_source"].transform("nunique") > 1
    runs[column] += (" #" + runs[f"{kind}_source"].str[:6]).where(edited, "")


def _name_warmups(runs: pd.DataFrame) -> None:
    """The sensitivity sweep varies the warm-up. So, like a controller's constant, an unusual one names a method."""
    unusual = runs["warmup"] != runs.groupby("context")["warmup"].transform(_usual_warmup)
    runs["method"] += (" warmup_epochs=" + runs["warmup"].astype(str)).where(unusual, "")
    runs["changes"] += unusual
    runs["tuned"] |= unusual


def _usual_warmup(warmups: pd.Series) -> int:
    default = RunConfig().training.warmup_epochs
    return int(min(warmups.mode(), key=lambda epochs: abs(epochs - default)))


def metric(runs: pd.DataFrame, key: str) -> pd.Series:
    """By seed. A metric that a run could not define is left out."""
    if key not in runs:
        return pd.Series(dtype=float)
    values = runs[key].to_numpy()
    is_defined = pd.notna(values)
    return pd.Series(values[is_defined], runs["seed"].to_numpy()[is_defined])
