"""How a limit is spelt as a controller's name, outside the program.

`controller.name = "max-dp"` with `controller.limit = 0.05` means `base` with `limit.max_dp = 0.05`. Run names, grid
files and reports spell it so. A `RunConfig` translates it at once, and keeps it only to write it back.
"""

from dataclasses import dataclass, fields

from trainables.controllers.fixed import BaseSettings
from trainables.controllers.interface import ControllerSettings
from trainables.limits.kinds import KINDS, QUOTA, Limit
from trainables.settings import RETIRED, setting


@dataclass(frozen=True)
class LimitSpelling(ControllerSettings):
    headline = "limit"
    select: float | None = setting(None, "As limit.select.", above=0, below=1)
    group_thresholds: bool = setting(False, "As limit.group_thresholds.")
    margin: float = setting(2.0, "As limit.margin.", earlier={1: 6.0}, at_least=0)
    min_group_rows: int = setting(30, "As limit.min_group_rows.", at_least=1)
    keep: str = setting("last", "As base's.", ("last", "best"), {1: "best"})

    def translated(self) -> tuple[BaseSettings, Limit]:
        values = {spec.name: getattr(self, spec.name) for spec in fields(Limit) if hasattr(self, spec.name)}
        values[KINDS[self.name].setting] = getattr(self, self.headline)
        return BaseSettings(keep=self.keep), Limit(**values)


@dataclass(frozen=True)
class MaxDp(LimitSpelling):
    name = "max-dp"
    limit: float = setting(0.05, "As limit.max_dp.", above=0, below=1)
    gain: float = setting(1.0, RETIRED, above=0)
    look_ahead: float = setting(3.0, RETIRED, at_least=0)
    health_floor: float = setting(0.25, RETIRED, at_least=0, below=1)
    entropy_weight: float = setting(0.2, RETIRED, at_least=0)
    back_off: float = setting(0.7, RETIRED, at_least=0, below=1)


@dataclass(frozen=True)
class MinRatio(LimitSpelling):
    name = "min-ratio"
    limit: float = setting(0.8, "As limit.min_ratio.", above=0, below=1)


@dataclass(frozen=True)
class MaxEo(LimitSpelling):
    name = "max-eo"
    limit: float = setting(0.05, "As limit.max_eo.", above=0, below=1)
    max_fpr: float | None = setting(None, "As limit.max_fpr.", above=0, below=1)


@dataclass(frozen=True)
class MaxFpr(LimitSpelling):
    name = "max-fpr"
    limit: float = setting(0.05, "As limit.max_fpr.", above=0, below=1)


@dataclass(frozen=True)
class Select(LimitSpelling):
    name = QUOTA
    headline = "select"

    def __post_init__(self) -> None:
        if self.select is None:
            object.__setattr__(self, "select", 0.1)
        super().__post_init__()


LIMIT_SPELLINGS = {kind.name: kind for kind in (MaxDp, MinRatio, MaxEo, MaxFpr, Select)}
