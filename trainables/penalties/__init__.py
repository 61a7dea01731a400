"""Penalties: what V measures. `training/penalties.py` has those on groups' means. This file needs no torch."""

from dataclasses import dataclass
from typing import Any

from trainables.errors import InputError
from trainables.settings import Settings, setting, settings_of_part

# The label values on which each notion compares groups' mean scores. Demographic parity compares all rows.
CONDITIONS = {"dp": (), "eop": (1,), "eod": (1, 0)}


@dataclass(frozen=True)
class PenaltySettings(Settings):
    section = "penalty"
    name: str = setting("dp", "What V measures: dp, eop, eod, hsic, mmd, adversarial, or your own as FILE.py:Name.")
    label_weights: tuple[float, ...] = setting((), "Each label's weight in V. Empty: all 1.", at_least=0)
    estimate: str = setting(
        "running", "How V is estimated. batch rewards flattening small groups.", ("running", "batch"), {1: "batch"}
    )
    group_rows: int = setting(
        32, "running: rows of each group per step, if there are few groups.", at_least=1, at_most=1024
    )
    direction_rate: float = setting(0.2, "running: weight of the newest batch in the direction.", above=0, at_most=1)
    direction_floor: float = setting(0.03, "running: under this gap the penalty's pull fades.", above=0)
    rows: str = setting("all", "V and H cover all unlabelled rows, or those that pass the gate.", ("all", "gated"))
    learning_rate: float = setting(0.01, "Adam's rate for a penalty's own parameters.", above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.is_gated and self.conditions:
            raise InputError(f"'{self.name}' compares labelled rows, which pass no gate. Leave out penalty.rows=gated.")

    @property
    def compares_means(self) -> bool:
        return self.name in CONDITIONS

    @property
    def conditions(self) -> tuple[int, ...]:
        return CONDITIONS.get(self.name, ())

    @property
    def is_gated(self) -> bool:
        return self.rows == "gated"


@dataclass(frozen=True)
class KernelSettings(PenaltySettings):
    bandwidth: float = setting(0.3, "Of the Gaussian kernel on scores.", above=0)


PENALTIES: dict[str, type[PenaltySettings]] = {
    **dict.fromkeys(CONDITIONS, PenaltySettings),
    "hsic": KernelSettings,
    "mmd": KernelSettings,
    "adversarial": PenaltySettings,
}


def penalty_settings(given: Any) -> tuple[str, type[PenaltySettings]]:
    """The name and the settings of a built-in penalty or a plug-in."""
    return settings_of_part(given, PenaltySettings, PENALTIES)
