"""What OPDA does to each of nine race groups, beside Base. Prints a Markdown table."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.public_tables import census_file
from benchmarks.results_page import Rows, add_update_option, publish
from opda_cli import make_dataset
from trainables.conclusions.conclusion import conclude
from trainables.conclusions.finishing import finish
from trainables.config import RunConfig
from trainables.data.table import Table
from trainables.problem.prepared import prepare
from trainables.results.metrics import label_aucs
from trainables.training.pack import Pack

_LARGE = 2000


def one_seed(table: Table, settings: dict[str, Any]) -> dict[str, float]:
    """Groups are judged on all rows but the labelled ones, as the test fifth has too few of the small groups."""
    configs = [
        RunConfig.from_flat({**settings, "data.label_fraction": 0.05, "controller": name}) for name in ("base", "opda")
    ]
    pack = Pack(prepare(table, configs[0]), configs).train()
    rows = np.setdiff1d(np.arange(len(table)), pack.problem.split.labelled)
    members, large = [table.group_codes[rows] == code for code in range(9)], np.bincount(table.group_codes) >= _LARGE
    scored = [conclude(pack, at).predictions(rows) for at in (0, 1)]
    spreads = [np.array([each.scores[group].std(0) for group in members]) for each in scored]
    areas = [np.array([label_aucs(each.scores[group], each.targets[group]) for group in members]) for each in scored]
    base, opda = (finish(pack, at).result for at in (0, 1))
    return {
        "spread": (spreads[1] / spreads[0]).min(),
        "group AUC": (areas[1] - areas[0])[large].mean(1).min(),
        "label AUC": (areas[1] - areas[0])[large].min(),
        "gap": opda["test"]["decision_dp_gap"] / base["test"]["decision_dp_gap"],
        "AUC": opda["test"]["macro_auc"] - base["test"]["macro_auc"],
        "flattened": opda["flags"]["group_flattening"],
    }


def rows(seeds: range) -> Rows:
    spread, areas = "Least spread, as a share", ["Worst large group's AUC", "Its worst label's"]
    yield ["Backbone", "Estimate", spread, *areas, "Decision gap, as a share", "Macro AUC", "Flattening diagnosed"]
    with warnings.catch_warnings(action="ignore"):
        frame, coded = pd.read_parquet(census_file("ACSPublicCoverage")), ["RAC1P", "MAR", "CIT", "ANC", "MIL"]
        table = make_dataset(frame, ["PUBCOV", "ESR=1", "MIG=1"], "RAC1P", categorical=coded)
    for backbone, estimate in (("blend", "running"), ("fixmatch", "running"), ("blend", "batch")):
        settings = {"backbone": backbone, "penalty.estimate": estimate}
        found = pd.DataFrame(
            [one_seed(table, {**settings, "seed": seed}) for seed in seeds[: None if estimate == "running" else 2]]
        )
        figures = [
            f"{found[key].mean():.3f} ({found[key].max() if key == 'gap' else found[key].min():.3f})"
            for key in found.columns[:-1]
        ]
        yield [backbone, estimate, *figures, f"{found['flattened'].sum()} of {len(found)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    add_update_option(parser)
    arguments = parser.parse_args()
    publish("small_groups", rows(range(arguments.first_seed, arguments.first_seed + arguments.seeds)), arguments.update)


if __name__ == "__main__":
    main()
