"""How often a limit is confirmed, and how often wrongly, by the truth on census rows that the run never saw."""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.statistics import paired
from benchmarks.census_draws import RANDOM
from benchmarks.confirmation_runs import FEW_LABELS, SELECTION_LIMITS, flags
from benchmarks.measure import ROOT
from benchmarks.release import copy_code
from benchmarks.results_page import Rows, add_update_option, publish
from trainables.limits.verdict import MET

_EARLIER = "0af7813"
_RUN = ["table", "rows", "labels", "groups", "dropped", "seed", "sampling", "limit"]
_SAMPLINGS = {RANDOM: "at random", "leaning": "by a loose rule", "cut-off": "by a strict cut-off"}


def verdicts(runs: pd.DataFrame) -> Rows:
    yield ["Limit", "Labels", "Runs", '"Met"', '"Met" wrongly', "Truly broken", "Mean excess"]
    drawn = runs[runs["sampling"] == RANDOM]
    for (blind, labels, limit), some in drawn.groupby(["blind", "labels", "limit"], sort=False):
        met, broken = some["verdict"] == MET, some["excess"] > 0
        shares = [f"{met.mean():.0%}", f"{(met & broken).mean():.1%}", f"{broken.mean():.0%}"]
        excess = f"{some['excess'].clip(lower=0).mean():.4f}"
        yield [f"--blind {limit}" if blind else limit, f"{labels:,}", len(some), *shares, excess]


def by_table_size(runs: pd.DataFrame) -> Rows:
    """The share that says "met", with the sensitive column kept and dropped."""
    limits = [flags(limit) for limit in SELECTION_LIMITS]
    yield ["Groups", "Rows", *(f"{limit}, {column}" for limit in limits for column in ("kept", "dropped"))]
    for (groups, rows), some in _usual(runs).groupby(["groups", "rows"]):
        met = (some["verdict"] == MET).groupby([some["limit"], some["dropped"]]).mean()
        yield [groups, f"{rows:,}", *(f"{met[limit, dropped]:.0%}" for limit in limits for dropped in (False, True))]


def true_accuracy(runs: pd.DataFrame, earlier: pd.DataFrame) -> Rows:
    yield ["Limit", "True balanced accuracy", f"Points above {_EARLIER}", 'Its "met"', "Its mean excess"]
    both = _usual(runs).merge(earlier, on=_RUN, suffixes=("", " earlier"))
    for limit, some in both.groupby("limit", sort=False):
        lead = paired(100 * some["accuracy"], 100 * some["accuracy earlier"])
        met, excess = (some["verdict earlier"] == MET).mean(), some["excess earlier"].clip(lower=0).mean()
        yield [limit, f"{some['accuracy'].mean():.3f}", lead, f"{met:.0%}", f"{excess:.4f}"]


def estimates(runs: pd.DataFrame, earlier: pd.DataFrame) -> Rows:
    """In points. The error is the root of the mean square, and the bias is the estimate minus the truth."""
    yield ["Labels chosen", "Runs", "Warned", "Bias", "Error", "Error of the test rows", "Covered", "Each group's"]
    both = runs[~runs["blind"]].merge(earlier, on=_RUN, suffixes=("", " earlier"))
    for sampling, some in both.groupby("sampling", sort=False):
        errors = 100 * (some["reported"] - some["accuracy"])
        earlier_errors = 100 * (some["reported earlier"] - some["accuracy earlier"])
        sizes = [f"{np.sqrt((each**2).mean()):.1f}" for each in (errors, earlier_errors)]
        covered = [f"{some['covered'].mean():.0%}", f"{some['covered_groups'].explode().mean():.0%}"]
        warned = f"{some['not_random'].mean():.0%}"
        yield [_SAMPLINGS[str(sampling)], len(some), warned, f"{errors.mean():+.1f}", *sizes, *covered]


def _usual(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[(runs["labels"] == FEW_LABELS) & ~runs["blind"]]


def _measure(folder: Path, seeds: list[str], commit: str | None) -> pd.DataFrame:
    """With the code of a commit, or else today's."""
    with tempfile.TemporaryDirectory() as code:
        copy_code(commit, Path(code))
        shutil.copytree(ROOT / "benchmarks", Path(code) / "benchmarks", dirs_exist_ok=True)
        command = [sys.executable, "-m", "benchmarks.confirmation_runs", str(folder.resolve()), *seeds]
        subprocess.run([*command, *(["--for-comparison"] if commit else [])], cwd=code, check=True)
    runs = pd.DataFrame([run for path in sorted(folder.glob("*.json")) for run in json.loads(path.read_text())])
    return runs.sort_values(["blind", "labels"], kind="stable")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", default="0")
    parser.add_argument("--seeds", default="10")
    parser.add_argument("--folder", type=Path, default=Path("confirmation-results"), help="holds every single run")
    add_update_option(parser)
    arguments = parser.parse_args()
    seeds = [arguments.first_seed, arguments.seeds]
    runs = _measure(arguments.folder / "now", seeds, None)
    earlier = _measure(arguments.folder / _EARLIER, seeds, _EARLIER)
    publish("verdicts", verdicts(runs), arguments.update)
    publish("by table size", by_table_size(runs), arguments.update)
    publish("true accuracy", true_accuracy(runs, earlier), arguments.update)
    publish("estimates", estimates(runs, earlier), arguments.update)


if __name__ == "__main__":
    main()
