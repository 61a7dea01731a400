"""A limit's verdict: what was found, and what the rows allow us to say."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from trainables.counts.intervals import Interval
from trainables.limits.kinds import KINDS, QUOTA, Bound, Kind, Limit
from trainables.records import Record, key, optional_key

MET = "met"
MISSED = "missed"
UNDETERMINED = "undetermined"
TRIVIAL = "trivial"
_WORST_FIRST = (MISSED, TRIVIAL, UNDETERMINED, MET)


def worst_of(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=_WORST_FIRST.index)


@dataclass(frozen=True)
class Inversion(Record):
    """A group whose best people are selected clearly less often than worse ones."""

    group: str = key("The group's name.")
    label: str = key("The label's name.")
    top: float = key("The share selected in its best tenth, by the scores before any penalty or price.")
    lower: float = key("The share selected in the tenth that gets the most.")
    lower_tenth: int = key("Which that is: 1 is the worst, and 10 the best.")


@dataclass(frozen=True)
class GroupEvidence(Record):
    """What the evidence says of one group."""

    name: str = key("The group's name.")
    label: str = key("The label's name.")
    rate: float = key("The rate that the limit compares.")
    standard_error: float | None = key("Of that rate, or null where there is too little to tell.")
    count: int = key("What it rests on, in the evidence's `counted`.")


@dataclass(frozen=True)
class EstimatedGap(Record):
    """One estimate for groups that are known by their chances."""

    gap: float = key("The gap or the ratio.")
    interval: Interval = key("Its interval. Each end holds at 95%.")


@dataclass(frozen=True)
class AttributeGap(Record):
    """Among the groups of one attribute."""

    name: str = key("Its sensitive column, or the name that --group-chances gave it.")
    gap: float = key("The gap or the ratio. Of several estimates, it is the worst.")
    interval: Interval = key("Its interval, which spans those of all estimates.")
    weighted: EstimatedGap | None = optional_key("With --group-chances: from rates that are weighted by them.")
    regression: EstimatedGap | None = optional_key("And from the regression of the decisions on them.")
    known: EstimatedGap | None = optional_key("From the rows of known group, if they contradict the assumption.")


@dataclass(frozen=True)
class Intersection(Record):
    """Two intersections that lie clearly beyond a limit which was not asked of them."""

    label: str = key("The label's name.")
    lowest: str = key("The one with the lower rate.")
    highest: str = key("The one with the higher rate.")
    gap: float = key("Their gap or ratio.")
    interval: Interval = key("Its interval. The end near the limit allows for all pairs of intersections.")


@dataclass(frozen=True)
class Evidence(Record):
    """What the model's decisions on some rows say of new people drawn like them. No test row is among them."""

    verdict: str = key("What these rows alone say.")
    rows: int = key("How many they are.")
    gap: float = key("The gap, ratio or share on them.")
    bound: float = key("Its one-sided 95% bound, over all pairs of groups and all labels.")
    counted: str = key("What a group's counts are of: rows, units, labelled positives or labelled negatives.")
    groups: tuple[GroupEvidence, ...] = key("Each group's rate.", default=())
    interval: Interval | None = optional_key("The interval that its verdict is read from. One end is `bound`.")
    too_small: dict[str, int] | None = optional_key("Groups too small to confirm such a limit, with their counts.")
    more_needed: dict[str, int] | None = optional_key("About how many more each would need in the table.")
    judged_groups: "Evidence | None" = optional_key("Where some groups are too small: the same for the others.")
    withheld_because: str | None = optional_key("Why it cannot be told, whatever the bound says.")
    attributes: tuple[AttributeGap, ...] | None = optional_key("With --separately or --group-chances: each of them.")

    def ends(self, kind: Kind) -> Interval:
        """Its interval. Version 0.3 stored one end alone."""
        return self.interval or ((self.bound, 1.0) if kind.is_ratio else (0.0, self.bound))


@dataclass(frozen=True)
class LimitVerdict(Record):
    """Its figures are counted on a run's test rows, the estimator's training rows, or an audit's rows."""

    kind: str = key("max-dp, min-ratio, max-eo, max-fpr or select.")
    limit: float = key("The number that was asked for.")
    verdict: str = key("met, missed, undetermined, or trivial for a degenerate model. It leaves out any `budget`.")
    gap: float = key("The counted gap. For min-ratio it is the ratio, and for select the share selected.")
    interval: Interval = key("Its interval, over all pairs of groups and all labels. Each end holds at 95%.")
    overall: str = key("The worst of `verdicts`. Read this one.", default="")
    verdicts: dict[str, str] = key("The verdict on each bound and on the quota, by kind.", default_factory=dict)
    trivial_because: str | None = optional_key("Why the verdict is trivial.")
    withheld_because: str | None = optional_key("Why it cannot be told, whatever the interval says.")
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
    attributes: tuple[AttributeGap, ...] | None = optional_key("With --separately or --group-chances: each of them.")
    intersection: Intersection | None = optional_key("With --separately: the clearest breach among the intersections.")
    intersected: tuple[str, ...] | None = optional_key("If the groups are intersections: their sure sensitive columns.")

    def __post_init__(self) -> None:
        verdicts = {self.kind: self._own_verdict()}
        verdicts |= {part.kind: part.overall for part in (self.max_fpr, self.quota) if part}
        trivial_because = self.trivial_because if TRIVIAL in verdicts.values() else None
        vars(self).update(verdicts=verdicts, overall=worst_of(verdicts.values()), trivial_because=trivial_because)
        super().__post_init__()
        if self.too_small is not None:
            self.setdefault("judged_groups", None)

    def _own_verdict(self) -> str:
        """That on its own bound. Beside a second one `verdict` covers both, and version 0.3 stored no other."""
        judged_groups = (self.evidence or self).judged_groups
        if judged_groups and judged_groups.verdict == MISSED:
            return MISSED
        if self.max_fpr is None or self.max_fpr.verdict != self.verdict:
            return self.verdict
        return self.verdicts.get(self.kind, self.evidence.verdict if self.evidence else self.verdict)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        """The first format knew one kind of limit."""
        return super().from_json({"kind": "max-dp", **saved})

    @property
    def parts(self) -> list["LimitVerdict"]:
        """Each bound between groups, and then any quota, each with its own verdict."""
        own = replace(self, verdict=self.verdicts[self.kind], max_fpr=None, quota=None)
        return [part for part in (own, self.max_fpr, self.quota) if part]

    @property
    def bound(self) -> Bound:
        return Bound(KINDS[self.kind], self.limit)

    @property
    def title(self) -> str:
        noun = "quota" if self.kind == QUOTA else "limit"
        return f"{noun} of {self.limit:g}"

    def to_limit(self) -> Limit:
        """What was asked for."""
        return Limit(**{part.bound.kind.setting: part.limit for part in self.parts})  # type: ignore[arg-type]

    def with_caveats(self, caveats: Sequence[str]) -> "LimitVerdict":
        return replace(self, caveats=(*(self.caveats or ()), *caveats))


def joined(parts: Sequence[LimitVerdict]) -> LimitVerdict:
    """The first part, with any second bound and any quota beside it."""
    judged = parts[0]
    for part in parts[1:]:
        if part.kind == QUOTA:
            judged = replace(judged, quota=part)
        else:
            judged = replace(judged, max_fpr=part, verdict=worst_of([judged.verdict, part.verdict]))
    return judged
