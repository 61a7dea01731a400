"""The λ sweep, against plain PyTorch that tracks nothing, and on request an earlier commit. Start-up is included."""

import argparse

from benchmarks import measure
from benchmarks.release import running
from benchmarks.results_page import Rows, add_update_option, publish
from sweeps.planning.plans import Choices, plan

DATASETS = {"compas": "COMPAS", "adult": "Adult"}
PLUG_IN = f"{measure.ROOT / 'benchmarks' / 'networks.py'}:OwnShape"


def sweep_speed(datasets: list[str], seeds: int, against: str | None, tracked_runs: int) -> Rows:
    runs = len(plan("lambda", Choices(seeds=range(seeds))))
    yield ["Dataset", "Sweep", "Runs", "Seconds", "Runs an hour", "Against plain PyTorch"]
    for dataset in datasets:
        plain = measure.module("benchmarks.plain_sweep", dataset, seeds, runs)
        costs = [("plain PyTorch", runs, plain)]
        if few := min(tracked_runs, runs):
            tracked = measure.module("benchmarks.plain_sweep", dataset, seeds, few, "--tracking")
            costs.append(("with Ray's MLflow callback", few, tracked))
        words = ["sweep", "lambda", "--dataset", dataset, "--seeds", seeds]
        for commit in [against, None] if against else [None]:
            name = f"opda at {commit}" if commit else "opda"
            with running(commit):
                costs.append((name, runs, measure.opda(*words)))
        costs.append(("opda with a plug-in network", runs, measure.opda(*words, "--network", PLUG_IN)))
        for name, count, cost in costs:
            rate = count / cost.seconds
            lead = rate / (runs / plain.seconds)
            yield [DATASETS[dataset], name, count, f"{cost.seconds:.0f}", f"{3600 * rate:,.0f}", f"{lead:.2f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", action="append", choices=DATASETS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--against", help="a commit to compare with")
    parser.add_argument("--tracked-runs", type=int, default=0, help="also time so many runs of a baseline that tracks")
    add_update_option(parser)
    given = parser.parse_args()
    table = sweep_speed(given.dataset or list(DATASETS), given.seeds, given.against, given.tracked_runs)
    publish("sweep_speed", table, given.update)


if __name__ == "__main__":
    main()
