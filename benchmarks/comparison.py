"""How often the intervals of a comparison with the current model cover the truth, on the mortgages."""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain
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
_COLUMNS = [*_FIGURES.values(), "Each model's own", "Ratio and gap", "Swap sets"]
_EPOCHS = 25


@dataclass(frozen=True)
class Case:
    name: str
    labels: int
    rival: str = "linear"  # the column of the new model's scores
    rival_threshold: float = THRESHOLD
    bad_loans_kept: float = 1.0
    weighted: bool = False
    rows_of_a_unit: int = 1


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
    return loans.assign(race=loans["race"].astype("category"), nudged=nudged, weight=weights)


def _compare(case: Case, loans: pd.DataFrame, targets: Array, units: Array | None = None) -> Comparison:
    current, new = loans["score"].to_numpy(), loans[case.rival].to_numpy()
    weights = loans["weight"].to_numpy() if case.weighted else np.ones(len(loans))
    squares = squared_by_unit(weights, units)
    races = loans["race"].cat
    decisions = (current >= THRESHOLD, new >= case.rival_threshold)
    swaps = count_swaps(*decisions, targets, races.codes.to_numpy(), 4, weights=weights, squares=squares)
    aucs = compare_aucs([ScorePairs(current, new, targets, weights, squares)])
    return compare(Compared("good", list(races.categories), swaps, aucs=aucs, threshold=THRESHOLD))


def covered(found: Comparison, truth: Comparison) -> Iterator[tuple[str, str, bool]]:
    """Each interval's column in the table, its own name, and whether it holds the truth."""
    for name, (low, high) in found.difference.intervals.items():
        yield _FIGURES[name], name, low <= truth.difference[name] <= high
    for side, (own, true) in enumerate([(found, truth), (found.new, truth.new)]):
        for name, (low, high) in own.intervals.items():
            column = "Ratio and gap" if name in ("ratio", "gap") else "Each model's own"
            yield column, f"{side} {name}", low <= true.get(name, true[ACCURACY]) <= high  # without test rows too
    for name in ("gained", "lost", "kept"):
        interval, bad_rate = found.everyone[name].interval, truth.everyone[name].bad_rate
        if interval and bad_rate is not None:
            yield "Swap sets", name, interval[0] <= bad_rate <= interval[1]


def _draws(case: Case, seeds: range, draws: int) -> Iterator[tuple[str, str, bool]]:
    loans = scored_loans()
    loans = loans[(loans["good"] == 1) | (np.random.default_rng(1).random(len(loans)) < case.bad_loans_kept)]
    loans = loans[["score", "linear", "weak", "nudged", "race", "weight", "good"]]
    truth = _compare(case, loans, loans["good"].to_numpy())
    units = np.arange(_ROWS) // case.rows_of_a_unit
    for random in map(np.random.default_rng, seeds):
        for _ in range(draws):
            drawn = loans.iloc[random.integers(len(loans), size=_ROWS)[units]]
            targets = np.where(np.arange(_ROWS) < case.labels, drawn["good"], UNLABELLED)
            yield from covered(_compare(case, drawn, targets, units), truth)


def of_fixed_models(seeds: range, draws: int) -> Rows:
    yield ["Case", *_COLUMNS]
    for case in CASES:
        yield [case.name, *_shares(_draws(case, seeds, draws))]


def _fit(loans: pd.DataFrame, labels: int, options: dict[str, Any], seed: int) -> Iterator[tuple[str, str, bool]]:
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


def _shares(found: Iterable[tuple[str, str, bool]]) -> list[str]:
    """A column of several intervals shows its worst."""
    frame = pd.DataFrame(found, columns=["column", "interval", "covered"])
    worst = frame.groupby(["column", "interval"])["covered"].mean().groupby("column").min()
    return [f"{worst[column]:.1%}" for column in _COLUMNS]


def of_fits(seeds: range, repeats: int) -> Rows:
    """Here the labels that judge our model also taught it."""
    yield ["Model", *_COLUMNS]
    fits = [10 * seed + turn for seed in seeds for turn in range(repeats)]
    for name, options in MODELS.items():
        draws = (_fit(scored_loans(), labels, options, seed) for seed in fits for labels in (200, 1000))
        yield [name, *_shares(chain.from_iterable(draws))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=100, help="for each of ten seeds")
    parser.add_argument("--fits", type=int, default=3, help="for each seed, model and number of labels")
    add_update_option(parser)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + 10)
    publish("comparison", of_fixed_models(seeds, arguments.draws), arguments.update)
    publish("comparison of fits", of_fits(seeds, arguments.fits), arguments.update)


if __name__ == "__main__":
    main()
