"""How time and memory grow. Name the parts to run: sweep, memory."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import measure
from benchmarks.synthetic import OWN_DATA, census_like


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


def main() -> None:
    parts = {part.__name__: part for part in (sweep, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
