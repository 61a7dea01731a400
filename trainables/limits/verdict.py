"""A limit's verdict: what was found, and what the rows allow us to say."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from trainables.counts.intervals import Interval
from trainables.limits.kinds import KINDS, QUOTA, Limit
from trainables.records import Record, key, optional_key

MET = "met"
MISSED = "missed"
UNDETERMINED = "undetermined"
TRIVIAL = "trivial"
_WORST_FIRST = (MISSED, TRIVIAL, UNDETERMINED, MET)


def worst_of(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=_WORST_FIRST.index)


@dataclass(frozen=True)
class GroupEvidence(Record):
    """What the evidence says of one group."""

    name: str = key("The group's name.")
    label: str = key("The label's name.")
    rate: float = key("The rate that the limit compares.")
    standard_error: float | None = key("Of that rate, or null where there is too little to tell.")
    count: int = key("What it rests on, in the evidence's `counted`.")


@dataclass(frozen=True)
class Evidence(Record):
    """What the rows that set the rule say of new people drawn like them. No test row is among them."""

    verdict: str = key("What these rows alone say.")
    rows: int = key("How many they are.")
    gap: float = key("The gap, ratio or share on them.")
    bound: float = key("Its one-sided 95% bound, over all pairs of groups and all labels.")
    counted: str = key("What a group's counts are of: rows, units, labelled positives or labelled negatives.")
    groups: tuple[GroupEvidence, ...] = key("Each group's rate.", default=())
    too_small: dict[str, int] | None = optional_key("Groups too small to confirm such a limit, with their counts.")
    more_needed: dict[str, int] | None = optional_key("About how many more each would need in the table.")
    judged_groups: "Evidence | None" = optional_key("Where some groups are too small: the same for the others.")
    withheld_because: str | None = optional_key("Why it cannot be told, whatever the bound says.")


@dataclass(frozen=True)
class LimitVerdict(Record):
    """Its figures are counted on a run's test rows, the estimator's training rows, or an audit's rows."""

    kind: str = key("max-dp, min-ratio, max-eo, max-fpr or select.")
    limit: float = key("The number that was asked for.")
    verdict: str = key("met, missed, undetermined, or trivial for a model that is all but constant.")
    gap: float = key("The counted gap. For min-ratio it is the ratio, and for select the share selected.")
    interval: Interval = key("Its 95% interval, over all pairs of groups and all labels.")
    trivial_because: str | None = optional_key("Why the verdict is trivial.")
    groups: tuple[str, ...] | None = optional_key("In `judged_groups`: their names.")
    gap_large_groups: float | None = optional_key("The gap without groups of fewer than 30 rows.")
    interval_large_groups: Interval | None = optional_key("Its interval.")
    too_small: dict[str, int] | None = optional_key("Groups with too few of the counted rows to confirm the limit.")
    judged_groups: "LimitVerdict | None" = optional_key("Beside `too_small`: the same for the other groups, or null.")
    caveats: tuple[str, ...] | None = optional_key("What the verdict does not cover.")
    max_fpr: "LimitVerdict | None" = optional_key("For equalized odds: the same for --max-fpr. `verdict` covers both.")
    quota: "LimitVerdict | None" = optional_key("The same for --select beside a limit.", name="budget")
    evidence: Evidence | None = optional_key("What a trained model's verdict rests on. With --split it has none.")
    test_verdict: str | None = optional_key("Beside `evidence`: what the test rows alone say.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.too_small is not None:
            self.setdefault("judged_groups", None)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        """The first format knew one kind of limit."""
        return super().from_json({"kind": "max-dp", **saved})

    @property
    def worst(self) -> str:
        """Of the limit, of the groups large enough to judge, and of whatever stands beside it."""
        verdicts = [self.verdict]
        judged_groups = self.evidence.judged_groups if self.evidence else self.judged_groups
        if judged_groups:
            verdicts.append(judged_groups.verdict)
        verdicts += [part.worst for part in (self.max_fpr, self.quota) if part]
        return worst_of(verdicts)

    def to_limit(self) -> Limit:
        """What was asked for."""
        parts = [part for part in (self, self.max_fpr, self.quota) if part]
        return Limit(**{KINDS[part.kind].setting: part.limit for part in parts})  # type: ignore[arg-type]

    @property
    def title(self) -> str:
        noun = "quota" if self.kind == QUOTA else "limit"
        return f"{noun} of {self.limit:g}"
