"""Default runs on drawn tables, each beside its truth. It uses only names that commit 0af7813 has too."""

import argparse
import json
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.census_draws import RANDOM, Draw, balanced_accuracy, true_excess
from benchmarks.public_tables import CENSUS
from opda_cli import FairSSLClassifier, load_model
from trainables.conclusions import pricing
from trainables.conclusions.finishing import finish
from trainables.config import RunConfig
from trainables.data.table import Array
from trainables.problem.prepared import prepare
from trainables.training.pack import Pack

Limit = dict[str, float]  # as the estimator's arguments
SELECTION_LIMITS: tuple[Limit, ...] = ({"max_dp": 0.05}, {"min_ratio": 0.8})
ERROR_LIMITS: tuple[Limit, ...] = ({"max_eo": 0.05}, {"max_fpr": 0.05})
LOOSE_ERROR_LIMITS: tuple[Limit, ...] = ({"max_eo": 0.1}, {"max_fpr": 0.1}, {"max_eo": 0.1, "max_fpr": 0.1})
FEW_LABELS, MANY_LABELS = 300, 3000


def plan(seeds: range) -> Iterator[tuple[Draw, tuple[Limit, ...]]]:
    """The three tables take turns."""
    tables = list(CENSUS)
    for seed in seeds:
        for turn, (rows, groups, dropped) in enumerate(product((5_000, 25_000), (2, 4), (False, True))):
            draw = Draw(tables[(seed + turn) % 3], rows, FEW_LABELS, groups, dropped, seed)
            yield draw, (*SELECTION_LIMITS, *ERROR_LIMITS, {"select": 0.1})
        for turn, groups in enumerate((2, 4)):
            draw = Draw(tables[(seed + turn) % 3], 25_000, MANY_LABELS, groups, bool((seed + turn) % 2), seed)
            yield draw, LOOSE_ERROR_LIMITS
        for sampling in ("leaning", "cut-off"):
            yield Draw(tables[seed % 3], 5_000, 1_000, 2, False, seed, sampling), ({"max_dp": 0.05}, {"max_eo": 0.1})


def blind_plan(seeds: range) -> Iterator[tuple[Draw, Limit]]:
    """Cases with enough rows that "met" is within reach, and so can be wrong."""
    tables = list(CENSUS)
    cases = [(5_000, 2, {"min_ratio": 0.8}), (25_000, 2, {"max_dp": 0.05}), (25_000, 4, {"min_ratio": 0.8})]
    for seed in seeds:
        for turn, (rows, groups, limit) in enumerate(cases):
            yield Draw(tables[(seed + turn) % 3], rows, FEW_LABELS, groups, True, seed), limit


def flags(limit: Limit) -> str:
    return " ".join(f"--{kind.replace('_', '-')} {value}" for kind, value in limit.items())


def runs_of(draw: Draw, limits: tuple[Limit, ...]) -> Iterator[dict[str, Any]]:
    """A limit plays no part in training, so one network serves them all."""
    configs = [_config(limit, draw.seed) for limit in limits]
    pack = Pack(prepare(draw.dataset(), configs[0]), configs[:1]).train()
    others, cells = draw.people()[1], None
    for limit, config in zip(limits, configs, strict=True):
        pack.members[0].config = config
        outcome = finish(pack, 0)
        model = _exported(outcome.files)
        if cells is None:
            cells = model.read_frame(others)[0]
        decisions = model.decide(cells, None).decisions[:, 0]
        figures = _beside_the_truth(outcome.result, limit, decisions, others)
        yield {**asdict(draw), "limit": flags(limit), "blind": False, **figures}


def blind_run(draw: Draw, limit: Limit) -> dict[str, Any]:
    """By the estimator, which has no test rows to take a wrong "met" away."""
    given, others = draw.given(), draw.people()[1]
    features = given.columns.drop(["label", "group"])
    model = FairSSLClassifier(blind=True, random_state=draw.seed).set_params(**limit)
    model.fit(given[features], given["label"], given["group"])
    result = {"limit": model.limit_, "estimate": model.estimate_, "warnings": []}
    figures = _beside_the_truth(result, limit, model.predict(others[features]), others)
    return {**asdict(draw), "limit": flags(limit), "blind": True, **figures}


def _config(limit: Limit, seed: int) -> RunConfig:
    (kind, value), *further = limit.items()
    controller = {"name": kind.replace("_", "-"), "select" if kind == "select" else "limit": value, **dict(further)}
    return RunConfig.from_flat({"seed": seed, "backbone": "blend", "controller": controller})


def _exported(files: Mapping[str, bytes]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content)
        return load_model(folder)


def _beside_the_truth(
    result: Mapping[str, Any], limit: Limit, decisions: Array, people: pd.DataFrame
) -> dict[str, Any]:
    labels = people["label"].to_numpy()
    figures = {
        "verdict": result["limit"]["verdict"],
        "excess": true_excess(limit, decisions, people),
        "accuracy": balanced_accuracy(decisions, labels),
        "not_random": any("not a random sample" in warning for warning in result["warnings"]),
    }
    if not (estimate := result.get("estimate")):
        return figures | {"reported": result["test"]["balanced_accuracy"]}
    covered_groups = []
    for group, figure in estimate["groups"].items():
        members = (people["group"] == group).to_numpy()
        covered_groups.append(_covers(figure, balanced_accuracy(decisions[members], labels[members])))
    return figures | {
        "reported": estimate["balanced_accuracy"]["value"],
        "interval": estimate["balanced_accuracy"]["interval"],
        "covered": _covers(estimate["balanced_accuracy"], figures["accuracy"]),
        "covered_groups": covered_groups,
        "unlike_share": (result.get("label_sample") or {}).get("unlike_share"),
    }


def _covers(figure: Mapping[str, Any], truth: float) -> bool:
    low, high = figure["interval"]
    return bool(low <= truth <= high)


def _skip_repeated_work() -> None:
    """No figure here reads the card's cost curve, and a draw's limits would all infer the same groups."""
    pricing.Pricer.cost_curve = lambda self: ()  # type: ignore[method-assign]
    if hasattr(pricing, "infer_groups"):
        pricing.infer_groups = lru_cache(1)(pricing.infer_groups)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps each draw's runs, so that a repeated command carries on")
    parser.add_argument("first_seed", type=int)
    parser.add_argument("seeds", type=int)
    parser.add_argument("--for-comparison", action="store_true", help="only the runs that the tables compare")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    _skip_repeated_work()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for draw, limits in plan(seeds):
        path = arguments.folder / f"{draw.name}.json"
        if path.exists() or (arguments.for_comparison and draw.labels == MANY_LABELS):
            continue
        if arguments.for_comparison:
            limits = limits[:3] if draw.sampling == RANDOM else limits[:1]
        path.write_text(json.dumps(list(runs_of(draw, limits))))
    for draw, limit in () if arguments.for_comparison else blind_plan(seeds):
        path = arguments.folder / f"{draw.name}-blind.json"
        if not path.exists():
            path.write_text(json.dumps([blind_run(draw, limit)]))


if __name__ == "__main__":
    main()
