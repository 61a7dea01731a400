"""What a user can ask of the decisions. Light: it imports no numerical library."""

from dataclasses import dataclass
from typing import Any, TypeVar

from trainables.counts.measures import FALSE_POSITIVE_RATE, SELECTION_RATE, TRUE_POSITIVE_RATE
from trainables.errors import InputError
from trainables.settings import Settings, number, setting

QUOTA = "select"
LIMIT_FLAGS = "--max-dp, --min-ratio, --max-eo or --max-fpr"


Chances = TypeVar("Chances", bound=Any)  # an array or a tensor


@dataclass(frozen=True)
class Whom:
    """Those among whom a rate is the share selected."""

    rate: str
    words: str
    outcome: int | None  # the one that they have; None for everyone

    def chance(self, of_a_positive: Chances) -> Chances:
        """That a row is among them."""
        negative, positive = {None: (1, 1), 0: (1, 0), 1: (0, 1)}[self.outcome]
        found: Chances = of_a_positive * (positive - negative) + negative
        return found


EVERYONE = Whom(SELECTION_RATE, "rows", outcome=None)
POSITIVES = Whom(TRUE_POSITIVE_RATE, "labelled positives", outcome=1)
NEGATIVES = Whom(FALSE_POSITIVE_RATE, "labelled negatives", outcome=0)


@dataclass(frozen=True)
class Kind:
    name: str  # its flag, without the dashes
    measure: str  # what is bounded, in words
    whom: Whom
    is_ratio: bool = False  # a floor on the lowest rate over the highest; else a ceiling on their difference

    @property
    def setting(self) -> str:
        return self.name.replace("-", "_")

    @property
    def rate(self) -> str:
        return self.whom.rate

    @property
    def needs_labels(self) -> bool:
        return self.whom.outcome is not None


_BETWEEN_GROUPS = (
    Kind("max-dp", "gap between selection rates", EVERYONE),
    Kind("min-ratio", "ratio of the lowest selection rate to the highest", EVERYONE, is_ratio=True),
    Kind("max-eo", "gap between true-positive rates", POSITIVES),
    Kind("max-fpr", "gap between false-positive rates", NEGATIVES),
)
KINDS = {kind.name: kind for kind in (*_BETWEEN_GROUPS, Kind(QUOTA, "share of rows selected", EVERYONE))}


@dataclass(frozen=True)
class Bound:
    """One kind of limit, with its number."""

    kind: Kind
    value: float

    @property
    def factor(self) -> float:
        """A pair keeps the bound if factor · its first rate − its second ≤ `allowance`."""
        return self.value if self.kind.is_ratio else 1.0

    @property
    def allowance(self) -> float:
        return 0.0 if self.kind.is_ratio else self.value

    def excess(self, figure: float) -> float:
        """How far a gap or a ratio lies beyond this bound. It is negative within."""
        if self.kind.is_ratio:
            return self.value - figure
        return figure - self.value


@dataclass(frozen=True)
class Limit(Settings):
    """What the decisions must keep: a bound between groups, a quota, or both."""

    section = "limit"
    max_dp: float | None = setting(None, "Largest gap between selection rates.", above=0, below=1)
    min_ratio: float | None = setting(None, "Least ratio of the lowest rate to the highest.", above=0, below=1)
    max_eo: float | None = setting(None, "Largest gap between true-positive rates.", above=0, below=1)
    max_fpr: float | None = setting(None, "Largest gap between false-positive rates.", above=0, below=1)
    select: float | None = setting(None, "The quota: the share of rows to select.", above=0, below=1)
    group_thresholds: bool = setting(False, "Read each row's group, where by default it is inferred.")
    margin: float = setting(2.0, "Standard errors kept inside the limit, over all pairs of groups.", at_least=0)
    min_group_rows: int = setting(30, "Groups with fewer pool rows get no price.", at_least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        names = [bound.kind.name for bound in self.bounds]
        if len(names) > 1 and names != ["max-eo", "max-fpr"]:
            raise InputError(
                "A model keeps one limit, or --max-eo with --max-fpr, with or without --select. "
                f"Choose among --{', --'.join(names)}."
            )
        if not names and self.group_thresholds:
            raise InputError(f"--group-thresholds needs a limit to meet. Add {LIMIT_FLAGS}.")
        if not names and self.select is None:
            raise InputError(f"--margin and the other settings of a limit need a limit to meet. Add {LIMIT_FLAGS}.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that version 0.2 loaded and pickled holds its limit as a name, a bound and a quota."""
        if "bound" in state:
            state = {KINDS[state["name"]].setting: state["bound"], "select": state["budget"]}
        vars(self).update(state)

    @property
    def bounds(self) -> tuple[Bound, ...]:
        """Those between groups: none for a quota alone, and two for equalized odds."""
        asked = [kind for kind in _BETWEEN_GROUPS if getattr(self, kind.setting) is not None]
        return tuple(Bound(kind, getattr(self, kind.setting)) for kind in asked)

    @property
    def quota(self) -> float | None:
        return self.select

    @property
    def name(self) -> str:
        """A key of KINDS."""
        return self.bounds[0].kind.name if self.bounds else QUOTA

    @property
    def needs_labels(self) -> bool:
        return any(bound.kind.needs_labels for bound in self.bounds)


def choose_limit(
    max_dp: float | None = None,
    min_ratio: float | None = None,
    max_eo: float | None = None,
    select: float | None = None,
    max_fpr: float | None = None,
) -> Limit | None:
    """From the flags or arguments of these names."""
    given = {"max-dp": max_dp, "min-ratio": min_ratio, "max-eo": max_eo, "max-fpr": max_fpr, QUOTA: select}
    asked = {}
    for name, value in given.items():
        if value is not None:
            asked[KINDS[name].setting] = number(f"--{name}", value, float, above=0, below=1)
    return Limit(**asked) if asked else None
