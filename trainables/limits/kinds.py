"""What a user can ask of the decisions. Light: it imports no numerical library."""

from dataclasses import dataclass

from trainables.errors import InputError
from trainables.settings import number


@dataclass(frozen=True)
class Kind:
    measure: str  # what is bounded, in words
    is_ratio: bool = False  # a lower bound on the lowest rate over the highest; else an upper one on their difference
    among_positives: bool = False  # the rates are true-positive rates; else selection rates


BUDGET = "select"
KINDS = {
    "max-dp": Kind("gap between selection rates"),
    "min-ratio": Kind("ratio of the lowest selection rate to the highest", is_ratio=True),
    "max-eo": Kind("gap between true-positive rates", among_positives=True),
    BUDGET: Kind("share of rows selected"),
}


@dataclass(frozen=True)
class Limit:
    name: str  # a key of KINDS
    bound: float | None  # None for a budget alone
    budget: float | None = None
    margin: float = 2.0
    min_group_rows: int = 30
    group_thresholds: bool = False

    @property
    def kind(self) -> Kind:
        return KINDS[self.name]


def choose_limit(
    max_dp: float | None, min_ratio: float | None, max_eo: float | None, select: float | None
) -> Limit | None:
    """From the flags or arguments of these names."""
    given = {"max-dp": max_dp, "min-ratio": min_ratio, "max-eo": max_eo, BUDGET: select}
    asked = {
        name: number(f"--{name}", value, float, above=0, below=1) for name, value in given.items() if value is not None
    }
    budget = asked.pop(BUDGET, None)
    if len(asked) > 1:
        raise InputError(f"A model keeps one limit, with or without --select. Choose among --{', --'.join(asked)}.")
    for name, bound in asked.items():
        return Limit(name, bound, budget)
    return None if budget is None else Limit(BUDGET, None, budget)
