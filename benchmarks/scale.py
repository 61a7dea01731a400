"""How the time and memory of predicting and auditing grow with the number of rows."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import measure
from benchmarks.release import AUDIT, PREDICT, prepare_made_up, running
from benchmarks.results_page import Rows, add_update_option, publish


def rows(folder: Path) -> Rows:
    prepare_made_up(folder)
    header, _, body = (folder / "rows.csv").read_bytes().partition(b"\n")
    costs = []
    for millions in (1, 10):
        with (folder / "rows.csv").open("wb") as file:
            file.writelines([header + b"\n", *[body] * millions])
        costs.append([measure.opda(*command, folder=folder) for command in (PREDICT, AUDIT)])
    yield ["Command", "Seconds, 1 million", "10 million", "Ratio", "MB, 1 million", "10 million", "Ratio"]
    for name, one, ten in zip(("predict", "audit"), *costs, strict=True):
        times = f"{one.cpu_seconds:.1f}", f"{ten.cpu_seconds:.1f}", f"{ten.cpu_seconds / one.cpu_seconds:.1f}"
        small, large = one.driver_megabytes, ten.driver_megabytes
        yield [name, *times, f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_update_option(parser)
    arguments = parser.parse_args()
    with running(None), tempfile.TemporaryDirectory() as folder:
        publish("more_rows", rows(Path(folder)), arguments.update)


if __name__ == "__main__":
    main()
