"""Accuracy under a limit on the selection-rate gap, with prices, blind and as a scorecard, beside other tools."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import balanced_accuracy_score
from threadpoolctl import threadpool_limits

from benchmarks import blind_rivals, card_rivals, limit_tables
from benchmarks.limit_cases import (
    CARD,
    LABELS,
    MORTGAGES,
    NETWORK,
    OURS,
    OURS_BLIND,
    TABLES,
    UNDER_THE_LIMIT,
    case_rows,
)
from benchmarks.limit_rivals import LEARNERS, THRESHOLD_RIVALS, Case, exponentiated_gradient
from benchmarks.results_page import add_update_option, publish
from opda_cli import FairSSLClassifier
from trainables.data.table import Array

MAX_DP = 0.05
_SEEDS_REFITTED = 2


@dataclass(frozen=True)
class Answer:
    decisions: Array
    verdict: str | None = None
    chosen: str | None = None  # the candidate, after a blind search
    again: Callable[[], Array] | None = None  # the decisions with another seed


Methods = Iterator[tuple[str, Callable[[], Answer]]]


@dataclass(frozen=True)
class Party:
    """Methods that run on the same cases."""

    name: str
    methods: Callable[[Case], Methods]
    most_seeds: int  # the slow ones get fewer
    labels: tuple[str, ...] = LABELS[:2]
    dropped: tuple[bool, ...] = (True,)
    tables: tuple[str, ...] = TABLES


def _ours(blind: bool, case: Case) -> Methods:
    def answer() -> Answer:
        model = FairSSLClassifier(max_dp=MAX_DP, blind=blind, random_state=case.seed)
        model.fit(case.train.frame, case.train.labels, case.train.groups)
        chosen = next((each["name"] for each in getattr(model, "alternatives_", ()) if each["chosen"]), None)
        return Answer(model.predict(case.test.frame), model.limit_["verdict"], chosen)

    yield OURS_BLIND if blind else OURS, answer


def _with_and_without_limit(name: str, options: dict[str, Any], case: Case) -> Methods:
    """The network has no penalty without a limit. Another seed is tried on the first few cases."""
    if options.get("scorecard") and "debt_to_income" in case.train.frame:
        options = options | {"rising": ["income", "property_value"], "falling": ["debt_to_income", "loan_to_value"]}

    def fitted(max_dp: float | None, seed: int) -> FairSSLClassifier:
        model = FairSSLClassifier(None if max_dp else "base", max_dp=max_dp, random_state=seed, **options)
        return model.fit(case.train.frame, case.train.labels, case.train.groups)

    def answer(max_dp: float | None) -> Answer:
        def again() -> Array:
            return fitted(max_dp, case.seed + 1000).predict(case.test.frame)

        model = fitted(max_dp, case.seed)
        verdict = model.limit_["verdict"] if max_dp else None
        is_refitted = case.seed % 100 < _SEEDS_REFITTED
        return Answer(model.predict(case.test.frame), verdict, again=again if is_refitted else None)

    yield name, partial(answer, None)
    yield name + UNDER_THE_LIMIT, partial(answer, MAX_DP)


def _card_rivals(case: Case) -> Methods:
    for name, rival in card_rivals.RIVALS.items():
        yield name, partial(_answer, rival, case)


def _rivals(rivals: dict[str, Callable[..., Array]], case: Case) -> Methods:
    for (name, rival), learner, aimed in product(rivals.items(), LEARNERS, (False, True)):
        method = f"{name}, {learner}, {'our aim' if aimed else 'the limit'}"
        yield method, partial(_answer, rival, case, learner, MAX_DP, aimed)


def _dropping(case: Case) -> Methods:
    for learner in LEARNERS:
        yield f"Dropping the column, {learner}", partial(_answer, blind_rivals.dropping, case, learner)


def _answer(rival: Callable[..., Array], *arguments: object) -> Answer:
    return Answer(rival(*arguments))


_ON_THE_POOL = {"ExponentiatedGradient on the pool": blind_rivals.exponentiated_gradient_on_the_pool}
_GRADIENT = partial(_rivals, {"ExponentiatedGradient": exponentiated_gradient})
_WITH_MORTGAGES = (*TABLES, MORTGAGES)
SECTIONS = {
    "prices": (
        Party("prices", partial(_ours, False), 2, LABELS, (False, True)),
        Party("thresholds", partial(_rivals, THRESHOLD_RIVALS), 2, LABELS, (False, True)),
        Party("gradient", _GRADIENT, 1, dropped=(False, True)),
    ),
    "blind": (
        Party("blind", partial(_ours, True), 3),
        Party("prices", partial(_ours, False), 3),
        Party("gradient on the pool", partial(_rivals, _ON_THE_POOL), 1),
        Party("grid", partial(_rivals, {"GridSearch": blind_rivals.grid_search}), 1),
        Party("gradient", _GRADIENT, 1),
        Party("dropping", _dropping, 1),
    ),
    "scorecard": (
        Party("card", partial(_with_and_without_limit, CARD, {"scorecard": True}), 10, tables=_WITH_MORTGAGES),
        Party("network", partial(_with_and_without_limit, NETWORK, {"blind": True}), 4, tables=_WITH_MORTGAGES),
        Party("card rivals", _card_rivals, 4, tables=_WITH_MORTGAGES),
    ),
}


def run_case(folder: Path, party: Party, seed: int, table: str, labels: str, dropped: bool) -> pd.DataFrame:
    """Each case is kept in the folder, so a repeated command carries on."""
    path = folder / f"{table}-{labels}-{'dropped' if dropped else 'kept'}-{seed}-{party.name}.csv"
    if not path.exists():
        warnings.simplefilter("ignore")
        train, test = case_rows(table, None if labels == "all" else int(labels), dropped, seed)
        about = {"table": table, "labels": labels, "dropped": dropped, "seed": seed, "test rows": len(test.labels)}
        case = Case(train, test, dropped, seed)
        with threadpool_limits(1):
            results = [about | {"method": method} | _measure(case, answer) for method, answer in party.methods(case)]
        pd.DataFrame(results).to_csv(path, index=False)
    return pd.read_csv(path, dtype={"labels": str})


def _measure(case: Case, method: Callable[[], Answer]) -> dict[str, object]:
    started = time.process_time()
    answer = method()
    seconds = time.process_time() - started
    rates = pd.Series(answer.decisions.astype(float)).groupby(case.test.groups).mean()
    return {
        "accuracy": balanced_accuracy_score(case.test.labels, answer.decisions),
        "excess": max(np.ptp(rates) - MAX_DP, 0),
        "constant": np.ptp(answer.decisions.astype(float)) == 0,
        "verdict": answer.verdict,
        "chosen": answer.chosen,
        "seconds": seconds,
        "flipped": np.mean(answer.again() != answer.decisions) if answer.again else None,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=SECTIONS, nargs="?", default="prices")
    parser.add_argument("--seeds", type=int, default=10, help="at most")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--folder", type=Path, default=Path("limit-results"), help="holds every single result")
    add_update_option(parser)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    jobs = []
    for party in SECTIONS[arguments.section]:
        cases = product(range(min(arguments.seeds, party.most_seeds)), party.tables, party.labels, party.dropped)
        jobs += [delayed(run_case)(arguments.folder, party, *case) for case in cases]
    results = pd.concat(Parallel(arguments.jobs, verbose=5)(jobs), ignore_index=True)
    if arguments.section == "prices":
        publish("leads", limit_tables.leads(results), arguments.update)
    elif arguments.section == "scorecard":
        publish("scorecards", limit_tables.scorecards(results), arguments.update)
    else:
        publish("blind leads", limit_tables.blind_leads(results), arguments.update)
        publish("blind searches", limit_tables.blind_searches(results), arguments.update)


if __name__ == "__main__":
    main()
