"""How well is a limit on the selection-rate gap met, against Fairlearn? Prints Markdown tables."""

import argparse
import time
import warnings
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from fairlearn.metrics import demographic_parity_difference
from joblib import Parallel, delayed
from sklearn.metrics import balanced_accuracy_score, f1_score

from benchmarks.limit_rivals import METHODS, Rows
from trainables import markdown
from trainables.config import DataSettings
from trainables.data.builtin import DATASETS, load_dataset
from trainables.data.encoder import fit_encoder
from trainables.data.split import split_rows
from trainables.data.table import UNLABELLED, Array

LABELS = (200, 1000)
LIMITS = (0.02, 0.05)
_load = cache(load_dataset)


def case_rows(dataset: str, labels: int, seed: int, settings: DataSettings) -> tuple[Rows, Rows, Rows]:
    """Train, validation and test rows for the first label, with the largest group against all others."""
    table = _load(dataset)
    split = split_rows(table, settings, seed)
    encoder = fit_encoder(table, split.train, settings)
    groups = (table.group_codes == np.bincount(table.group_codes).argmax()).astype(int)
    frame = pd.DataFrame(table.cells, columns=[column.name for column in table.columns])
    frame = frame.astype({column.name: "category" for column in table.columns if column.kind == "category"})

    def part(rows: Array) -> Rows:
        return Rows(
            frame.iloc[rows],
            encoder.encode(table.cells[rows]).astype(float),
            groups[rows],
            table.targets[rows, 0].astype(int),
        )

    train = part(split.train)
    train.labels[np.random.default_rng(seed).permutation(len(split.train))[labels:]] = UNLABELLED
    return train, part(split.validation), part(split.test)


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
    results = pd.DataFrame(
        [row for case in Parallel(arguments.jobs)(delayed(run_case)(*case) for case in cases) for row in case]
    )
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
