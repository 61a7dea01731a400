"""Accuracy under a limit, beside Fairlearn, OxonFair and thresholds set on the pool. Prints Markdown tables."""

import argparse
import time
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import balanced_accuracy_score
from threadpoolctl import threadpool_limits

from analysis.statistics import paired
from benchmarks.limit_cases import TABLES, Rows, case_rows
from benchmarks.limit_rivals import LEARNERS, RIVALS, Case
from opda_cli import FairSSLClassifier
from trainables.data.table import Array
from trainables.files import markdown

LABELS = ("200", "1000", "all")
LIMITS = {"max_dp": 0.05, "min_ratio": 0.8, "max_eo": 0.05, "select": 0.1}
_LARGE = 5_000  # test rows, on which an excess says more than sampling does
_SLOW = "ExponentiatedGradient"  # it takes longer than all the others together, so it runs on fewer cases
_KEPT = 0.01  # a rival keeps the limit if its mean excess is under this
_CASE = ["table", "dropped", "seed"]


def excess(kind: str, decisions: Array, rows: Rows) -> float:
    counted = rows.labels == 1 if kind == "max_eo" else slice(None)
    rates = pd.Series(decisions[counted].astype(float)).groupby(rows.groups[counted]).mean()
    if kind == "min_ratio":
        return max(LIMITS[kind] - rates.min() / rates.max(), 0) if rates.max() else 0
    return float(max((decisions.mean() if kind == "select" else np.ptp(rates)) - LIMITS[kind], 0))


def _methods(case: Case, party: str) -> Iterator[tuple[str, str, Any]]:
    def fitted(kind: str) -> Array:
        model = FairSSLClassifier(random_state=case.seed).set_params(**{kind: LIMITS[kind]})
        return np.asarray(model.fit(case.train.frame, case.train.labels, case.train.groups).predict(case.test.frame))

    for kind in (LIMITS if len(case.test.labels) >= _LARGE else ["max_dp"]) if party == "opda" else ():
        yield "opda", kind, lambda kind=kind: fitted(kind)
    rivals = {name: rival for name, rival in RIVALS.items() if party == ("slow" if name == _SLOW else "rivals")}
    for (name, rival), learner, aimed in product(rivals.items(), LEARNERS, (False, True)):
        method = f"{name}, {learner}, {'our aim' if aimed else 'the limit'}"
        yield method, "max_dp", lambda rival=rival, given=(learner, LIMITS["max_dp"], aimed): rival(case, *given)


def run_case(folder: Path, seed: int, table: str, labels: str, dropped: bool, party: str) -> pd.DataFrame:
    """Each case is kept in the folder, so a repeated command carries on."""
    path = folder / f"{table}-{labels}-{'dropped' if dropped else 'kept'}-{seed}-{party}.csv"
    if not path.exists():
        warnings.simplefilter("ignore")
        train, test = case_rows(table, None if labels == "all" else int(labels), dropped, seed)
        about = {"table": table, "labels": labels, "dropped": dropped, "seed": seed, "test rows": len(test.labels)}
        results = []
        with threadpool_limits(1):
            for method, kind, decide in _methods(Case(train, test, dropped, seed), party):
                started, decisions = time.process_time(), decide()
                figures = {
                    "accuracy": balanced_accuracy_score(test.labels, decisions),
                    "excess": excess(kind, decisions, test),
                }
                figures |= {"constant": decisions.min() == decisions.max(), "seconds": time.process_time() - started}
                results.append({**about, "method": method, "kind": kind, **figures})
        pd.DataFrame(results).to_csv(path, index=False)
    return pd.read_csv(path, dtype={"labels": str})


def tables(results: pd.DataFrame) -> list[str]:
    compared, large = results[results["kind"] == "max_dp"], results[results["test rows"] >= _LARGE]
    accuracy = compared.pivot_table("accuracy", ["labels", *_CASE], "method", sort=False)
    excesses = large[large["kind"] == "max_dp"].groupby("method")["excess"].mean()
    constant = compared.groupby("method")["constant"].sum()
    every = [
        [
            method,
            *(f"{accuracy.loc[labels, method].mean():.3f}".replace("nan", "not run") for labels in LABELS),
            f"{excesses[method]:.4f}",
            constant[method],
        ]
        for method in accuracy
    ]
    lead = []
    for dropped, labels in product((False, True), LABELS):
        cases = accuracy.xs((labels, dropped), level=["labels", "dropped"]).dropna(axis=1, how="all")
        over = large[(large["kind"] == "max_dp") & (large["dropped"] == dropped)].groupby("method")["excess"].mean()
        behind = cases.drop(columns="opda").sub(cases["opda"], axis=0).mean()
        row: list[object] = ["dropped" if dropped else "kept", labels]
        for best in (behind.idxmax(), behind[over[behind.index] < _KEPT].idxmax()):
            row += [f"{best} ({over[best]:.3f})", paired(100 * cases["opda"], 100 * cases[best])]
        lead.append(row)
    ours = large[large["method"] == "opda"]
    kinds = ours.pivot_table("excess", "kind", "labels", sort=False).assign(mean=ours.groupby("kind")["excess"].mean())
    return [
        markdown.table(
            [
                "Sensitive column",
                "Labels",
                "Best rival (its excess)",
                "Our lead",
                "Best that keeps the limit",
                "Our lead",
            ],
            lead,
        ),
        markdown.table(
            ["Limit", *(f"Excess, {labels} labels" for labels in LABELS), "Mean"],
            [
                [f"--{kind.replace('_', '-')} {LIMITS[kind]}", *(f"{value:.4f}" for value in row)]
                for kind, *row in kinds.itertuples()
            ],
        ),
        markdown.table(["Method", *(f"{labels} labels" for labels in LABELS), "Excess", "Constant models"], every),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--folder", type=Path, default=Path("limit-results"), help="holds every single result")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    seeds = range(arguments.seeds)
    parties = {"opda": (seeds, LABELS), "rivals": (seeds, LABELS), "slow": (range(1), LABELS[:2])}
    cases = [
        (*case, party)
        for party, (some, labels) in parties.items()
        for case in product(some, TABLES, labels, (False, True))
    ]
    done = Parallel(arguments.jobs, verbose=5)(delayed(run_case)(arguments.folder, *case) for case in cases)
    print("\n\n".join(tables(pd.concat(done))))


if __name__ == "__main__":
    main()
