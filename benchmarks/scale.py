"""How time and memory grow. Name the parts to run: sweep, memory, rows, report."""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks import measure
from benchmarks.synthetic import OWN_DATA, census_like, fill_store


def sweep(folder: Path) -> None:
    """On COMPAS, whose runs are the cheapest, so that overheads weigh the most."""
    for seeds in (1, 10):
        cost = measure.opda("sweep", "lambda", "--seeds", seeds)
        print(f"λ sweep, {seeds} seeds: {cost.seconds:.0f} s, driver {cost.driver_megabytes:.0f} MB", flush=True)
    bare = measure.module("benchmarks.bare_packs", "compas", 10).seconds
    print(f"Without Ray and MLflow: {bare:.0f} s, so they take {1 - bare / cost.seconds:.0%}", flush=True)


def memory(folder: Path) -> None:
    census_like(1_500_000).to_parquet(folder / "people.parquet")
    cost = measure.opda(
        "sweep", "lambda", "--seeds", 1, "--max-concurrent", 1, "--data", "people.parquet", *OWN_DATA, folder=folder
    )
    print(
        f"1.5 million rows, one pack of 17: {cost.seconds:.0f} s, "
        f"worker {cost.worker_megabytes:.0f} MB, driver {cost.driver_megabytes:.0f} MB"
    )


def rows(folder: Path) -> None:
    for count in (100_000, 1_000_000):
        census_like(count).to_csv(folder / "people.csv", index=False)
        run = measure.opda(
            "run", "--data", "people.csv", *OWN_DATA, "--max-dp", 0.05, "--export", "model", folder=folder
        )
        predict = measure.opda("predict", "model", "people.csv", "--output", "decisions.csv", folder=folder)
        print(
            f"{count:,} rows: run {run.seconds:.0f} s, driver {run.driver_megabytes:.0f} MB, worker "
            f"{run.worker_megabytes:.0f} MB; predict {predict.seconds:.1f} s, {predict.driver_megabytes:.0f} MB",
            flush=True,
        )


def report(folder: Path) -> None:
    store = fill_store(folder, 5_000)
    started = time.perf_counter()
    found = len(store.client.search_runs([store.experiment_id], max_results=50_000))
    bare = time.perf_counter() - started
    whole = measure.opda("report", "frontier", folder=folder).seconds
    print(f"{found:,} runs: search_runs {bare:.1f} s; the whole frontier command {whole:.1f} s, or {whole / bare:.1f}×")


def main() -> None:
    parts = {part.__name__: part for part in (sweep, memory, rows, report)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
