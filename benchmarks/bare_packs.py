"""Our packs in a plain process pool, with neither Ray nor MLflow: `bare_packs DATASET SEEDS`."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from sweeps.planning.packing import RunPack, make_packs
from sweeps.planning.plans import Choices, plan
from trainables.data.builtin import load_dataset
from trainables.data.table import Table


def train(table: Table, runs: RunPack) -> list[str]:
    from trainables.conclusions.finishing import finish_all
    from trainables.problem.prepared import prepare
    from trainables.training.pack import Pack

    pack = Pack(prepare(table, runs[0]), runs).train()
    return [outcome.result.diagnosis for outcome in finish_all(pack)]


if __name__ == "__main__":
    loaded, workers = load_dataset(sys.argv[1]), os.cpu_count() or 1
    packs = make_packs(plan("lambda", Choices([loaded.name], range(int(sys.argv[2])))), {loaded.name: loaded}, workers)
    with ProcessPoolExecutor(workers) as pool:
        print(list(pool.map(partial(train, loaded), packs)))
