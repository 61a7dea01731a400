"""How well is a limit on the selection-rate gap met, against Fairlearn? Prints Markdown tables."""

import argparse
import time
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from fairlearn.metrics import demographic_parity_difference
from joblib import Parallel, delayed
from sklearn.metrics import balanced_accuracy_score, f1_score

from benchmarks.limit_cases import case_rows
from benchmarks.limit_rivals import METHODS, Rows
from trainables.data.builtin import DATASETS
from trainables.data.settings import DataSettings
from trainables.data.table import Array
from trainables.files import markdown

LABELS = (200, 1000)
LIMITS = (0.02, 0.05)


def score(decisions: Array, rows: Rows, limit: float) -> dict[str, float]:
    gap = demographic_parity_difference(rows.labels, decisions.astype(int), sensitive_features=rows.groups)
    return {
        "gap": gap,
        "excess": max(gap - limit, 0),
        "balanced accuracy": balanced_accuracy_score(rows.labels, decisions),
        "F1": f1_score(rows.labels, decisions),
    }


def run_case(dataset: str, labels: int, limit: float, seed: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    train, _, test = case_rows(dataset, labels, seed, DataSettings())
    results = []
    for name, method in METHODS.items():
        started = time.process_time()
        predictor = method(train, limit, seed)
        seconds = time.process_time() - started
        case = {"dataset": dataset, "labels": labels, "limit": limit, "seed": seed, "method": name}
        results.append({**case, **score(predictor(test), test, limit), "fit seconds": seconds})
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--csv", type=Path, help="also write every single result here")
    arguments = parser.parse_args()
    cases = product(DATASETS, LABELS, LIMITS, range(arguments.seeds))
    done = Parallel(arguments.jobs, verbose=10)(delayed(run_case)(*case) for case in cases)
    results = pd.DataFrame([row for case in done for row in case])
    if arguments.csv:
        results.to_csv(arguments.csv, index=False)

    measures = ["gap", "excess", "balanced accuracy", "F1", "fit seconds"]
    means = results.groupby("method", sort=False)[measures].mean()
    print(
        markdown.table(
            ["Method", *measures],
            [[name, *(f"{value:.4f}" for value in row[:-1]), f"{row[-1]:.2f}"] for name, *row in means.itertuples()],
        )
    )
    cells = results.groupby(["dataset", "labels", "limit", "method"], sort=False)[measures].mean()
    text = cells.apply(lambda row: f"{row['gap']:.3f} / {row['balanced accuracy']:.3f}", axis=1).unstack(sort=False)
    print("\nGap / balanced accuracy in each case:\n")
    print(
        markdown.table(
            ["Dataset", "Labels", "Limit", *text.columns], [[*case, *row] for case, *row in text.itertuples()]
        )
    )


if __name__ == "__main__":
    main()
