"""How often a limit is confirmed, and how often wrongly, by the exported model's decisions on unseen rows."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.confirmation_runs import FEW_LABELS, SELECTION_LIMITS, flags, measure, plan, skip_repeated_work
from benchmarks.draws import EASY_LABEL, MORTGAGES, ONE_SCORE, RANDOM, THREE_COLUMNS
from benchmarks.public_tables import CENSUS
from benchmarks.results_page import Rows, add_update_option, publish
from trainables.limits.verdict import MET
from trainables.names import INVERSION

_SAMPLINGS = {RANDOM: "at random", "leaning": "by a loose rule", "cut-off": "by a strict cut-off"}
_HARD_TABLES = {
    THREE_COLUMNS: "Three columns, the group dropped",
    EASY_LABEL: "An easy label",
    MORTGAGES: "Mortgages, five columns",
    ONE_SCORE: "Mortgages, one score",
}
_FIGURES = ["Runs", '"Met"', '"Met" wrongly', "Truly broken", "Mean excess", "Balanced accuracy"]


def verdicts(runs: pd.DataFrame) -> Rows:
    yield ["Limit", "Labels", *_FIGURES]
    drawn = runs[runs["table"].isin(CENSUS) & (runs["sampling"] == RANDOM)]
    for (blind, labels, limit), some in drawn.groupby(["blind", "labels", "limit"], sort=False):
        yield [f"--blind {limit}" if blind else limit, f"{labels:,}", *_figures(some)]


def hard_cases(runs: pd.DataFrame) -> Rows:
    yield ["Table", *_FIGURES, "Inverted"]
    for (blind, table), some in runs[runs["table"].isin(_HARD_TABLES)].groupby(["blind", "table"], sort=False):
        inverted = (some["diagnosis"] == INVERSION).mean()
        yield [_HARD_TABLES[str(table)] + ", blind" * bool(blind), *_figures(some), f"{inverted:.0%}"]


def by_table_size(runs: pd.DataFrame) -> Rows:
    """The share that says "met", with the sensitive column kept and dropped."""
    limits = [flags(limit) for limit in SELECTION_LIMITS]
    yield ["Groups", "Rows", *(f"{limit}, {column}" for limit in limits for column in ("kept", "dropped"))]
    usual = runs[(runs["labels"] == FEW_LABELS) & ~runs["blind"]]
    for (groups, rows), some in usual.groupby(["groups", "rows"]):
        met = (some["verdict"] == MET).groupby([some["limit"], some["dropped"]]).mean()
        yield [groups, f"{rows:,}", *(f"{met[limit, dropped]:.0%}" for limit in limits for dropped in (False, True))]


def estimates(runs: pd.DataFrame) -> Rows:
    """In points. The error is the root of the mean square, and the bias is the estimate minus the truth."""
    yield ["Labels chosen", "Runs", "Warned", "Bias", "Error", "Error of the test rows", "Covered", "Each group's"]
    usual = runs["table"].isin(CENSUS) & ~runs["blind"] & runs["limit"].isin(map(flags, SELECTION_LIMITS))
    for sampling, some in runs[usual].groupby("sampling", sort=False):
        errors, of_test_rows = (100 * (some[figure] - some["accuracy"]) for figure in ("reported", "on_test_rows"))
        sizes = [f"{np.sqrt((each**2).mean()):.1f}" for each in (errors, of_test_rows)]
        covered = [f"{some['covered'].mean():.0%}", f"{some['covered_groups'].explode().mean():.0%}"]
        warned = f"{some['not_random'].mean():.0%}"
        yield [_SAMPLINGS[str(sampling)], len(some), warned, f"{errors.mean():+.1f}", *sizes, *covered]


def _figures(runs: pd.DataFrame) -> list[object]:
    broken = runs["excess"] > 0
    return [
        len(runs),
        f"{(runs['verdict'] == MET).mean():.0%}",
        f"{(runs['met_before_test'] & broken).mean():.1%}",
        f"{broken.mean():.0%}",
        f"{runs['excess'].clip(lower=0).mean():.4f}",
        f"{runs['accuracy'].mean():.3f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int, help="by default one for each core")
    parser.add_argument("--folder", type=Path, default=Path("confirmation-results"), help="holds every single run")
    add_update_option(parser)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    cases = chain.from_iterable(map(plan, range(arguments.first_seed, arguments.first_seed + arguments.seeds)))
    with ProcessPoolExecutor(arguments.workers, initializer=skip_repeated_work) as workers:
        measured = workers.map(partial(measure, folder=arguments.folder), cases)
        runs = pd.DataFrame(chain.from_iterable(measured)).sort_values(["blind", "labels"], kind="stable")
    publish("verdicts", verdicts(runs), arguments.update)
    publish("hard cases", hard_cases(runs), arguments.update)
    publish("by table size", by_table_size(runs), arguments.update)
    publish("estimates", estimates(runs), arguments.update)


if __name__ == "__main__":
    main()
