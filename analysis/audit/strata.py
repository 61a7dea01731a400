"""An audit of each job, office or product, and what they say when pooled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.audit.drift import Drift, ScoreDistribution
from analysis.audit.mantel_haenszel import Fourfold
from analysis.audit.outcome_checks import Outcomes
from trainables.counts.breakdown import Breakdown, GroupFigures, shortfall
from trainables.counts.intervals import Interval, Proportion
from trainables.counts.significance import SIGNIFICANT, adjusted, fisher_p_value
from trainables.counts.tallies import Sums, Tally
from trainables.limits.chance_record import ChanceReport
from trainables.limits.verdict import LimitVerdict
from trainables.records import Record, key, optional_key


@dataclass(frozen=True)
class Stratum(Record):
    """An audit of the rows that share one value of --within."""

    name: str = key("That value.")
    rows: int = key("Its people with a decision.")
    groups: tuple[GroupFigures, ...] = key("The groups that occur in it, against its own reference.")
    without_group: tuple[GroupFigures, ...] = key("The same for its people of unknown group.")
    limit: LimitVerdict | None = key("The verdict on its rows. Null without a limit, or with fewer than two groups.")
    group_chances: tuple[ChanceReport, ...] | None = optional_key("With --group-chances: both estimates in it.")
    drift: Drift | None = optional_key("With --model: as for all rows, after allowing for the number of strata.")
    score_distribution: ScoreDistribution | None = optional_key("Likewise.")
    outcomes: Outcomes | None = optional_key("Likewise.")


@dataclass(frozen=True)
class Pooled(Record):
    """One group against the whole audit's reference, comparing only people of the same stratum."""

    name: str = key("The group's name.")
    label: str = key("The column of decisions or scores, or the model's label.")
    columns: tuple[str, ...] = key("The sensitive columns that make the group.")
    reference: str = key("The reference group's name.")
    shared_strata: int = key("The strata that hold both groups.")
    odds_ratio: float | None = key("Mantel and Haenszel's: its odds of a yes over the reference's. Null if not finite.")
    interval: Interval | None = key("Its 95% interval, by Robins, Breslow and Greenland.")
    p_value: float | None = key("The Cochran–Mantel–Haenszel test, without a continuity correction.")
    adjusted_p_value: float | None = key("That times the number of possible comparisons, up to 1.")
    impact_ratio: float | None = key("Mantel and Haenszel's ratio of the selection rates.")
    shortfall: float = key("The sum of its shortfalls in the strata, less its leads. 0 if it is ahead in all.")
    overall_odds_ratio: float | None = key("The odds ratio over all rows, strata ignored.")
    reversed: bool = key("Whether the two odds ratios lie on opposite sides of 1, and either has a p-value below 0.05.")
    homogeneity_p_value: float | None = key("Breslow and Day's test of one odds ratio for all strata, after Tarone.")
    strata_disagree: bool = key("Whether that p-value, times the number of pooled groups, is below 0.05.")
    biased: bool | None = optional_key("True if small strata have weights that depend on group and decision together.")


@dataclass(frozen=True)
class Within(Record):
    """What --within adds."""

    column: str = key("The column that names the strata.")
    rows_without_stratum: int = key("People with a decision and no value in it. They count only in the whole audit.")
    comparisons: int = key("The p-values in all strata.")
    possible_comparisons: int = key("The number that those are adjusted for.")
    strata: tuple[Stratum, ...] = key("Each stratum's audit.")
    pooled: tuple[Pooled, ...] = key("Each group but the reference, pooled over the strata.")


def across_strata(whole: Breakdown, strata: Sequence[Breakdown], comparisons: int, pooled_groups: int) -> list[Pooled]:
    """`comparisons` and `pooled_groups` count over all the audit's breakdowns."""
    reference = whole.reference()
    if reference is None:
        return []
    by_name = [{each.group: each for each in stratum.groups} for stratum in strata]
    with_reference = [stratum for stratum in by_name if reference.group in stratum]
    found = []
    for group in whole.groups:
        if group is reference:
            continue
        pairs = [(each[group.group], each[reference.group]) for each in with_reference if group.group in each]
        tables = _fourfold(pairs)
        p_value = tables.p_value()
        homogeneity = tables.homogeneity_p_value()
        found.append(
            Pooled(
                name=str(group.group),
                label=group.label,
                columns=whole.columns,
                reference=str(reference.group),
                shared_strata=len(pairs),
                odds_ratio=_finite(tables.odds_ratio()),
                interval=tables.interval(),
                p_value=p_value,
                adjusted_p_value=None if p_value is None else adjusted(p_value, comparisons),
                impact_ratio=_finite(tables.rate_ratio()),
                shortfall=max(_net_shortfall(pairs), 0.0),
                overall_odds_ratio=_finite(_fourfold([(group, reference)]).odds_ratio()),
                reversed=_is_reversed(tables, group, reference),
                homogeneity_p_value=homogeneity,
                strata_disagree=homogeneity is not None and adjusted(homogeneity, pooled_groups) < SIGNIFICANT,
                biased=tables.is_biased() or None,
            )
        )
    return found


def _fourfold(pairs: Sequence[tuple[Tally, Tally]]) -> Fourfold:
    sums = [(_selected(own.weights or own), _selected(other.weights or other)) for own, other in pairs]
    squares = [
        (_selected(own.squared_weights or own), _selected(other.squared_weights or other)) for own, other in pairs
    ]
    return Fourfold.of(sums, squares)


def _selected(counts: Tally | Sums) -> Proportion:
    return Proportion(counts.selected, counts.rows)


def _net_shortfall(pairs: Sequence[tuple[Tally, Tally]]) -> float:
    """In people of the sample, shared among the strata as the group's weight is."""
    people = sum(own.rows for own, _ in pairs)
    weights = [(own.weights or own).rows for own, _ in pairs]
    per_person = [shortfall(own, other) / own.rows for own, other in pairs]
    return people * float(np.average(per_person, weights=weights)) if pairs else 0.0


def _is_reversed(tables: Fourfold, group: Tally, reference: Tally) -> bool:
    """Simpson's paradox. Two figures that are both within chance of parity reverse nothing."""
    pooled_p_value = tables.p_value()
    if pooled_p_value is None:
        return False
    overall_lead = round(group.rate().value - reference.rate().value, 9)
    pooled_lead = round(min(tables.odds_ratio(), 2) - 1, 9)
    overall_p_value = fisher_p_value(group.rate(), reference.rate())
    return overall_lead * pooled_lead < 0 and min(overall_p_value, pooled_p_value) < SIGNIFICANT


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
