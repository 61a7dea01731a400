"""The bias-audit tables of New York City's Local Law 144, as defined in 6 RCNY §§ 5-300 and 5-301."""

from dataclasses import dataclass

from trainables.counts.breakdown import Breakdown
from trainables.counts.tallies import Tally
from trainables.records import Record, key

NYC_144 = "nyc-144"
STANDARDS = (NYC_144,)
CITATION = "Rules of the City of New York, Title 6, §§ 5-300 and 5-301, under Local Law 144 of 2021"
SCORING_RATE = "scoring_rate"
_OPTIONAL_BELOW = 0.02  # § 5-301(d)


@dataclass(frozen=True)
class Category(Record):
    """One line of a table. The rule knows no group that is too small, apart from its 2%."""

    name: str = key("The category's values, joined by ' & '.")
    applicants: int = key("Its people.")
    selected: int = key("Those who got a yes, or for a scoring rate a score better than the median.")
    rate: float = key("Their share.")
    impact_ratio: float | None = key("That rate over the highest in the table. Null if the highest is 0.")
    share: float = key("Its share of the table's people of known category.")
    under_two_percent: bool = key("Whether § 5-301(d) lets the auditor leave it out of the ratios.")
    impact_ratio_after_exclusion: float | None = key("The ratio if all such categories are left out. Null for those.")


@dataclass(frozen=True)
class StandardTable(Record):
    """By sex, by race and ethnicity, or by both."""

    columns: tuple[str, ...] = key("The sensitive columns that make its categories.")
    label: str = key("The column of decisions or scores, or the model's label.")
    measure: str = key("selection_rate, or scoring_rate for the share with a score better than the median.")
    categories: tuple[Category, ...] = key("Its lines.")
    unknown: int = key("People who are in no line, as their category is unknown.")


@dataclass(frozen=True)
class Standard(Record):
    """What --standard adds."""

    name: str = key("nyc-144.")
    citation: str = key("The rule that defines the tables.")
    median: float | None = key("The median score of all people, also those of unknown category. Null without a score.")
    unknown: int = key("People for whom any sensitive column is unknown.")
    tables: tuple[StandardTable, ...] = key("One for each sensitive column, and for their intersection.")


def standard_table(breakdown: Breakdown, measure: str) -> StandardTable:
    groups = breakdown.groups
    known = sum(group.rows for group in groups)
    required = [group for group in groups if group.rows / known >= _OPTIONAL_BELOW]
    categories = [
        Category(
            name=str(group.group),
            applicants=group.rows,
            selected=group.selected,
            rate=group.rate().value,
            impact_ratio=_ratio_to_highest(group, groups),
            share=group.rows / known,
            under_two_percent=group not in required,
            impact_ratio_after_exclusion=_ratio_to_highest(group, required),
        )
        for group in groups
    ]
    return StandardTable(
        columns=breakdown.columns,
        label=groups[0].label,
        measure=measure,
        categories=tuple(categories),
        unknown=sum(each.rows for each in breakdown.tallies) - known,
    )


def _ratio_to_highest(group: Tally, among: list[Tally]) -> float | None:
    if group not in among:
        return None
    highest = max(each.rate().value for each in among)
    return group.rate().value / highest if highest else None
