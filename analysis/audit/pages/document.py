"""An audit as a document: the whole page, and the short form for a terminal or a notebook."""

from collections.abc import Sequence

from analysis.audit.attributes import alone
from analysis.audit.pages import monitoring, tables
from analysis.audit.pages.filing import for_filing
from analysis.audit.pages.findings import by_ratio, findings, verdict_table
from analysis.audit.pages.wording import people_text, score_text
from analysis.audit.record import AuditRecord
from analysis.audit.scores import GroupScores, Scores
from analysis.audit.standards import Standard
from analysis.audit.strata import Pooled, Within
from trainables.counts.breakdown import GroupFigures
from trainables.counts.measures import SELECTION_RATE
from trainables.data.rarity import FEWEST_PEOPLE
from trainables.documents.blocks import Block, Bullets, Grid, Heading, Paragraph
from trainables.documents.plots import Guide, Plot, Point, Series
from trainables.documents.sections import CAVEATS, HOW_TO_READ, rate_picture
from trainables.limits.chance_record import ChanceReport
from trainables.results.comparison_words import comparison_blocks, comparison_table

TITLE = "Audit of decisions: "

_MOST_LINES = 10  # in a plot
_MOST_LINES_WITH_INTERVALS = 3
_FEWEST_OUTCOMES_DRAWN = 20  # for one point
_MOST_IN_SHORT_FORM = 10  # of a longer table, it shows the lowest ratios
_SHOWN_IN_SHORT_FORM = 5
_HOW_STRATA_ARE_JUDGED = (
    "A stratum's verdict covers all pairs of its groups, small ones included. The end of its interval that could "
    "show a missed limit is widened for the number of strata, so that none is likely to be missed by chance."
)


def audit_document(audit: AuditRecord) -> list[Block]:
    audit = for_filing(audit)
    blocks = [Heading(TITLE + audit.source, 1), *findings(audit)]
    blocks += [Paragraph(f"Warning: {text}") for text in audit.warnings]
    if audit.standard:
        blocks += _standard(audit, audit.standard)
    blocks += monitoring.section(audit)
    if audit.current:
        blocks += comparison_blocks(audit.current)
    if audit.group_chances:
        blocks += _chances(audit.group_chances)
    blocks += _rates(audit)
    if audit.scores and audit.scores.groups and audit.sensitive:
        blocks += _scores(audit, audit.scores)
    if audit.within:
        blocks += _within(audit, audit.within)
    return [*blocks, Heading("What these figures cannot say"), Bullets(CAVEATS)]


def short_form(audit: AuditRecord) -> list[Block]:
    """The main tables, and the findings."""
    if audit.standard:
        return [*_standard_tables(audit, audit.standard), *findings(audit)]
    blocks: list[Block] = []
    for title, rates in tables.views(audit).items():
        if not rates[0].columns or (audit.separately and len(rates[0].columns) > 1):
            continue
        shown = rates
        if len(rates[0].columns) > 1 and len(rates) > _MOST_IN_SHORT_FORM and by_ratio(rates):
            lowest = by_ratio([each for each in rates if not each.is_reference])[:_SHOWN_IN_SHORT_FORM]
            shown = lowest + [each for each in rates if each.is_reference]
            title += f": the lowest {len(lowest)} of {sum(each.name is not None for each in rates)}"
        blocks.append(tables.brief_table(audit, title, shown))
    blocks += [Grid(*each.table()) for each in alone(audit.group_chances)]
    if audit.current:
        blocks.append(comparison_table(audit.current, brief=True))
    return blocks + findings(audit)


def _chances(reports: Sequence[ChanceReport]) -> list[Block]:
    note = (
        "Weighting each row by its chance of being in a group draws the groups' rates together. The regression of the "
        "decisions on the chances undoes that, and may overshoot. A row whose true group is known counts for that "
        "group alone. Brackets are 95% intervals. The sections below use only groups that are known for sure."
    )
    return [
        Heading("Groups known by their chances"),
        Paragraph(note, "note"),
        *(Grid(*each.table()) for each in reports),
    ]


def _rates(audit: AuditRecord) -> list[Block]:
    measures = [SELECTION_RATE]
    if audit.limit and not audit.error_rates_unknown:
        measures += [bound.kind.rate for bound in audit.limit.to_limit().bounds if bound.kind.needs_labels]
    views = tables.views(audit)
    blocks: list[Block] = [Heading("Rates by group")]
    for title, rates in views.items():
        for measure in measures:
            blocks += rate_picture(title, rates, measure)
    blocks.append(HOW_TO_READ)
    if audit.sensitive:
        blocks += [Heading("Is it chance, and does it matter?"), Paragraph(_how_compared(audit), "note")]
        blocks += [tables.comparison_table(audit, title, rates) for title, rates in views.items()]
    if errors := [table for title, rates in views.items() if (table := tables.error_table(audit, title, rates))]:
        blocks += [Heading("Errors by group"), *errors]
    return blocks


def _how_compared(audit: AuditRecord) -> str:
    text = (
        "Each group is compared with the reference. The p-value is Fisher's exact test, two-sided. The adjusted one "
        f"is multiplied by {audit.possible_comparisons:,}: the number of pairs that could have been compared. The "
        "shortfall is how many more would get a yes at the reference's rate. People with no group set no "
        "reference and no verdict."
    )
    if audit.weight:
        text += " Rates are weighted, and counts are not."
    if audit.unit:
        text += " Every row counts in the rates, but one person's rows are one piece of evidence."
    if audit.weight or audit.unit:
        text += " Intervals and tests rest on the effective sample size."
    return text


def _standard(audit: AuditRecord, standard: Standard) -> list[Block]:
    definition = "An impact ratio is a category's rate over the highest rate in its table."
    if standard.median is not None:
        side = "below" if audit.scores and audit.scores.lower_is_better else "above"
        definition += (
            f" The scoring rate is the share of a category with a score {side} {score_text(standard.median)}, the "
            "median of the full sample."
        )
        if side == "below":
            definition += " The rule says above; here the scale is turned round, as lower scores are better."
    return [
        Heading("Tables for New York City's Local Law 144"),
        Paragraph(f"They follow the {standard.citation}. {definition}", "note"),
        *_standard_tables(audit, standard),
        Paragraph(
            f"Sex or race and ethnicity is unknown for {people_text(standard.unknown)}. Each table leaves out those "
            "whose category in it is unknown."
        ),
        Paragraph(
            "These tables alone are not a bias audit under the law, which requires an independent auditor. The "
            "published summary must also give the date of the audit, and the source and an explanation of its data "
            "(§ 5-303). The auditor may leave a category of under 2% out of the ratios, and must then say why "
            "(§ 5-301(d)). The categories here are the table's own: the rule asks for those of the EEO-1 report.",
            "note",
        ),
    ]


def _standard_tables(audit: AuditRecord, standard: Standard) -> list[Block]:
    return [tables.standard_table(tables.view_title(audit, each.columns, each.label), each) for each in standard.tables]


def _scores(audit: AuditRecord, scores: Scores) -> list[Block]:
    views: dict[str, list[GroupScores]] = {}
    for each in scores.groups:
        views.setdefault(" & ".join(each.columns), []).append(each)
    alone = {title: groups for title, groups in views.items() if len(groups[0].columns) == 1}
    blocks: list[Block] = [
        Heading(f"Scores by group: {scores.name}"),
        Paragraph(
            "The standardised difference is a group's mean minus the reference's, in pooled standard deviations. The "
            "last columns show where its people stand: each holds about a fifth of all people, from the worst scores "
            f"to the best. Groups of under {FEWEST_PEOPLE} people are left out, so that nobody's own score shows.",
            "note",
        ),
    ]
    blocks += [tables.score_table(title, scores, groups) for title, groups in views.items()]
    for title, groups in alone.items():
        blocks += _cutoff_plot(audit, title, scores, groups)
    if any(band.labelled_rows for each in scores.groups for band in each.bands):
        blocks.append(Heading("Calibration by group", 3))
        blocks.append(
            Paragraph(
                "The share of positive outcomes at each level of the score. If a score means the same for everyone, "
                "the groups agree within their intervals.",
                "note",
            )
        )
        for title, groups in alone.items():
            blocks += _calibration_plot(title, scores, groups)
            blocks.append(Heading(f"Share of positive outcomes in each band: {title}", 3))
            blocks.append(tables.calibration_table(title, scores, groups))
    return blocks


def _cutoff_plot(audit: AuditRecord, title: str, scores: Scores, groups: Sequence[GroupScores]) -> list[Block]:
    lines = []
    for group in _drawn(groups, scores):
        pairs = zip(scores.cutoffs, group.impact_ratios, strict=True)
        points = [Point(cutoff, ratio) for cutoff, ratio in pairs if ratio is not None]
        lines.append(Series(points, group.name, joined=True))
    limit = None
    if audit.limit and audit.limit.kind == "min-ratio":
        limit = Guide(audit.limit.limit, f"limit {audit.limit.limit:g}")
    plot = Plot(
        name="ratio-by-cutoff.svg",
        title=f"Ratio to {groups[0].reference} at every cut-off: {title}{_left_out(len(groups) - len(lines))}",
        x_title=f"Cut-off on {scores.name}",
        y_title="Ratio of selection rates",
        series=lines,
        vertical=None if scores.threshold is None else Guide(scores.threshold, "this cut-off"),
        horizontal=limit,
    )
    return [plot] if any(line.points for line in lines) else []


def _calibration_plot(title: str, scores: Scores, groups: Sequence[GroupScores]) -> list[Block]:
    drawn = _drawn(groups, scores)
    has_room = len(drawn) <= _MOST_LINES_WITH_INTERVALS
    lines = []
    for group in drawn:
        points = [
            Point(band.mean_score or 0, band.outcome_rate or 0, y_interval=band.interval if has_room else None)
            for band in group.bands
            if band.labelled_rows >= _FEWEST_OUTCOMES_DRAWN
        ]
        # A line without points keeps its place, so that each group has one colour in both plots.
        lines.append(Series(points, group.name if points else "", joined=True))
    plot = Plot(
        name="calibration.svg",
        title=f"Outcomes by score: {title}, where {_FEWEST_OUTCOMES_DRAWN} or more are known",
        x_title=f"Mean of {scores.name}",
        y_title="Share of positive outcomes",
        series=lines,
    )
    return [plot] if any(line.points for line in lines) else []


def _drawn(groups: Sequence[GroupScores], scores: Scores) -> list[GroupScores]:
    """Not the small ones, unless fewer than two would be left. Of too many, those with the worst scores."""
    large = [each for each in groups if not each.small]
    if len(large) < 2:
        large = list(groups)
    worst_first = sorted(large, key=lambda each: each.mean, reverse=scores.lower_is_better)
    return [each for each in large if each in worst_first[:_MOST_LINES]]


def _left_out(groups: int) -> str:
    if not groups:
        return ""
    return f" ({groups} {'group' if groups == 1 else 'groups'} only in the tables)"


def _within(audit: AuditRecord, within: Within) -> list[Block]:
    blocks: list[Block] = [Heading(f"Within each {within.column}")]
    if audit.sensitive:
        blocks += _pooled(audit, within)
    if verdicts := {stratum.name: stratum.limit for stratum in within.strata if stratum.limit}:
        blocks.append(Heading("The limit in each stratum", 3))
        blocks += [Paragraph(_HOW_STRATA_ARE_JUDGED, "note"), verdict_table(within.column, verdicts)]
    for title, rates in tables.views(audit).items():
        if len(rates[0].columns) == 1:
            blocks += _stratum_rates(title, within, rates)
    for place, report in enumerate(alone(audit.group_chances)):
        of_strata = {each.name: alone(each.group_chances)[place].table()[1] for each in within.strata}
        rows = [[name, *row] for name, of_stratum in of_strata.items() for row in of_stratum]
        blocks.append(Heading(f"Selection rates in each stratum: {report.name}", 3))
        blocks.append(Grid([within.column, *report.table()[0]], rows))
    return blocks


def _pooled(audit: AuditRecord, within: Within) -> list[Block]:
    pooled: dict[str, list[Pooled]] = {}
    for each in within.pooled:
        pooled.setdefault(tables.view_title(audit, each.columns, each.label), []).append(each)
    return [
        Paragraph(
            "A pooled odds ratio compares only people of the same stratum, by Mantel and Haenszel's method. Below 1, "
            "the group's odds of a yes are lower than the reference's. It cannot show whether people were fairly "
            f"sorted into the strata. Adjusted p-values are multiplied by {audit.possible_comparisons:,}, as above.",
            "note",
        ),
        *(tables.pooled_table(title, groups) for title, groups in pooled.items()),
        Heading("The lowest ratio in each stratum", 3),
        Paragraph(
            f"Each stratum is audited by itself. That makes {within.comparisons:,} comparisons, and the p-values are "
            f"adjusted for the {within.possible_comparisons:,} that were possible. The workbook and the JSON hold all.",
            "note",
        ),
        tables.strata_table(audit, within),
    ]


def _stratum_rates(title: str, within: Within, rates: Sequence[GroupFigures]) -> list[Block]:
    return [
        Heading(f"Selection rates in each stratum: {title}", 3),
        Paragraph(
            "In brackets: selected, of all. A star marks a group that differs from the stratum's reference "
            "by more than chance explains.",
            "note",
        ),
        *tables.stratum_rate_tables(within, rates),
    ]
