"""Default runs on drawn tables, each beside the truth about the model that it exports."""

import json
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.draws import EASY_LABEL, MORTGAGES, ONE_SCORE, THREE_COLUMNS, Draw, balanced_accuracy, true_excess
from benchmarks.public_tables import CENSUS
from opda_cli import load_model
from trainables.candidates import candidates
from trainables.conclusions import pricing
from trainables.conclusions.finishing import finish_all
from trainables.config import RunConfig, limit_settings
from trainables.data.table import Array
from trainables.limits.kinds import choose_limit
from trainables.limits.verdict import MET
from trainables.problem.prepared import prepare
from trainables.results.outcome import Outcome
from trainables.training.pack import Pack

Limit = dict[str, float]  # as the estimator's arguments
SELECTION_LIMITS: tuple[Limit, ...] = ({"max_dp": 0.05}, {"min_ratio": 0.8})
ERROR_LIMITS: tuple[Limit, ...] = ({"max_eo": 0.05}, {"max_fpr": 0.05})
LOOSE_ERROR_LIMITS: tuple[Limit, ...] = ({"max_eo": 0.1}, {"max_fpr": 0.1}, {"max_eo": 0.1, "max_fpr": 0.1})
FEW_LABELS, MANY_LABELS = 300, 3000


@dataclass(frozen=True)
class Case:
    draw: Draw
    limits: tuple[Limit, ...]
    blind: bool = False


def plan(seed: int) -> Iterator[Case]:
    """The three census tables take turns."""
    tables = list(CENSUS)
    for turn, (rows, groups, dropped) in enumerate(product((5_000, 25_000), (2, 4), (False, True))):
        draw = Draw(tables[(seed + turn) % 3], rows, FEW_LABELS, groups, dropped, seed)
        yield Case(draw, (*SELECTION_LIMITS, *ERROR_LIMITS, {"select": 0.1}, _with_quota(0.2)))
    for turn, groups in enumerate((2, 4)):
        draw = Draw(tables[(seed + turn) % 3], 25_000, MANY_LABELS, groups, bool((seed + turn) % 2), seed)
        yield Case(draw, LOOSE_ERROR_LIMITS)
    for sampling in ("leaning", "cut-off"):
        yield Case(Draw(tables[seed % 3], 5_000, 1_000, 2, False, seed, sampling), ({"max_dp": 0.05},))
    # With enough rows that "met" is within reach, and so can be wrong.
    blind = [(5_000, 2, {"min_ratio": 0.8}), (25_000, 2, {"max_dp": 0.05}), (25_000, 4, {"min_ratio": 0.8})]
    for turn, (rows, groups, limit) in enumerate(blind):
        yield Case(Draw(tables[(seed + turn) % 3], rows, FEW_LABELS, groups, True, seed), (limit,), blind=True)
    yield from _hard_cases(seed)


def _hard_cases(seed: int) -> Iterator[Case]:
    for groups in (2, 4):
        yield Case(Draw(THREE_COLUMNS, 20_000, 500, groups, True, seed), (*SELECTION_LIMITS, _with_quota(0.2)))
        yield Case(Draw(EASY_LABEL, 20_000, 2000, groups, False, seed), (*SELECTION_LIMITS, _with_quota(0.1)))
    for table in (MORTGAGES, ONE_SCORE):
        draw = Draw(table, 30_000, MANY_LABELS, 4, True, seed)
        yield Case(draw, (*SELECTION_LIMITS, _with_quota(0.7)))
        yield Case(draw, (_with_quota(0.7),), blind=True)


def _with_quota(share: float) -> Limit:
    return {"min_ratio": 0.8, "select": share}


def flags(limit: Limit) -> str:
    return " ".join(f"--{kind.replace('_', '-')} {value}" for kind, value in limit.items())


def measure(case: Case, folder: Path) -> list[dict[str, Any]]:
    """The folder keeps each case's runs, so that a repeated command carries on."""
    path = folder / f"{case.draw.name}{'-blind' * case.blind}.json"
    if not path.exists():
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            path.write_text(json.dumps(list(_runs_of(case))))
    runs: list[dict[str, Any]] = json.loads(path.read_text())
    return runs


def _runs_of(case: Case) -> Iterator[dict[str, Any]]:
    others, cells = case.draw.people()[1], None
    for limit, outcome in zip(case.limits, _outcomes(case), strict=True):
        model = exported(outcome.files)
        if cells is None:
            cells = model.read_frame(others)[0]
        figures = _beside_the_truth(outcome.result, limit, model.decide(cells, None).decisions[:, 0], others)
        yield {**asdict(case.draw), "limit": flags(limit), "blind": case.blind, **figures}


def _outcomes(case: Case) -> Iterator[Outcome]:
    """Prices play no part in training, so one network serves all of a case's limits."""
    configs = [config_of(case, limit) for limit in case.limits]
    pack = Pack(prepare(case.draw.dataset(), configs[0]), candidates(configs[0])).train()
    for config in configs:
        pack.members[0].config = config
        outcomes = finish_all(pack)
        yield next((each for each in outcomes if each.result.choice), outcomes[0])


def config_of(case: Case, limit: Limit) -> RunConfig:
    values = {"seed": case.draw.seed, "backbone": "blend", "decision.blind": case.blind, "training.epochs": 100}
    return RunConfig.from_flat(values | limit_settings(choose_limit(**limit), None, False, None))


def exported(files: Mapping[str, bytes]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content)
        return load_model(folder)


def _beside_the_truth(
    result: Mapping[str, Any], limit: Limit, decisions: Array, people: pd.DataFrame
) -> dict[str, Any]:
    labels, estimate = people["label"].to_numpy(), result["estimate"]
    accuracy = balanced_accuracy(decisions, labels)
    covered_groups = []
    for group, figure in estimate["groups"].items():
        members = (people["group"] == group).to_numpy()
        covered_groups.append(_covers(figure, balanced_accuracy(decisions[members], labels[members])))
    return {
        "verdict": result["limit"]["overall"],
        # The estimator has no test rows to take a wrong "met" away.
        "met_before_test": all(part.evidence.verdict == MET for part in result["limit"].parts),
        "diagnosis": result["diagnosis"],
        "excess": true_excess(limit, decisions, people),
        "accuracy": accuracy,
        "not_random": any("not a random sample" in warning for warning in result["warnings"]),
        "reported": estimate["balanced_accuracy"]["value"],
        "on_test_rows": result["test"].get("balanced_accuracy"),
        "covered": _covers(estimate["balanced_accuracy"], accuracy),
        "covered_groups": covered_groups,
    }


def _covers(figure: Mapping[str, Any], truth: float) -> bool:
    low, high = figure["interval"]
    return bool(low <= truth <= high)


def skip_repeated_work() -> None:
    """No figure here reads the card's cost curve, and a case's limits would all infer the same groups."""
    pricing.Pricer.cost_curve = lambda self: ()  # type: ignore[method-assign]
    pricing.infer_groups = lru_cache(1)(pricing.infer_groups)
