"""The comparison's single results, as tables."""

from itertools import product

import pandas as pd

from analysis.statistics import paired
from benchmarks.limit_cases import CARD, LABELS, LARGE, MORTGAGES, NETWORK, OURS, OURS_BLIND, UNDER_THE_LIMIT
from benchmarks.results_page import Rows
from trainables.limits.verdict import MET

_KEPT = 0.01  # a method keeps the limit if its mean excess is under this
_CASE = ["table", "dropped", "seed"]


def leads(results: pd.DataFrame) -> Rows:
    yield ["Sensitive column", "Labels", "Best rival (its excess)", "Our lead", "Best that keeps the limit", "Our lead"]
    for dropped, labels in product((False, True), LABELS):
        of_column = results[results["dropped"] == dropped]
        accuracy, excesses = _points(of_column[of_column["labels"] == labels]), _excesses(of_column)
        ahead_of_us = accuracy.drop(columns=OURS).sub(accuracy[OURS], axis=0).mean()
        row: list[object] = ["dropped" if dropped else "kept", labels]
        for best in (ahead_of_us.idxmax(), ahead_of_us[excesses[ahead_of_us.index] < _KEPT].idxmax()):
            row += [f"{best} ({excesses[best]:.3f})", paired(accuracy[OURS], accuracy[best])]
        yield row


def blind_leads(results: pd.DataFrame) -> Rows:
    """Each method in its most accurate form that keeps the limit, or else in the form that comes nearest."""
    yield ["Method", "Balanced accuracy", "Excess", "Constant models", "Our lead, 200 labels", "1,000 labels"]
    excesses, accuracy = _excesses(results), _points(results)
    lag = accuracy.rsub(accuracy[OURS_BLIND], axis=0).mean()
    for _, forms in results.groupby(results["method"].str.split(", ").str[0], sort=False):
        best = min(forms["method"].unique(), key=lambda form: (max(excesses[form], _KEPT), lag[form]))
        row: list[object] = [best, f"{accuracy[best].mean() / 100:.3f}", f"{excesses[best]:.4f}"]
        row.append(f"{forms.loc[forms['method'] == best, 'constant'].mean():.0%}")
        for labels in LABELS[:2]:
            some = _points(results[results["labels"] == labels])
            row.append("" if best == OURS_BLIND else paired(some[OURS_BLIND], some[best]))
        yield row


def blind_searches(results: pd.DataFrame) -> Rows:
    searches = results[results["method"] == OURS_BLIND]
    large = searches[searches["test rows"] >= LARGE]
    met = large["verdict"] == MET
    seconds = results.groupby("method")["seconds"].mean()
    yield [f"Of {len(searches)} searches", ""]
    for candidate, share in searches["chosen"].value_counts(normalize=True).items():
        yield [f"Chose {candidate}", f"{share:.0%}"]
    yield [f'Said "met", of the {len(large)} on large tables', f"{met.mean():.0%}"]
    yield ["Said so, and broke the limit on the test rows", f"{(met & (large['excess'] > 0)).mean():.1%}"]
    yield ["Time, against a fit with prices", f"{seconds[OURS_BLIND] / seconds[OURS]:.1f}×"]


def scorecards(results: pd.DataFrame) -> Rows:
    """Accuracy, time and flips are on the cases that all methods ran. Verdicts are on all that have a large table."""
    yield ["Method", "Accuracy", "The card's lead", "Excess", '"Met"', '"Met" wrongly', "Flips", "Seconds"]
    shared = results[results["seed"] <= results.groupby("method")["seed"].max().min()]
    accuracy, excesses = _points(shared), _excesses(results)
    for method in sorted(accuracy, key=lambda name: name.endswith(UNDER_THE_LIMIT)):
        card = CARD + UNDER_THE_LIMIT * method.endswith(UNDER_THE_LIMIT)
        row: list[object] = [method, f"{accuracy[method].mean() / 100:.3f}"]
        row.append("" if method == card else paired(accuracy[card], accuracy[method]))
        large = results[(results["method"] == method) & (results["test rows"] >= LARGE)]
        met = large["verdict"] == MET
        verdicts = [f"{excesses[method]:.4f}", f"{met.mean():.0%}", f"{(met & (large['excess'] > 0)).mean():.1%}"]
        own = shared[shared["method"] == method]
        flips = "" if own["flipped"].isna().all() else f"{own['flipped'].mean():.1%}"
        yield [*row, *(verdicts if card != CARD else [""] * 3), flips, f"{own['seconds'].mean():.1f}"]

    # The network misses the limit on the mortgages, and so keeps an accuracy that it has not paid for.
    others = _points(shared[shared["table"] != MORTGAGES])
    card, network = CARD + UNDER_THE_LIMIT, NETWORK + UNDER_THE_LIMIT
    excess = _excesses(results[results["table"] != MORTGAGES])[network]
    row = [
        "The same, without the mortgages",
        f"{others[network].mean() / 100:.3f}",
        paired(others[card], others[network]),
    ]
    yield [*row, f"{excess:.4f}", "", "", "", ""]


def _points(results: pd.DataFrame) -> pd.DataFrame:
    """Cases × methods, in points of balanced accuracy."""
    return 100 * results.pivot_table("accuracy", ["labels", *_CASE], "method", sort=False)


def _excesses(results: pd.DataFrame) -> pd.Series:
    return results[results["test rows"] >= LARGE].groupby("method")["excess"].mean()
