"""What an audit found, in a few sentences: the same in the terminal, on the page and in the workbook."""

from collections.abc import Mapping, Sequence

from analysis.audit.attributes import alone
from analysis.audit.pages import monitoring
from analysis.audit.pages.wording import counted_text, has_several_labels, number_text, people_text, score_text
from analysis.audit.record import AuditRecord
from analysis.audit.scores import GroupScores, Scores
from analysis.audit.standards import Standard
from analysis.audit.strata import Pooled, Within
from trainables.counts.breakdown import GroupFigures
from trainables.counts.significance import SIGNIFICANT
from trainables.documents.blocks import Block, Bullets, Grid, Paragraph, to_text
from trainables.documents.sections import limit_blocks
from trainables.errors import listing
from trainables.limits.chance_record import ChanceReport
from trainables.limits.sentences import table_row
from trainables.limits.verdict import MISSED, LimitVerdict
from trainables.results.comparison_words import comparison_sentences, good_enough

_MOST_NAMED = 3
_NARROW = 0.5  # of the reference's standard deviation


def findings(audit: AuditRecord) -> list[Block]:
    """The verdict first, and then what qualifies it."""
    blocks: list[Block] = []
    if audit.current and (suffices := good_enough(audit.current)):
        blocks.append(Paragraph(suffices, "good"))
    blocks += limit_blocks(audit.limit, "") if audit.limit else [Paragraph(_spread(audit), "unsure")]
    if audit.group_chances:
        blocks.append(Paragraph(_on_chances(audit)))
    if audit.limit_by_column and not audit.separately:
        blocks.append(Paragraph(f"That is over all combinations of {listing(audit.limit_by_column)}. For each alone:"))
        blocks.append(verdict_table("Column", audit.limit_by_column))
    if audit.current:
        blocks.append(Paragraph(" ".join(comparison_sentences(audit.current))))
    blocks += monitoring.findings(audit)
    if audit.comparisons:
        scope = f"What follows compares only by {listing(audit.sensitive)}. " if audit.group_chances else ""
        blocks.append(Paragraph(scope + _chance(audit)))
    if audit.within:
        blocks += _within(audit, audit.within)
    if audit.scores:
        blocks += map(Paragraph, _scores(audit.scores))
    if audit.standard:
        blocks.append(Paragraph(_standard(audit.standard)))
    blocks.append(Paragraph(_basis(audit)))
    return blocks


def findings_text(audit: AuditRecord) -> str:
    """Where there are no tables, each row of one becomes a line."""
    return to_text([_as_lines(each) if isinstance(each, Grid) else each for each in findings(audit)])


def verdict_table(title: str, verdicts: Mapping[str, LimitVerdict]) -> Grid:
    """A row for each bound and quota, with the interval that its verdict was read from."""
    rows = [{title: name} | table_row(part) for name, verdict in verdicts.items() for part in verdict.parts]
    return Grid.of_rows(rows)


def comparisons_text(made: int, possible: int) -> str:
    text = "1 comparison was made" if made == 1 else f"{made:,} comparisons were made"
    if possible > made:
        return f"{text}. As a reference was picked by its rate, all {possible:,} possible pairs are allowed for."
    return f"{text}." if made == 1 else f"{text}, and allowed for."


def by_ratio(rates: Sequence[GroupFigures]) -> list[GroupFigures]:
    """The lowest ratio first, and small groups after all the others."""
    with_ratio = [each for each in rates if each.impact_ratio is not None and each.name is not None]
    return sorted(with_ratio, key=lambda each: (each.small, each.impact_ratio))


def _as_lines(grid: Grid) -> Bullets:
    return Bullets(["; ".join(map("{}: {}".format, grid.headers, row)) for row in grid.rows])


def _name(audit: AuditRecord, group: GroupFigures | Pooled) -> str:
    return f"{group.name} on {group.label}" if has_several_labels(audit) else str(group.name)


def _spread(audit: AuditRecord) -> str:
    views = [(name,) for name in audit.sensitive] if audit.separately else [audit.sensitive]
    of_first_label = [each for each in audit.groups if each.label == audit.groups[0].label]
    spreads = [_range([each for each in of_first_label if each.columns == view]) for view in views if view]
    spreads += map(_estimated_range, alone(audit.group_chances))
    return f"Selection rates run {'; and '.join(filter(None, spreads))}. No limit was given to judge that by."


def _range(groups: Sequence[GroupFigures]) -> str | None:
    large = [each for each in groups if not each.small]
    shown = sorted(large if len(large) > 1 else groups, key=lambda each: each.selection_rate or 0)
    if not shown:
        return None
    aside = ", small groups aside" if len(shown) < len(groups) else ""
    return (
        f"from {shown[0].selection_rate:.1%} ({shown[0].name}) to {shown[-1].selection_rate:.1%} "
        f"({shown[-1].name}){aside}"
    )


def _estimated_range(report: ChanceReport) -> str | None:
    groups = [each for each in report.groups if each.label == report.groups[0].label]
    if not groups:
        return None

    def by(estimate: str) -> str:
        rates = sorted((each[estimate].rate, each.name) for each in groups)
        return "from {:.1%} ({}) to {:.1%} ({})".format(*rates[0], *rates[-1])

    return f"{by('weighted')} weighted by the chances of '{report.name}', or {by('regression')} by regression on them"


def _on_chances(audit: AuditRecord) -> str:
    """A verdict on rates states the assumption itself."""
    reports = alone(audit.group_chances)
    is_stated = audit.limit and any(part.attributes and not part.withheld_because for part in audit.limit.parts)
    assumption = [] if is_stated else [f"Read the two estimates as a range. {reports[0].assumption}"]
    return " ".join([*assumption, *(each.sentence() for each in reports)])


def _chance(audit: AuditRecord) -> str:
    """A group that is ahead is named too, since a named reference may be the one that is harmed."""
    made = comparisons_text(audit.comparisons, audit.possible_comparisons)
    differing = [each for each in audit.groups if each.differs]
    differing.sort(key=lambda each: (len(each.columns), each.impact_ratio or 0))
    behind = []
    ahead = []
    for each in differing:
        name = _name(audit, each)
        ratio = f"ratio {number_text(each.impact_ratio, '.2f')}"
        if each.shortfall:
            behind.append(f"{name} ({ratio}, short by {counted_text(audit, each.shortfall)})")
        else:
            ahead.append(f"{name} ({ratio})")
    return f"{made} Over all rows, {_beyond_chance(behind, ahead, _reference(audit))}"


def _reference(audit: AuditRecord) -> str:
    """By its name, where the whole audit has only one."""
    names = {each.name for each in audit.groups if each.is_reference}
    return f"the reference ({names.pop()})" if len(names) == 1 else "their reference"


def _beyond_chance(behind: list[str], ahead: list[str], reference: str) -> str:
    trailing = f"these trail {reference} by more than chance can explain: {listing(behind, _MOST_NAMED)}."
    if behind and ahead:
        return f"{trailing} These lead it: {listing(ahead, _MOST_NAMED)}."
    if behind:
        return trailing
    if ahead:
        return f"these lead {reference} by more than chance can explain: {listing(ahead, _MOST_NAMED)}."
    return "chance could explain every difference. That does not show parity."


def _within(audit: AuditRecord, within: Within) -> list[Block]:
    blocks: list[Block] = []
    if turned := [_both_odds(audit, each) for each in within.pooled if each.reversed]:
        named = "; ".join(turned[:_MOST_NAMED])
        more = f" So it is for {len(turned) - _MOST_NAMED} more." if len(turned) > _MOST_NAMED else ""
        blocks.append(Paragraph(f"Pooling by '{within.column}' reverses the overall picture. {named}.{more}", "unsure"))
    sentences = [_pooled(audit, within)] if audit.sensitive else []
    if audit.group_chances:
        sentences.append("Groups known by their chances are estimated in each stratum, and not pooled.")
    if biased := [_name(audit, each) for each in within.pooled if each.biased]:
        sentences.append(
            f"Do not rely on that for {listing(biased, _MOST_NAMED)}: the weights depend on group and decision "
            "together, which biases pooling over such small strata. Merge strata."
        )
    if differing := [_name(audit, each) for each in within.pooled if each.strata_disagree]:
        named = listing(differing, _MOST_NAMED)
        sentences.append(f"The strata disagree with each other on how {named} fared, so one pooled figure hides much.")
    behind: list[str] = []
    ahead: list[str] = []
    for stratum in within.strata:
        for each in stratum.groups:
            if each.differs:
                side = behind if each.is_behind else ahead
                side.append(f"{_name(audit, each)} in {stratum.name}")
    if behind or ahead:
        found = _beyond_chance(behind, ahead, "their stratum's reference")
        sentences.append(
            f"In single strata, allowing for {within.possible_comparisons:,} possible comparisons, {found}"
        )
    blocks.append(Paragraph(" ".join(sentences)))
    if missed := [stratum.name for stratum in within.strata if stratum.limit and stratum.limit.overall == MISSED]:
        share = f"{len(missed):,} of {len(within.strata):,} strata"
        blocks.append(Paragraph(f"The limit was missed in {share}: {listing(missed)}.", "bad"))
    return blocks


def _pooled(audit: AuditRecord, within: Within) -> str:
    opening = f"Pooled by '{within.column}'"
    tested = [each for each in within.pooled if each.adjusted_p_value is not None]
    if not tested:
        return f"{opening}, nothing can be compared: no stratum holds two groups and both decisions."
    differing = [each for each in tested if (each.adjusted_p_value or 0) < SIGNIFICANT]
    differing.sort(key=lambda each: (len(each.columns), each.odds_ratio or 0))
    behind: list[str] = []
    ahead: list[str] = []
    for each in differing:
        side = behind if each.odds_ratio is not None and each.odds_ratio < 1 else ahead
        side.append(f"{_name(audit, each)} (odds ratio {_odds_text(each.odds_ratio)})")
    return f"{opening}, {_beyond_chance(behind, ahead, _reference(audit))}"


def _both_odds(audit: AuditRecord, pooled: Pooled) -> str:
    interval = f" ({pooled.interval[0]:.2f} to {pooled.interval[1]:.2f})" if pooled.interval else ""
    return (
        f"{_name(audit, pooled)} against {pooled.reference}: an odds ratio of {_odds_text(pooled.overall_odds_ratio)} "
        f"over all rows, but {_odds_text(pooled.odds_ratio)}{interval} within the strata"
    )


def _odds_text(odds_ratio: float | None) -> str:
    return "∞" if odds_ratio is None else f"{odds_ratio:.3f}"


def _scores(scores: Scores) -> list[str]:
    """One cut-off can look fair where another would not, or where a group's scores tell its people apart poorly."""
    compared = [each for each in scores.groups if not each.small and each.reference not in (None, each.name)]
    ratios = [
        (ratio, each.name, cutoff)
        for each in compared
        for ratio, cutoff in zip(each.impact_ratios, scores.cutoffs, strict=True)
        if ratio is not None and len(each.columns) == 1
    ]
    sentences = []
    if differences := [each for each in compared if each.standardised_mean_difference is not None]:
        furthest = max(differences, key=lambda each: abs(each.standardised_mean_difference or 0))
        sentences.append(
            f"The largest standardised mean difference in scores is {furthest.standardised_mean_difference:+.2f}, "
            f"for {furthest.name}."
        )
    if ratios:
        ratio, name, cutoff = min(ratios)
        where = f"for {name} at a cut-off of {score_text(cutoff)}"
        sentences.append(f"Over all cut-offs, the lowest ratio is {ratio:.2f}, {where}.")
    if narrow := [each.name for each in compared if _is_narrow(each, scores)]:
        sentences.append(
            f"Scores spread less than half as widely as the reference's for {listing(narrow, _MOST_NAMED)}."
        )
    return [" ".join(sentences)] if sentences else []


def _is_narrow(group: GroupScores, scores: Scores) -> bool:
    references = [each for each in scores.groups if (each.name, each.columns) == (group.reference, group.columns)]
    return any((group.standard_deviation or 0) < _NARROW * (each.standard_deviation or 0) for each in references)


def _standard(standard: Standard) -> str:
    lowest = ""
    categories = [each for table in standard.tables for each in table.categories if each.impact_ratio is not None]
    if categories:
        category = min(categories, key=lambda each: each.impact_ratio or 0)
        optional = ", under 2% of the people" if category.under_two_percent else ""
        lowest = f"the lowest impact ratio is {category.impact_ratio:.3f} ({category.name}{optional}), and "
    return (
        f"In the tables of Local Law 144, {lowest}the number of people of unknown category is {standard.unknown:,}. "
        "The law also requires an independent auditor."
    )


def _basis(audit: AuditRecord) -> str:
    weighted = f", weighted by '{audit.weight}'" if audit.weight else ""
    measured = counted_text(audit, audit.rows - audit.rows_without_decision)
    if audit.units is not None:
        measured += f" of {people_text(audit.units)}, told apart by '{audit.unit}',"
    sentences = [f"Measured on {measured} in {audit.source}{weighted}."]
    if audit.rows_without_group:
        lack = "lack a group in some column, and count in the others" if audit.separately else "have no group"
        sentences.append(f"{audit.rows_without_group:,} {lack}.")
    if audit.within and audit.within.rows_without_stratum:
        sentences.append(f"{audit.within.rows_without_stratum:,} are in no stratum.")
    sentences.append(f"A yes is: {audit.decisions}.")
    if audit.model:
        sentences.append(f"It is {audit.model}.")
    if audit.champion:
        sentences.append(f"The current one is {audit.champion}.")
    return " ".join(sentences)
