"""Networks: modules that are built as `Name(inputs, labels)`, and return logits. This file needs no torch."""

from dataclasses import dataclass
from typing import Any

from trainables.errors import InputError
from trainables.settings import Settings, number, setting, settings_of_part


@dataclass(frozen=True)
class NetworkSettings(Settings):
    section = "network"
    name: str = setting("mlp", "mlp, tabm, scorecard, or your own as FILE.py:Name.")


@dataclass(frozen=True)
class MlpSettings(NetworkSettings):
    depth: int = setting(2, "Hidden layers.", at_least=0, at_most=16)


@dataclass(frozen=True)
class TabmSettings(NetworkSettings):
    depth: int = setting(2, "Hidden layers.", at_least=1, at_most=16)
    heads: int = setting(8, "Members of the ensemble (k).", at_least=1, at_most=64)
    dropout: float = setting(0.1, "Dropout on hidden units.", at_least=0, below=1)


@dataclass(frozen=True)
class ScorecardSettings(NetworkSettings):
    """A table of points stands in the network's place."""

    rising: tuple[str, ...] = setting((), "Columns of which more never costs points.")
    falling: tuple[str, ...] = setting((), "Columns of which more never earns points.")
    free: tuple[str, ...] = setting((), "Columns whose points may take any shape.")
    max_columns: int = setting(0, "Most columns on a card. 0 means 15, or 6 beside a current score.", at_least=0)
    bins: int = setting(8, "Most ranges in a column, and half the most groups of categories.", at_least=2, at_most=20)
    points: float = setting(600.0, "The points that stand for `odds` to 1.", at_least=-100_000, at_most=100_000)
    odds: float = setting(50.0, "The odds of a positive at `points`.", above=0)
    to_double: float = setting(20.0, "The points that double the odds.", at_least=1, at_most=1000)

    def most_columns(self, adjusting: bool) -> int:
        return self.max_columns or (6 if adjusting else 15)


SCORECARD = "scorecard"
NETWORKS: dict[str, type[NetworkSettings]] = {"mlp": MlpSettings, "tabm": TabmSettings, SCORECARD: ScorecardSettings}


def network_settings(given: Any) -> tuple[str, type[NetworkSettings]]:
    """The name and the settings of a built-in network or a plug-in."""
    return settings_of_part(given, NetworkSettings, NETWORKS)


def scorecard_settings(scorecard: bool, rising: Any, falling: Any, free: Any, max_columns: Any) -> dict[str, Any]:
    """From the flags or arguments of these names."""
    options = {"rising": rising, "falling": falling, "free": free, "max_columns": max_columns}
    given = {name: value for name, value in options.items() if value is not None}
    if given and not scorecard:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} shapes a scorecard. Add --scorecard.")
    if max_columns is not None:
        number("--max-columns", max_columns, int, at_least=1)
    return {f"network.{name}": value for name, value in ({"name": SCORECARD} | given).items()} if scorecard else {}
