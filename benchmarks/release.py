"""The time and memory of everyday commands. Name the parts to run, or none for all."""

import argparse
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks import measure
from benchmarks.public_tables import CENSUS_QUANTITIES, census_file
from benchmarks.results_page import Rows, add_update_option, publish
from benchmarks.synthetic import OWN_DATA, census_like, fill_store

PREDICT = ("predict", "model", "rows.csv", "--output", "decisions.csv")
AUDIT = ("audit", "rows.csv", "--decision", "hired", "--label", "income", "--sensitive", "sex", "--sensitive", "race")

_REPEATS = 3  # of the short commands; the median counts
_TURNS = 5  # of commands that are compared with each other
_MILLION = 1_000_000
_TRAINING_ROWS = 20_000
_PACKAGES = ("opda_cli", "trainables", "sweeps", "analysis")
_OPDA = ("-m", "opda_cli")


@dataclass(frozen=True)
class Figure:
    work: str
    value: float
    ratio: float | None = None  # to other work, measured beside it

    def __str__(self) -> str:
        shown = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.1f}"
        return shown if self.ratio is None else f"{shown} ({self.ratio:.2f}×)"


Figures = Iterator[Figure]
Part = Callable[[Path], Figures]  # it works in that folder


def everyday(folder: Path) -> Figures:
    yield Figure("run --dataset compas, new folder", median(measure.opda("run").seconds for _ in range(_REPEATS)))
    measure.opda("run", folder=folder)
    for title, command in (("the same run, reused", "run"), ("runs", "runs")):
        yield Figure(title, median(measure.opda(command, folder=folder).seconds for _ in range(_REPEATS)))
    yield Figure("the estimator's fit, 20,000 rows with 1,000 labels", _fit_seconds(folder))
    (folder / "store").mkdir()
    fill_store(folder / "store", 5_000)
    yield Figure("report frontier, 5,000 runs", measure.opda("report", "frontier", folder=folder / "store").seconds)


def million(folder: Path) -> Figures:
    census_like(_MILLION).to_csv(folder / "people.csv", index=False)
    run = measure.opda("run", "--data", "people.csv", *OWN_DATA, "--max-dp", 0.05, "--export", "model", folder=folder)
    yield Figure("run --max-dp --export, seconds", run.seconds)
    yield Figure("its worker's MB", run.worker_megabytes)
    yield Figure("its driver's MB", run.driver_megabytes)
    card = measure.opda(
        "run", "--data", "people.csv", *OWN_DATA, "--max-dp", 0.05, "--scorecard", "--export", "card", folder=folder
    )
    yield Figure("with --scorecard, seconds", card.seconds)
    yield Figure("that worker's MB", card.worker_megabytes)


def memory(folder: Path) -> Figures:
    census_like(1_500_000).to_parquet(folder / "people.parquet")
    one_pack = ("sweep", "lambda", "--seeds", 1, "--max-concurrent", 1)
    cost = measure.opda(*one_pack, "--data", "people.parquet", *OWN_DATA, folder=folder)
    yield Figure("the worker's MB", cost.worker_megabytes)
    yield Figure("the driver's MB", cost.driver_megabytes)


def applying(folder: Path) -> Figures:
    """In processor time, since each of these commands is one process."""
    predict = (*_OPDA, *PREDICT)
    prepare_made_up(folder)
    reading = {"pandas.read_csv": ("-c", "import pandas; pandas.read_csv('rows.csv')"), "audit": (*_OPDA, *AUDIT)}
    yield from _in_turns(folder, reading, 3 * _TURNS)
    yield from _in_turns(folder, {"predict": predict, "with --reasons 4": (*predict, "--reasons", "4")}, _TURNS)

    _prepare_census(folder)
    explaining = {"predict, rows of ACSIncome": predict, "with --reasons 3": (*predict, "--reasons", "3")}
    explaining["and --reasons-for rejected"] = (*predict, "--reasons", "3", "--reasons-for", "rejected")
    yield from _in_turns(folder, explaining, _TURNS)


def _in_turns(folder: Path, commands: dict[str, tuple[str, ...]], rounds: int) -> Figures:
    """The first is the others' baseline. Ratios are taken within a round, since the machine has slow spells."""
    turns = [[measure.python(*words, folder=folder).cpu_seconds for words in commands.values()] for _ in range(rounds)]
    seconds = np.array(turns)
    ratios = np.median(seconds / seconds[:, :1], axis=0)
    for place, work in enumerate(commands):
        yield Figure(work, np.median(seconds[:, place]), ratios[place] if place else None)


def _fit_seconds(folder: Path) -> float:
    people = census_like(_TRAINING_ROWS).drop(columns=["employed", "covered", "moved"])
    people.to_parquet(folder / "people.parquet")
    script = (
        f"import pandas, opda_cli; X = pandas.read_parquet({str(folder / 'people.parquet')!r}); y = X.pop('income'); "
        "model = opda_cli.FairSSLClassifier(max_dp=0.05); import time; started = time.perf_counter(); "
        "model.fit(X, y, X['sex']); print(time.perf_counter() - started)"
    )
    return float(subprocess.check_output([sys.executable, "-P", "-W", "ignore", "-c", script]))


def prepare_made_up(folder: Path) -> None:
    people = census_like(_MILLION)
    people["hired"] = np.where(people["age"] > 50, "yes", "no")
    _prepare(folder, people, [*OWN_DATA, "--drop", "hired"])


def _prepare_census(folder: Path) -> None:
    people = pd.read_parquet(census_file("ACSIncome")).sample(_MILLION, replace=True, random_state=0)
    coded = [word for name in people if name not in CENSUS_QUANTITIES for word in ("--categorical", name)]
    _prepare(folder, people, ["--label", "PINCP", "--sensitive", "RAC1P", *coded])


def _prepare(folder: Path, people: pd.DataFrame, roles: list[str]) -> None:
    """Write the rows, and export a model with prices, which has two networks to run. Its first rows train it."""
    shutil.rmtree(folder / "model", ignore_errors=True)
    people.to_csv(folder / "rows.csv", index=False)
    people.head(_TRAINING_ROWS).to_csv(folder / "first.csv", index=False)
    measure.opda("run", "--data", "first.csv", *roles, "--max-dp", 0.05, "--export", "model", folder=folder)


def copy_code(commit: str | None, folder: Path) -> None:
    """That of a commit, or else today's. Both are compiled, as an installed package is."""
    if commit is None:
        for package in _PACKAGES:
            shutil.copytree(measure.ROOT / package, folder / package)
    else:
        subprocess.run(["git", "archive", "--output", folder / "code.tar", commit], cwd=measure.ROOT, check=True)
        with tarfile.open(folder / "code.tar") as archive:
            archive.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)


@contextmanager
def running(commit: str | None) -> Iterator[None]:
    """Commands started in here run that commit's code, or else today's."""
    with tempfile.TemporaryDirectory() as code, patch.dict(os.environ, PYTHONPATH=code):
        copy_code(commit, Path(code))
        yield


def _measured(part: Part) -> dict[str, Figure]:
    with running(None), tempfile.TemporaryDirectory() as folder:
        return {figure.work: figure for figure in part(Path(folder))}


def _typical(part: Part, rounds: int) -> Rows:
    """For each piece of work, the figure of its median round."""
    measured = [_measured(part) for _ in range(rounds)]
    yield ["Work", "Measured"]
    for work in measured[0]:
        ranked = sorted((each[work] for each in measured), key=lambda figure: figure.value)
        yield [work, ranked[rounds // 2]]


def main() -> None:
    parts = {part.__name__: part for part in (everyday, million, memory, applying)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--rounds", type=int, default=1, help="how often to measure; the median counts")
    add_update_option(parser)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        publish(name, _typical(parts[name], arguments.rounds), arguments.update)


if __name__ == "__main__":
    main()
