"""What a penalty on mean scores does to decisions, on census draws with the sensitive column dropped."""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.draws import Draw, balanced_accuracy, true_excess
from benchmarks.public_tables import CENSUS
from benchmarks.results_page import Rows, add_update_option, publish
from trainables.conclusions.conclusion import conclude
from trainables.config import RunConfig
from trainables.problem.prepared import prepare
from trainables.training.pack import Pack

_CONTROLLERS = {
    "No penalty": {"name": "base"},
    "OPDA": {"name": "opda"},
    "OPDA, from ten times its budget": {"name": "opda", "start_scale": 7.5},
    "Static, λ = 3": {"name": "static", "lambda_v": 3.0},
}
_LAST_EPOCHS = 5


def measure(draw: Draw) -> Iterator[dict[str, object]]:
    settings = {"seed": draw.seed, "backbone": "blend"}
    configs = [RunConfig.from_flat({**settings, "controller": each}) for each in _CONTROLLERS.values()]
    pack = Pack(prepare(draw.dataset(), configs[0]), configs).train()
    others = draw.people()[1]
    for index, name in enumerate(_CONTROLLERS):
        signals = pd.DataFrame(pack.members[index].history[-_LAST_EPOCHS:]).mean()
        decided = conclude(pack, index).model.predict(others)
        decisions = np.asarray(decided["label_prediction"])
        yield {
            "Controller": name,
            "Last λ_v": signals["lambda_v"],
            "Gap in mean scores": np.ptp(decided["label_score"].groupby(others["group"].to_numpy()).mean()),
            "Gap in decisions": true_excess({"max_dp": 0.0}, decisions, others),
            "Balanced accuracy": balanced_accuracy(decisions, others["label"].to_numpy()),
        }


def means(runs: pd.DataFrame) -> Rows:
    yield [*runs.columns, "Largest gap in decisions"]
    for name, some in runs.set_index("Controller").groupby("Controller", sort=False):
        yield [name, *(f"{figure:.3f}" for figure in (*some.mean(), some["Gap in decisions"].max()))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=2)
    add_update_option(parser)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    draws = [Draw(table, 20_000, 1_000, groups, True, seed) for table, groups, seed in product(CENSUS, (2, 4), seeds)]
    runs = pd.DataFrame([run for draw in draws for run in measure(draw)])
    publish("scores and decisions", means(runs), arguments.update)


if __name__ == "__main__":
    main()
