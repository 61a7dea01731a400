"""Everyday commands, timed beside an earlier commit in one run. Name the parts to run, or none for all."""

import argparse
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks import measure
from benchmarks.synthetic import OWN_DATA, census_like, fill_store
from trainables.files import markdown

Timings = Iterator[tuple[str, float]]
_REPEATS = 3  # of the short commands; the median counts


def prompt(folder: Path, current: bool) -> Timings:
    yield "run --dataset compas, new folder", median(measure.opda("run").seconds for _ in range(_REPEATS))
    measure.opda("run", folder=folder)
    for title, command in (("the same run, reused", "run"), ("runs", "runs")):
        yield title, median(measure.opda(command, folder=folder).seconds for _ in range(_REPEATS))


def rows(folder: Path, current: bool) -> Timings:
    census_like(1_000_000).to_csv(folder / "people.csv", index=False)
    run = measure.opda("run", "--data", "people.csv", *OWN_DATA, "--max-dp", 0.05, "--export", "model", folder=folder)
    yield "run --max-dp, a million rows", run.seconds
    predict = ["predict", "model", "people.csv", "--output", "decisions.csv"]
    cost = measure.opda(*predict, folder=folder)
    yield from {"predict, a million rows": cost.seconds, "its peak memory, MB": cost.driver_megabytes}.items()
    if current:
        yield "predict --reasons 4", measure.opda(*predict, "--reasons", 4, folder=folder).seconds
        people = pd.read_csv(folder / "people.csv")
        people.assign(hired=np.where(people["age"] > 50, "yes", "no")).to_csv(folder / "hired.csv", index=False)
        audit = [
            "audit",
            "hired.csv",
            "--decision",
            "hired",
            "--label",
            "income",
            "--sensitive",
            "sex",
            "--sensitive",
            "race",
        ]
        yield "audit, a million rows", median(measure.opda(*audit, folder=folder).seconds for _ in range(_REPEATS))
        yield (
            "pandas.read_csv of that file",
            median(_python(f"import pandas; pandas.read_csv({str(folder / 'hired.csv')!r})") for _ in range(_REPEATS)),
        )


def fit(folder: Path, current: bool) -> Timings:
    people = census_like(20_000).drop(columns=["employed", "covered", "moved"])
    people.to_parquet(folder / "people.parquet")
    script = (
        f"import pandas, opda_cli; X = pandas.read_parquet({str(folder / 'people.parquet')!r}); y = X.pop('income'); "
        "model = opda_cli.FairSSLClassifier(max_dp=0.05); import time; started = time.perf_counter(); "
        "model.fit(X, y, X['sex']); print(time.perf_counter() - started)"
    )
    seconds = subprocess.check_output([sys.executable, "-P", "-W", "ignore", "-c", script])
    yield "fit, 20,000 rows with 1,000 labels", float(seconds)


def report(folder: Path, current: bool) -> Timings:
    fill_store(folder, 5_000)
    yield "report frontier, 5,000 runs", measure.opda("report", "frontier", folder=folder).seconds


def _python(script: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], check=True)
    return time.perf_counter() - started


def _timed(part: Callable[[Path, bool], Timings], code: Path) -> dict[str, float]:
    os.environ["PYTHONPATH"] = str(code)
    with tempfile.TemporaryDirectory() as folder:
        return dict(part(Path(folder), code == measure.ROOT))


def main() -> None:
    parts = {part.__name__: part for part in (prompt, rows, fit, report)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--against", default="f2c6f38", help="the commit to compare with")
    arguments = parser.parse_args()
    table = []
    with tempfile.TemporaryDirectory() as earlier:
        subprocess.run(
            ["git", "archive", "--output", f"{earlier}/code.tar", arguments.against], cwd=measure.ROOT, check=True
        )
        with tarfile.open(f"{earlier}/code.tar") as archive:
            archive.extractall(earlier, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", earlier], check=True)
        for name in arguments.parts or parts:
            before, after = (_timed(parts[name], code) for code in (Path(earlier), measure.ROOT))
            for work, now in after.items():
                table.append(
                    [
                        work,
                        *(
                            (f"{before[work]:.1f}", f"{now:.1f}", f"{now / before[work]:.2f}")
                            if work in before
                            else ("", f"{now:.1f}", "")
                        ),
                    ]
                )
                print(*table[-1], file=sys.stderr)
    print(markdown.table(["Work, in seconds", arguments.against, "Now", "Ratio"], table))


if __name__ == "__main__":
    main()
