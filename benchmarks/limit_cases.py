"""The rows that every method gets in the comparison on meeting a limit."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.public_tables import CENSUS, CENSUS_QUANTITIES, census_file, german_credit, mortgages
from trainables.data.builtin import load_dataset
from trainables.data.columns import read_features
from trainables.data.encoder import fit_encoder
from trainables.data.settings import DataSettings
from trainables.data.table import UNLABELLED, Array, Groups, Table
from trainables.files.options import FileOptions
from trainables.files.values import ValueParser

TABLES = ("adult", "compas", "german", *CENSUS)
MORTGAGES = "mortgages"
LABELS = ("200", "1000", "all")
OURS, OURS_BLIND = "opda with prices", "opda --blind"
CARD, NETWORK, UNDER_THE_LIMIT = "Scorecard", "Blind network", ", with the limit"
LARGE = 5_000  # test rows, on which an excess says more than sampling does
MOST_ROWS = 20_000  # to train on
_MOST_TEST_ROWS = 80_000
_SMALLEST_SHARE = 0.04


@dataclass(frozen=True)
class Rows:
    frame: pd.DataFrame  # the columns as they came
    inputs: Array  # the same columns through our encoder, for methods that have none
    groups: Array
    labels: Array

    @property
    def known(self) -> Array:
        return np.asarray(self.labels != UNLABELLED)


@cache
def _load(name: str) -> tuple[pd.DataFrame, Array, str]:
    """The features, the label, and the sensitive column's name."""
    if name in CENSUS:
        frame = pd.read_parquet(census_file(name)).reset_index(drop=True)
        labels = frame.pop(CENSUS[name][0])
        return (
            frame.astype({each: "category" for each in frame if each not in CENSUS_QUANTITIES}),
            labels.to_numpy(int),
            "RAC1P",
        )
    if name == MORTGAGES:  # a loan that is not high-priced stands in for a good outcome
        frame = mortgages().dropna(subset="race").drop(columns=["id", "sex", "age"], errors="ignore")
        return frame.drop(columns="high_priced"), 1 - frame["high_priced"].to_numpy(int), "race"
    if name == "german":
        frame = german_credit()
        labels = frame.pop("good")
        return frame, labels.to_numpy(int), "sex"
    table = load_dataset(name)
    frame = pd.DataFrame(table.cells, columns=[column.name for column in table.columns])
    coded = {column.name: "category" for column in table.columns if column.is_coded}
    return frame.astype(coded), table.targets[:, 0].astype(int), "sex"


def case_rows(name: str, labels: int | None, dropped: bool, seed: int, part: str = "test") -> tuple[Rows, Rows]:
    """Training rows, and those of `part`. Groups of under 4% become one, which joins the next if it is still under."""
    frame, truth, sensitive = _load(name)
    groups = pd.factorize(frame[sensitive], sort=True)[0]
    while (shares := pd.Series(groups).value_counts(normalize=True)).min() < _SMALLEST_SHARE:
        small = shares.index[-max(int((shares < _SMALLEST_SHARE).sum()), 2) :]
        groups = np.where(np.isin(groups, small), small[0], groups)
    groups = pd.factorize(groups, sort=True)[0]
    frame = frame.drop(columns=sensitive) if dropped else frame
    order = np.random.default_rng(seed).permutation(len(frame))
    train, rest = np.split(order, [min(int(0.6 * len(frame)), MOST_ROWS)])
    validation, test = np.split(rest, [min(int(0.15 * len(frame)), MOST_ROWS)])
    held_out = {"validation": validation, "test": test[:_MOST_TEST_ROWS]}[part]

    used = frame.iloc[np.concatenate([train, held_out])]
    columns, cells, _ = read_features(used, ValueParser(used, FileOptions()), list(used.select_dtypes("category")))
    table = Table(name, columns, cells, (), np.empty((len(used), 0)), Groups((), (), ()), groups)
    inputs = np.split(fit_encoder(table, np.arange(len(train)), DataSettings()).encode(cells), [len(train)])
    given = np.where(np.arange(len(train)) < (labels or len(train)), truth[train], UNLABELLED)
    return (
        Rows(frame.iloc[train], inputs[0], groups[train], given),
        Rows(frame.iloc[held_out], inputs[1], groups[held_out], truth[held_out]),
    )
