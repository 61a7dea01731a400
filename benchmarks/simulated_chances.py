"""Chances like those of BISG for people whose race is known: from a made-up surname, and a made-up place.

A place's shares are counted on the whole population, so the chances are calibrated by construction.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trainables.data.table import Array

UNRELATED, WITH_INCOME, AGAINST = "random", "income", "gentrified"
_SURNAMES = {"weak": 1.2, "strong": 2.2}  # how many standard deviations a group's surnames lie from the others'
_SEGREGATION = 0.3  # the share that lives in a place of its own group
_WEALTH_BANDS = 10


@dataclass(frozen=True)
class Chances:
    strength: str
    places: str
    known: float = 0.0  # the share of people who state their group

    def of(self, groups: pd.Series, incomes: Array, seed: int) -> pd.DataFrame:
        """A column for each group. `incomes` are ranks from 0 to 1."""
        random, codes, names = np.random.default_rng([seed, 1]), groups.cat.codes.to_numpy(), groups.cat.categories
        places = self._places(codes, incomes, random)
        of_places = pd.crosstab(places, codes, normalize="index").loc[places].to_numpy()
        distance = _SURNAMES[self.strength]
        surnames = random.normal(distance * np.eye(len(names))[codes])
        odds = of_places * np.exp(distance * surnames)
        return pd.DataFrame(odds / odds.sum(axis=1, keepdims=True), groups.index, [f"p_{name}" for name in names])

    def _places(self, codes: Array, incomes: Array, random: np.random.Generator) -> Array:
        """A place is of one group, and of one band of wealth."""
        others = random.integers(codes.max() + 1, size=len(codes))
        if self.places == AGAINST:  # the richer half moves in among the poorer groups, and the poorer half out
            poorer, richer = np.array_split(pd.Series(incomes).groupby(codes).mean().argsort().to_numpy(), 2)
            others = np.where(incomes > 0.5, random.choice(poorer, len(codes)), random.choice(richer, len(codes)))
        kinds = np.where(random.random(len(codes)) < _SEGREGATION, codes, others)
        wealth = random.random(len(codes))
        if self.places == WITH_INCOME:
            wealth = (wealth + incomes) / 2
        return np.asarray(kinds * _WEALTH_BANDS + (wealth * _WEALTH_BANDS).astype(int))
