"""What an audit of rows with six probabilities costs, beside reading them with pandas."""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import measure
from benchmarks.results_page import Rows, add_update_option, publish

_COLUMNS = [f"p_{race}" for race in ("white", "black", "hispanic", "asian", "native", "several")]
_READ = ("-c", "import pandas; pandas.read_csv('rows.csv')")
_AUDIT = ("-m", "opda_cli", "audit", "rows.csv", "--decision", "approved", "--min-ratio", "0.8")
_ROUNDS = {1: 7, 5: 1}  # by millions of rows


def _million() -> bytes:
    random = np.random.default_rng(0)
    chances = random.dirichlet([1.2, 0.25, 0.35, 0.12, 0.03, 0.05], 1_000_000)
    frame = pd.DataFrame(chances.round(4), columns=_COLUMNS)
    frame["approved"] = (random.random(len(frame)) < 0.5 + 0.1 * chances[:, 0]).astype(int)
    return str(frame.to_csv(index=False)).encode()


def costs(folder: Path) -> Rows:
    """In processor time. Ratios are taken within a round, since the machine has slow spells."""
    header, _, body = _million().partition(b"\n")
    commands = (_READ, (*_AUDIT, "--group-chances", "race=" + ",".join(_COLUMNS)))
    yield ["Million rows", "Seconds, reading", "Audit", "Ratio", "Audit's MB"]
    for millions, rounds in _ROUNDS.items():
        with (folder / "rows.csv").open("wb") as file:
            file.writelines([header + b"\n", *[body] * millions])
        turns = [[measure.python(*words, folder=folder) for words in commands] for _ in range(rounds)]
        reading, auditing = np.array([[cost.cpu_seconds for cost in turn] for turn in turns]).T
        times = (f"{np.median(each):.2f}" for each in (reading, auditing, auditing / reading))
        yield [millions, *times, f"{max(turn[1].driver_megabytes for turn in turns):.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_update_option(parser)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # As in an installed package, modules are compiled once. The median passes over the round that does it.
        os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=folder)
        publish("audit_chances", costs(Path(folder)), arguments.update)


if __name__ == "__main__":
    main()
