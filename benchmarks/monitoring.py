"""How often an audit of a month of mortgages raises an alarm: without drift, and with twice the bad rate.

A loan that is high-priced stands in for one that went bad. Months are drawn from the loans that training never saw.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from benchmarks.public_tables import mortgages
from benchmarks.results_page import Rows, add_update_option, publish
from opda_cli import audit, make_dataset
from trainables.conclusions.conclusion import conclude
from trainables.conclusions.finishing import shipped
from trainables.config import RunConfig, limit_settings
from trainables.data.table import Array
from trainables.limits.kinds import choose_limit
from trainables.model.trained import Model
from trainables.problem.prepared import prepare
from trainables.problem.teaching import with_soft_labels
from trainables.scorecard.making import make_scorecard
from trainables.training.pack import Pack

TRAINING_ROWS, MONTH_ROWS = 20_000, 5_000
_FORMERLY_APPROVED = 0.8
_MIN_RATIO = 0.8
_SENSITIVE = ["race", "sex"]


@dataclass(frozen=True)
class Case:
    labels: int
    of_the_approved: bool = False  # only loans that an earlier model approved can have a label
    scorecard: bool = False

    def __str__(self) -> str:
        return f"{self.labels:,}" + (", of approved loans" * self.of_the_approved) + ", scorecard" * self.scorecard


CASES = (
    Case(300),
    Case(1_000),
    Case(3_000),
    Case(TRAINING_ROWS),
    Case(10_000, of_the_approved=True),
    Case(3_000, scorecard=True),
)


@cache
def _loans() -> tuple[pd.DataFrame, Array]:
    """And each one's risk, by a boosted model."""
    loans = mortgages().reset_index(drop=True)
    bad = loans.pop("high_priced")
    features = loans.select_dtypes("number")
    risks = HistGradientBoostingClassifier(max_depth=4, random_state=0).fit(features, bad).predict_proba(features)
    return loans.assign(good=1.0 - bad), risks[:, 1]


def _trained(case: Case, rows: Array, seed: int) -> Model:
    loans, risks = _loans()
    eligible = rows[risks[rows] <= np.quantile(risks, _FORMERLY_APPROVED)] if case.of_the_approved else rows
    frame = loans.iloc[rows]
    frame = frame.assign(good=frame["good"].where(frame.index.isin(eligible[: case.labels])))
    values = {"seed": seed, "backbone": "blend"}
    values |= {"network.name": "scorecard", "decision.blind": True} if case.scorecard else {"training.epochs": 100}
    config = RunConfig.from_flat(values | limit_settings(choose_limit(min_ratio=_MIN_RATIO), None, False, None))
    problem = prepare(make_dataset(frame, "good", _SENSITIVE), config)
    if case.scorecard:
        conclusion = make_scorecard(with_soft_labels(problem, config), config).conclusion
    else:
        conclusion = conclude(Pack(problem, [config]).train(), 0)
    return replace(shipped(conclusion), limit=config.limit)


def _doubled(good: Array, risks: Array, random: np.random.Generator) -> Array:
    """Good loans go bad in proportion to their odds, until twice as many are bad on average."""
    odds = np.where(good == 1, risks / (1 - risks), 0)
    chances = odds * np.count_nonzero(good == 0) / odds.sum()
    return np.where(random.random(len(good)) < chances, 0, good)


def months_of(case: Case, seed: int, months: int) -> Iterator[dict[str, Any]]:
    loans, risks = _loans()
    random = np.random.default_rng(seed)
    training, later = np.split(random.permutation(len(loans)), [TRAINING_ROWS])
    model = _trained(case, training, seed)
    loans, risks = loans.iloc[later], risks[later]
    is_approved = model.predict(loans)["good_prediction"].to_numpy() == 1
    outcomes = {"everyone": loans["good"].to_numpy(), "the approved": np.where(is_approved, loans["good"], np.nan)}
    for known, good in outcomes.items():
        for doubled, truth in ((False, good), (True, _doubled(good, risks, random))):
            for _ in range(months):
                rows = random.choice(len(loans), MONTH_ROWS, replace=False)
                found = audit(loans.iloc[rows].assign(good=truth[rows]), model=model)
                raised = "outcomes" in found.alarms if doubled else bool(found.alarms)
                yield {"labels": str(case), "known": known, "doubled": doubled, "raised": raised}


def alarm_rates(months: pd.DataFrame) -> Rows:
    """Without drift any alarm counts, and with twice the bad rate only one on the outcomes."""
    yield ["Training labels", "No drift", "Doubled", "No drift, approved only", "Doubled, approved only"]
    for labels, of_case in months.groupby("labels", sort=False):
        yield [labels, *(f"{rate:.0%}" for rate in of_case.groupby(["known", "doubled"], sort=False)["raised"].mean())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=10, help="each trains one model for each case")
    parser.add_argument("--months", type=int, default=10, help="of each kind, for each model")
    add_update_option(parser)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        months = [month for case in CASES for seed in seeds for month in months_of(case, seed, arguments.months)]
    publish("monitoring", alarm_rates(pd.DataFrame(months)), arguments.update)


if __name__ == "__main__":
    main()
