"""Small tables drawn from large public ones. The rows that are left over tell the truth about a model."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from benchmarks.public_tables import CENSUS, CENSUS_QUANTITIES, census_file, mortgages
from opda_cli import make_dataset
from trainables.data.table import Array, Table

RANDOM = "random"
THREE_COLUMNS, EASY_LABEL, MORTGAGES, ONE_SCORE = "three-columns", "easy-label", "mortgages", "one-score"
_FEW_COLUMNS = ["AGEP", "WKHP", "SCHL"]
_LOAN_COLUMNS = ["loan_amount", "loan_to_value", "property_value", "income", "debt_to_income"]
_ROWS_BEHIND_THE_SCORE = 15_000
_RACES = {0: "white", 1: "black", 5: "asian"}  # the other six codes make the fourth group


@dataclass(frozen=True)
class Draw:
    table: str  # a census table's name, or one of the four above
    rows: int
    labels: int
    groups: int  # two by sex, or four by race
    dropped: bool  # whether the sensitive column is no feature
    seed: int
    sampling: str = RANDOM  # or "leaning" or "cut-off": an earlier rule chose whom to label, loosely or strictly

    @property
    def name(self) -> str:
        return "-".join(map(str, vars(self).values()))

    def people(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The drawn rows and the others, each with its `group` and its true `label`."""
        frame = _population(self.table, self.groups)
        order = np.random.default_rng([self.seed, self.rows, self.groups, self.dropped]).permutation(len(frame))
        return frame.iloc[order[: self.rows]], frame.iloc[order[self.rows :]]

    def given(self) -> pd.DataFrame:
        """The drawn rows, with few labels."""
        drawn = self.people()[0]
        return drawn.assign(label=drawn["label"].where(self._labelled(drawn)))

    def dataset(self) -> Table:
        """As `opda run --data` would read it."""
        return make_dataset(self.given(), "label", "group", drop=["group"] if self.dropped else [])

    def _labelled(self, drawn: pd.DataFrame) -> Array:
        if self.sampling == RANDOM:
            return np.arange(self.rows) < self.labels
        # The earlier rule prefers the older and the longer schooled.
        merit = sum((drawn[column] - drawn[column].mean()) / drawn[column].std() for column in ("AGEP", "SCHL"))
        noise = np.random.default_rng(self.seed).logistic(size=self.rows)
        merit = np.asarray(merit) + noise * {"leaning": 1.5, "cut-off": 1e-6}[self.sampling]
        return np.asarray(merit >= np.sort(merit)[-self.labels])


@cache
def _population(name: str, groups: int) -> pd.DataFrame:
    if name in (MORTGAGES, ONE_SCORE):
        return _loans(one_score=name == ONE_SCORE)
    if name in CENSUS:
        return _census(name, groups)
    people = _census("ACSIncome", groups)[[*_FEW_COLUMNS, "group", "label"]]
    return people.assign(label=(people["WKHP"] > 40).astype(int)) if name == EASY_LABEL else people


def _loans(one_score: bool) -> pd.DataFrame:
    """By race. A loan that is not high-priced stands in for a good outcome. The score was fitted on other loans."""
    loans = mortgages().dropna(subset="race").sample(frac=1, random_state=0)
    loans = loans[_LOAN_COLUMNS].assign(group=loans["race"].astype("category"), label=1 - loans["high_priced"])
    if not one_score:
        return loans
    earlier, loans = loans.iloc[:_ROWS_BEHIND_THE_SCORE], loans.iloc[_ROWS_BEHIND_THE_SCORE:]
    bureau = HistGradientBoostingClassifier(max_depth=4, random_state=0).fit(earlier[_LOAN_COLUMNS], earlier["label"])
    return loans[["group", "label"]].assign(score=bureau.predict_proba(loans[_LOAN_COLUMNS])[:, 1])


def _census(name: str, groups: int) -> pd.DataFrame:
    frame = pd.read_parquet(census_file(name)).reset_index(drop=True)
    label = frame.pop(CENSUS[name][0]).astype(int)
    if groups == 2:
        group = frame.pop("SEX").map(lambda code: f"sex {code:g}")
    else:
        group = frame.pop("RAC1P").map(_RACES).fillna("other")
    codes = {column: "category" for column in frame if column not in CENSUS_QUANTITIES}
    return frame.astype(codes).assign(group=group.astype("category"), label=label)


def balanced_accuracy(decisions: Array, labels: Array) -> float:
    return float(decisions[labels == 1].mean() + 1 - decisions[labels == 0].mean()) / 2


def true_excess(limit: dict[str, float], decisions: Array, people: pd.DataFrame) -> float:
    """How far the decisions lie beyond the limit, given as the estimator's arguments. It is negative within."""
    labels, groups = people["label"].to_numpy(), people["group"].cat.codes.to_numpy()
    counted = {"max_eo": labels == 1, "max_fpr": labels == 0}
    excesses = []
    for kind, bound in limit.items():
        rows = counted.get(kind, slice(None))
        rates = np.bincount(groups[rows], decisions[rows]) / np.bincount(groups[rows])
        if kind == "select":
            excesses.append(decisions.mean() - bound)
        elif kind == "min_ratio":
            excesses.append(bound - rates.min() / max(rates.max(), 1e-12))
        else:
            excesses.append(np.ptp(rates) - bound)
    return float(max(excesses))
