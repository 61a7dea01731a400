"""Real files to try the commands on: the people of Adult, as someone with few outcomes would have them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from trainables.data.builtin import Selection, adult
from trainables.data.download import ensure_files
from trainables.data.table import Array
from trainables.errors import InputError
from trainables.files.output import replacing

KNOWN_OUTCOMES = 1000
_OUTCOME = "high_income"
# What an application form might ask, under names that need no quotes.
_COLUMNS = {
    "age": "age",
    "education": "education",
    "workclass": "employer",
    "occupation": "occupation",
    "hours-per-week": "hours",
    "marital-status": "marital_status",
    "race": "race",
    "sex": "sex",
}
_BARRED = ["age", "marital_status", "race"]  # a lender may not score these
_MONTHS = ("2026-01", "2026-02", "2026-03")
_PRIOR_PEOPLE = 50  # average ones, added to every value


def write_example(folder: Path, data_folder: Path) -> dict[Path, pd.DataFrame]:
    """Adult's training file with a random few of its outcomes, and its test file with none.

    A lender gets both again, with the score of a model in use, and the second as three months with their outcomes.
    """
    earlier, later = map(adult.read, ensure_files(adult.files(Selection(), data_folder), data_folder))
    known = np.random.default_rng(0).permutation(len(earlier)) < KNOWN_OUTCOMES
    outcomes = np.where(earlier["income"] == ">50K", "yes", "no")
    people = _features(earlier, first_id=1).assign(**{_OUTCOME: np.where(known, outcomes, "")})
    applicants = _features(later, first_id=len(earlier) + 1)

    scored = _score_in_use(people[~known], outcomes[~known] == "yes")
    tables = {
        folder / "people.csv": people,
        folder / "applicants.csv": applicants,
        folder / "loans.csv": people.drop(columns=_BARRED).assign(current_score=scored),
        folder / "months.csv": _months(applicants.drop(columns=_BARRED).assign(current_score=scored), later),
    }
    contents = {path: table.to_csv(index=False, lineterminator="\n").encode() for path, table in tables.items()}
    for path, content in contents.items():
        if path.is_file() and path.read_bytes() != content:
            raise InputError(f"{path} is not the example, and would be lost. Move it, or name another folder.")
    for path, content in contents.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
    return tables


def _score_in_use(people: pd.DataFrame, is_good: Array) -> Callable[[pd.DataFrame], Array]:
    """Summed weights of evidence, from people whose outcomes are in no file."""

    def score(rows: pd.DataFrame) -> Array:
        evidence = np.zeros(len(rows))
        for column in ("education", "employer", "occupation", "hours"):
            counts = pd.crosstab(people[column].astype(str), is_good) + _PRIOR_PEOPLE * np.bincount(is_good) / len(
                is_good
            )
            weights = np.log(counts[True] / counts[False]) - np.log(is_good.mean() / (1 - is_good.mean()))
            evidence += rows[column].astype(str).map(weights).fillna(0).to_numpy()
        return np.round(600 + 30 * evidence).astype(int)

    return score


def _months(applicants: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The last month has a made-up downturn, in which a third of the good outcomes go bad."""
    random = np.random.default_rng(0)
    month = np.array(_MONTHS)[np.arange(len(rows)) * len(_MONTHS) // len(rows)]
    gone_bad = (month == _MONTHS[-1]) & (random.random(len(rows)) < 1 / 3)
    return applicants.assign(month=month, **{_OUTCOME: np.where((rows["income"] == ">50K") & ~gone_bad, "yes", "no")})


def _features(rows: pd.DataFrame, first_id: int) -> pd.DataFrame:
    features = rows[list(_COLUMNS)].rename(columns=_COLUMNS)
    features.insert(0, "id", range(first_id, first_id + len(rows)))
    return features
