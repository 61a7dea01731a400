"""What an audit found. As JSON it is what `opda audit --json` prints."""

from dataclasses import dataclass

from analysis.audit.drift import Drift, ScoreDistribution
from analysis.audit.model import AuditedModel
from analysis.audit.outcome_checks import Outcomes
from analysis.audit.question import ALARMS, DRIFT, LIMIT, OUTCOMES
from analysis.audit.scores import Scores
from analysis.audit.standards import Standard
from analysis.audit.strata import Stratum, Within
from trainables.counts.breakdown import GroupFigures
from trainables.limits.chance_record import ChanceReport
from trainables.limits.verdict import MET, MISSED, LimitVerdict
from trainables.records import Record, key, optional_key
from trainables.results.current import Comparison

AUDIT_FORMAT = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class AuditRecord(Record):
    format: int = key("The version of this layout: 1.")
    source: str = key("The file's name, or 'data frame'.")
    decisions: str = key("What counts as a yes, in words.")
    model: AuditedModel | None = optional_key("With --model: which one it was.")
    champion: AuditedModel | None = optional_key("With two --model: the first, which `current` describes.")
    sensitive: tuple[str, ...] = key("The sensitive columns whose groups are known for sure.")
    separately: bool | None = optional_key("True with --separately.")
    weight: str | None = optional_key("The column of --weight, or the model's.")
    unit: str | None = optional_key("The column of --unit, or the model's. All other counts are then of rows.")
    units: int | None = optional_key("Beside `unit`: how many different people have a decision.")
    rows: int = key("The people in the table: its rows, or with --count their sum. A weight of 0 leaves a row out.")
    rows_without_decision: int = key("Those with no decision or score, who are in no other figure.")
    rows_without_group: int = key("Those with a decision for whom a sensitive column is unknown.")
    groups: tuple[GroupFigures, ...] = key("Each group of each sensitive column, and of their intersections.")
    without_group: tuple[GroupFigures, ...] = key("The people of unknown group. They set no reference and no verdict.")
    group_chances: tuple[ChanceReport, ...] | None = optional_key("With --group-chances: each alone, then crossed.")
    comparisons: int = key("The p-values in `groups`.")
    possible_comparisons: int = key("The number that those are adjusted for: all pairs with a possible reference.")
    error_rates_unknown: str | None = optional_key("Why the true- and false-positive rates are void, if they are.")
    limit: LimitVerdict | None = key(
        "The verdict over the intersections of all sensitive columns, or --separately within each. Null if no limit."
    )
    limit_by_column: dict[str, LimitVerdict] = key("With a limit and several sensitive columns: the verdict on each.")
    current: Comparison | None = optional_key("With --current or two --model: the model in use, and the swap set.")
    within: Within | None = optional_key("With --within: each stratum, and the groups pooled over them.")
    scores: Scores | None = optional_key("With --score or --model: each group's scores.")
    standard: Standard | None = optional_key("With --standard: the tables that it asks for.")
    drift: Drift | None = key("With --model: what has moved since training. Null if the model stores no summary.")
    score_distribution: ScoreDistribution | None = optional_key("With --model: its scores, beside training's.")
    outcomes: Outcomes | None = optional_key("With --model and ten or more outcomes: whether they are as predicted.")
    warnings: tuple[str, ...] = key("What to check before relying on the figures.")

    @property
    def whole_and_strata(self) -> "list[tuple[str | None, AuditRecord | Stratum]]":
        """Each with the stratum's name, or None."""
        return [(None, self), *((each.name, each) for each in (self.within.strata if self.within else ()))]

    @property
    def passes(self) -> bool:
        """What `--strict` asks: the limit is met over all rows, and missed in no stratum."""
        strata = self.within.strata if self.within else ()
        if any(stratum.limit and stratum.limit.overall == MISSED for stratum in strata):
            return False
        return self.limit is not None and self.limit.overall == MET

    @property
    def alarms(self) -> tuple[str, ...]:
        """What `--fail-on` asks: which of `ALARMS` there is news of, over all rows or in a stratum."""
        parts = [part for _, part in self.whole_and_strata]
        raised = {
            LIMIT: any(part.limit and part.limit.overall == MISSED for part in parts),
            DRIFT: any(part.drift and part.drift.has_moved for part in parts),
            OUTCOMES: self.outcomes and self.outcomes.drifted,
        }
        return tuple(name for name in ALARMS if raised[name])
