"""How often the intervals of a comparison with the current model cover the truth, on the mortgages."""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer

from benchmarks.public_tables import mortgages
from benchmarks.results_page import Rows, add_update_option, publish
from opda_cli import FairSSLClassifier
from trainables.counts.aucs import ScorePairs, compare_aucs
from trainables.counts.swaps import count_swaps
from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import squared_by_unit
from trainables.results.comparison import Compared, compare
from trainables.results.current import ACCURACY, AUC, BAD_RATE, GAIN, Comparison

COLUMNS = ["loan_amount", "loan_to_value", "property_value", "income", "debt_to_income", "intro_rate_period"]
THRESHOLD = 0.88
_EARLIER_LOANS = 20_000
_ROWS = 5000
_FIGURES = {ACCURACY: "Accuracy", AUC: "AUC", BAD_RATE: "Bad rate", GAIN: "Gain"}  # as paired differences
_COLUMNS = [*_FIGURES.values(), "Own figures", "Ratio, gap", "Swap sets"]
_EPOCHS = 25

Covered = tuple[str, str, bool]  # an interval's column in the table, its own name, and whether it holds the truth


@dataclass(frozen=True)
class Case:
    name: str
    labels: int
    rival: str = "linear"  # the column of the new model's scores
    rival_threshold: float = THRESHOLD
    bad_loans_kept: float = 1.0
    weighted: bool = False
    rows_of_a_unit: int = 1
    groups: str = "race"


CASES = [
    Case("50 labels", 50),
    Case("200 labels", 200),
    Case("2,000 labels", 2000),
    Case("Few swaps", 200, rival="nudged"),
    Case("Few swaps, all one way", 500, rival="score", rival_threshold=0.87),
    Case("A weak rival", 100, rival="weak"),
    Case("1% go bad", 500, bad_loans_kept=0.1),
    Case("1% go bad, few swaps", 2000, rival="nudged", bad_loans_kept=0.1),
    Case("Weights", 300, weighted=True),
    Case("Three rows a person", 600, rows_of_a_unit=3),
    Case("Two groups", 500, groups="white"),
]
MODELS: dict[str, dict[str, Any]] = {
    "A network": {},
    "Their score, adjusted": {"scorecard": True},
    "The same, with a limit": {"scorecard": True, "min_ratio": 0.6},
}


@cache
def scored_loans() -> pd.DataFrame:
    """With a boosted model's `score` and its rivals', all fitted on other loans. Not high-priced stands for good."""
    loans = mortgages().dropna(subset="race").sample(frac=1, random_state=0)
    loans["good"] = 1 - loans["high_priced"]
    earlier, loans = loans.iloc[:_EARLIER_LOANS], loans.iloc[_EARLIER_LOANS:].reset_index(drop=True)
    linear = make_pipeline(QuantileTransformer(random_state=0), LogisticRegression())
    models = {
        "score": (HistGradientBoostingClassifier(max_depth=4, random_state=0), COLUMNS),
        "linear": (linear, COLUMNS),
        "weak": (linear, ["property_value"]),
    }
    for name, (model, columns) in models.items():
        loans[name] = model.fit(earlier[columns], earlier["good"]).predict_proba(loans[columns])[:, 1]
    weights = np.random.default_rng(0).lognormal(sigma=0.8, size=len(loans))
    nudged = 0.9 * loans["score"] + 0.1 * loans["linear"]
    loans = loans.assign(white=loans["race"] == "white", nudged=nudged, weight=weights)
    return loans.astype({"race": "category", "white": "category"})


def _compare(case: Case, loans: pd.DataFrame, targets: Array, units: Array | None = None) -> Comparison:
    current, new = loans["score"].to_numpy(), loans[case.rival].to_numpy()
    weights = loans["weight"].to_numpy() if case.weighted else np.ones(len(loans))
    squares = squared_by_unit(weights, units)
    groups = loans[case.groups].cat
    decisions = (current >= THRESHOLD, new >= case.rival_threshold)
    swaps = count_swaps(
        *decisions, targets, groups.codes.to_numpy(), len(groups.categories), weights=weights, squares=squares
    )
    aucs = compare_aucs([ScorePairs(current, new, targets, weights, squares)])
    return compare(Compared("good", list(map(str, groups.categories)), swaps, aucs=aucs, threshold=THRESHOLD))


def covered(found: Comparison, truth: Comparison) -> Iterator[Covered]:
    for name, (low, high) in found.difference.intervals.items():
        yield _FIGURES[name], name, low <= truth.difference[name] <= high
    for side, (own, true) in enumerate([(found, truth), (found.new, truth.new)]):
        for name, (low, high) in own.intervals.items():
            column = "Ratio, gap" if name in ("ratio", "gap") else "Own figures"
            yield column, f"{side} {name}", low <= true.get(name, true[ACCURACY]) <= high  # without test rows too
    for name in ("gained", "lost", "kept"):
        interval, bad_rate = found.everyone[name].interval, truth.everyone[name].bad_rate
        if interval and bad_rate is not None:
            yield "Swap sets", name, interval[0] <= bad_rate <= interval[1]


def _draws(case: Case, seeds: range, draws: int) -> Iterator[Covered]:
    loans = scored_loans()
    loans = loans[(loans["good"] == 1) | (np.random.default_rng(1).random(len(loans)) < case.bad_loans_kept)]
    loans = loans[["score", "linear", "weak", "nudged", case.groups, "weight", "good"]]
    truth = _compare(case, loans, loans["good"].to_numpy())
    units = np.arange(_ROWS) // case.rows_of_a_unit
    for random in map(np.random.default_rng, seeds):
        for _ in range(draws):
            drawn = loans.iloc[random.integers(len(loans), size=_ROWS)[units]]
            targets = np.where(np.arange(_ROWS) < case.labels, drawn["good"], UNLABELLED)
            yield from covered(_compare(case, drawn, targets, units), truth)


def _fit(loans: pd.DataFrame, labels: int, options: dict[str, Any], seed: int) -> Iterator[Covered]:
    """The truth is what the shipped model does on the loans that are left over."""
    loans = loans.sample(frac=1, random_state=np.random.default_rng([seed, labels]))
    drawn, others = loans.iloc[:_ROWS], loans.iloc[_ROWS:]
    model = FairSSLClassifier(
        current="score", current_threshold=THRESHOLD, threshold=THRESHOLD, epochs=_EPOCHS, random_state=seed, **options
    )
    inputs = [*COLUMNS, "score"]
    with warnings.catch_warnings(action="ignore"):
        model.fit(drawn[inputs], drawn["good"].where(np.arange(_ROWS) < labels), drawn["race"])
        leads = model.decision_function(others[inputs])
    case = Case("", labels, rival="leads", rival_threshold=0)
    yield from covered(model.current_, _compare(case, others.assign(leads=leads), others["good"].to_numpy()))


def _coverage(found: Iterable[Covered]) -> pd.Series:
    """A column of several intervals has its worst."""
    frame = pd.DataFrame(found, columns=["column", "interval", "covered"])
    return frame.groupby(["column", "interval"])["covered"].mean().groupby("column").min()[_COLUMNS]


def _fits(options: dict[str, Any], seeds: range, repeats: int) -> Iterator[Covered]:
    """Here the labels that judge our model also taught it."""
    for seed, turn, labels in product(seeds, range(repeats), (200, 1000)):
        yield from _fit(scored_loans(), labels, options, 10 * seed + turn)


def _table(coverages: dict[str, pd.Series]) -> Rows:
    yield ["Covered", *_COLUMNS]
    for name, shares in coverages.items():
        yield [name, *(f"{share:.1%}" for share in shares)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=100, help="for each of ten seeds")
    parser.add_argument("--fits", type=int, default=3, help="for each seed, model and number of labels")
    add_update_option(parser)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + 10)
    cases = {case.name: _coverage(_draws(case, seeds, arguments.draws)) for case in CASES}
    publish("cases", _table(cases), None)
    fits = {name: list(_fits(options, seeds, arguments.fits)) for name, options in MODELS.items()}
    publish("fits", _table({name: _coverage(found) for name, found in fits.items()}), None)
    summary = {"Fixed models": pd.DataFrame(cases).min(axis=1), "Fitted": _coverage(chain(*fits.values()))}
    publish("comparison", _table(summary), arguments.update)


if __name__ == "__main__":
    main()
