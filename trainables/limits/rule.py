"""The rule that makes every decision: select where score ≥ cut-off + Σ_g price_g·P(g | x)."""

from dataclasses import dataclass

import numpy as np

from trainables.data.table import Array

_DECIMALS = 12  # the last digits of a matrix product depend on the rows around


@dataclass(frozen=True, eq=False)
class Rule:
    cutoffs: Array  # one for each label; beside prices it may lie below 0 or above 1
    prices: Array | None = None  # groups × labels

    def bars(self, chances: Array | None) -> Array:
        """What each row's scores must reach. `chances` is rows × groups, and only prices need it."""
        if self.prices is None:
            return self.cutoffs
        if chances is None:
            raise ValueError("A rule with prices needs each row's chances of being in the groups.")
        return np.round(self.cutoffs + chances @ self.prices, _DECIMALS)

    def selects(self, scores: Array, chances: Array | None) -> Array:
        """From rows × labels to the same."""
        return np.asarray(scores >= self.bars(chances))
