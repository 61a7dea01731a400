"""How often a limit is confirmed with attributes apart or known by chances, how often wrongly, and at what cost."""

import argparse
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pandas as pd

from benchmarks.confirmation_runs import skip_repeated_work
from benchmarks.draws import MORTGAGES
from benchmarks.group_runs import BOTH, LIKELIEST, WEIGHTED, Study
from benchmarks.public_tables import CENSUS
from benchmarks.results_page import Rows, add_update_option, publish

_TABLES = (*CENSUS, MORTGAGES)


def plan(seed: int) -> Iterator[Study]:
    """With chances, the tables take turns, two at a time."""
    yield from (Study("attributes", table, seed) for table in _TABLES)
    yield from (Study("chances", table, seed) for table in _TABLES[seed % 2 :: 2])


def apart(runs: pd.DataFrame) -> Rows:
    yield ["Groups", "Limit", "Met", "Wrongly", "Accuracy"]
    for (way, limit), some in runs[runs["part"] == "attributes"].groupby(["way", "limit"], sort=False):
        yield [way, limit, _share(some["met"]), _wrongly(some), f"{some['accuracy'].mean():.3f}"]


def by_chances(runs: pd.DataFrame) -> Rows:
    """A cell holds the trainings' figure, and then the audits'."""
    yield ["Chances, places", "Met", "Wrongly", "Likeliest", "Weighted", "Cost"]
    for (strength, places, known), some in runs.groupby(["strength", "places", "known"], sort=False):
        ways = dict(iter(some.groupby("way")))
        wrong = ["/".join(map(_wrongly, _doors(ways[way]))) for way in (BOTH, LIKELIEST, WEIGHTED)]
        met = "/".join(_share(each["met"]) for each in _doors(ways[BOTH]))
        name = f"same, {known:.0%} known" if known else f"{strength}, {places}"
        yield [name, met, *wrong, f"{100 * ways[BOTH]['cost'].mean():.1f}"]


def _doors(runs: pd.DataFrame) -> list[pd.DataFrame]:
    return [runs[runs["door"] == door] for door in ("training", "audit")]


def _wrongly(runs: pd.DataFrame) -> str:
    """Before the test rows, which could take a wrong "met" away. An audit has none."""
    return _share(runs["met_before_test"].ne(False) & (runs["excess"] > 0))


def _share(found: pd.Series) -> str:
    return f"{found.mean():.0%}" if len(found) else "–"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--folder", type=Path, default=Path("groups-results"), help="holds every single run")
    add_update_option(parser)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    skip_repeated_work()
    studies = chain.from_iterable(map(plan, range(arguments.first_seed, arguments.first_seed + arguments.seeds)))
    runs = pd.DataFrame(chain.from_iterable(study.measure(arguments.folder) for study in studies))
    publish("apart", apart(runs), arguments.update)
    publish("by chances", by_chances(runs), arguments.update)


if __name__ == "__main__":
    main()
