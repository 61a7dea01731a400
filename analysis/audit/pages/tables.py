"""An audit's figures as tables to read."""

from collections.abc import Sequence
from itertools import pairwise

from analysis.audit.pages.findings import by_ratio
from analysis.audit.pages.wording import has_several_labels, number_text, p_text, score_text
from analysis.audit.record import AuditRecord
from analysis.audit.scores import Band, GroupScores, Scores
from analysis.audit.standards import SCORING_RATE, StandardTable
from analysis.audit.strata import Pooled, Stratum, Within
from trainables.counts.breakdown import IMPACT_RATIO, GroupFigures
from trainables.counts.measures import FALSE_POSITIVE_RATE, PRECISION, SELECTION_RATE, TRUE_POSITIVE_RATE
from trainables.counts.tallies import with_interval
from trainables.documents.blocks import Grid
from trainables.documents.sections import TITLES, group_name, rate_text

_ERROR_RATES = (TRUE_POSITIVE_RATE, FALSE_POSITIVE_RATE, PRECISION)
_GROUPS_ACROSS = 9  # as many as a printed page holds


def view_title(audit: AuditRecord, columns: Sequence[str], label: str) -> str:
    return (" & ".join(columns) or "Everyone") + (f" ({label})" if has_several_labels(audit) else "")


def views(audit: AuditRecord) -> dict[str, list[GroupFigures]]:
    """The rates under the title of each column or intersection."""
    titled: dict[str, list[GroupFigures]] = {}
    for each in (*audit.groups, *audit.without_group):
        titled.setdefault(view_title(audit, each.columns, each.label), []).append(each)
    return titled


def brief_table(audit: AuditRecord, title: str, rates: Sequence[GroupFigures]) -> Grid:
    """For a first screen. Its error rates have no intervals."""
    error_rates = _error_rates(audit, rates)
    rows = []
    for each in rates:
        compared = [rate_text(each, IMPACT_RATIO), _if_compared(each, p_text(each.p_value))]
        errors = [number_text(each[name], ".3f") for name in error_rates]
        rows.append([group_name(each), f"{each.rows:,}", rate_text(each, SELECTION_RATE), *compared, *errors])
    headers = [_counted(audit), TITLES[SELECTION_RATE], TITLES[IMPACT_RATIO], "p-value"]
    return Grid([title, *headers, *(TITLES[name] for name in error_rates)], rows)


def comparison_table(audit: AuditRecord, title: str, rates: Sequence[GroupFigures]) -> Grid:
    columns = {_counted(audit): [f"{each.rows:,}" for each in rates]}
    if rates[0].effective_rows is not None:
        columns["Effective size"] = [number_text(each.effective_rows, ",.0f") for each in rates]
    columns |= {
        "Selected": [f"{each.selected:,}" for each in rates],
        TITLES[SELECTION_RATE]: [rate_text(each, SELECTION_RATE) for each in rates],
        TITLES[IMPACT_RATIO]: [rate_text(each, IMPACT_RATIO) for each in rates],
        "Standard deviations": [_if_compared(each, number_text(each.standard_deviations, "+.2f")) for each in rates],
        "p-value": [_if_compared(each, p_text(each.p_value)) for each in rates],
        "Adjusted p-value": [_if_compared(each, p_text(each.adjusted_p_value)) for each in rates],
        "Shortfall": [_if_compared(each, number_text(each.shortfall, ",.0f")) for each in rates],
    }
    return Grid([title, *columns], list(zip(map(group_name, rates), *columns.values(), strict=True)))


def error_table(audit: AuditRecord, title: str, rates: Sequence[GroupFigures]) -> Grid | None:
    error_rates = _error_rates(audit, rates)
    if not error_rates:
        return None
    rows = []
    for each in rates:
        rows.append([group_name(each), f"{each.labelled_rows:,}", *(rate_text(each, name) for name in error_rates)])
    return Grid([title, "Labelled", *(TITLES[name] for name in error_rates)], rows)


def pooled_table(title: str, pooled: Sequence[Pooled]) -> Grid:
    headers = ["Strata", "Odds ratio, all rows", "Odds ratio, pooled", "p-value", "Adjusted p-value", "Shortfall"]
    rows = []
    for each in pooled:
        odds_ratio = number_text(each.odds_ratio, ".3f")
        if each.odds_ratio is not None and each.interval:
            odds_ratio = with_interval((each.odds_ratio, each.interval))
        notes = ["reversed"] if each.reversed else []
        if each.strata_disagree:
            notes.append("strata disagree")
        if each.biased:
            notes.append("biased by the weights")
        rows.append(
            [
                each.name,
                f"{each.shared_strata:,}",
                number_text(each.overall_odds_ratio, ".3f"),
                odds_ratio,
                p_text(each.p_value),
                p_text(each.adjusted_p_value),
                f"{each.shortfall:,.0f}",
                ", ".join(notes),
            ]
        )
    headers.insert(0, f"{title}, against {pooled[0].reference}")
    if any(row[-1] for row in rows):
        return Grid([*headers, "Note"], rows)
    return Grid(headers, [row[:-1] for row in rows])


def strata_table(audit: AuditRecord, within: Within) -> Grid:
    """One line for each stratum: the group with its lowest ratio, among those that are not small if there are any."""
    headers = [within.column, _counted(audit), "Lowest group", "Reference", "Ratio", "Adjusted p-value"]
    rows = []
    for stratum in within.strata:
        row = [stratum.name, f"{stratum.rows:,}", "n/a", "", "", ""]
        if others := by_ratio([each for each in stratum.groups if not each.is_reference]):
            lowest = others[0]
            ratio = rate_text(lowest, IMPACT_RATIO)
            row[2:] = [group_name(lowest), str(lowest.reference), ratio, p_text(lowest.adjusted_p_value)]
        rows.append(row)
    return Grid(headers, rows)


def stratum_rate_tables(within: Within, groups: Sequence[GroupFigures]) -> list[Grid]:
    """Strata down and these groups across."""
    named = [each for each in groups if each.name is not None]
    tables = []
    for start in range(0, len(named), _GROUPS_ACROSS):
        across = named[start : start + _GROUPS_ACROSS]
        rows = [[stratum.name, *(_rate_in(stratum, group) for group in across)] for stratum in within.strata]
        tables.append(Grid([within.column, *(str(group.name) for group in across)], rows))
    return tables


def standard_table(title: str, table: StandardTable) -> Grid:
    categories = table.categories
    is_scored = table.measure == SCORING_RATE
    columns = {
        "Applicants": [f"{each.applicants:,}" for each in categories],
        "Better than the median" if is_scored else "Selected": [f"{each.selected:,}" for each in categories],
        "Scoring rate" if is_scored else "Selection rate": [f"{each.rate:.1%}" for each in categories],
        "Impact ratio": [number_text(each.impact_ratio, ".3f") for each in categories],
    }
    # Leaving the optional categories out changes the others' ratios only if one of them had the highest rate.
    if any(each.impact_ratio_after_exclusion not in (None, each.impact_ratio) for each in categories):
        excluded = [number_text(each.impact_ratio_after_exclusion, ".3f") for each in categories]
        columns["Ratio without those under 2%"] = excluded
    names = [each.name + (" (under 2%)" if each.under_two_percent else "") for each in categories]
    rows = [list(row) for row in zip(names, *columns.values(), strict=True)]
    rows.append(["(unknown)", f"{table.unknown:,}"] + [""] * (len(columns) - 1))
    return Grid([title, *columns], rows)


def score_table(title: str, scores: Scores, groups: Sequence[GroupScores]) -> Grid:
    rows = []
    for each in groups:
        difference = number_text(each.standardised_mean_difference, "+.2f")
        rows.append(
            [
                group_name(each),
                _figure(each.mean),
                _figure(each.standard_deviation),
                "reference" if each.name == each.reference else difference,
                *(f"{band.share:.0%}" for band in each.bands),
            ]
        )
    return Grid([title, "Mean", "Standard deviation", "Standardised difference", *band_titles(scores)], rows)


def calibration_table(title: str, scores: Scores, groups: Sequence[GroupScores]) -> Grid:
    return Grid([title, *band_titles(scores)], [[group_name(each), *map(_outcome_text, each.bands)] for each in groups])


def band_titles(scores: Scores) -> list[str]:
    if not scores.band_edges:
        return ["all scores"]
    edges = [score_text(edge) for edge in scores.band_edges]
    rounded = [_figure(edge) for edge in scores.band_edges]
    if all(one != following for one, following in pairwise(rounded)):
        edges = rounded
    worse, onwards = ("over", "down") if scores.lower_is_better else ("under", "up")
    between = [f"{edge} to {worse} {following}" for edge, following in pairwise(edges)]
    return [f"{worse} {edges[0]}", *between, f"{edges[-1]} and {onwards}"]


def _counted(audit: AuditRecord) -> str:
    return "Rows" if audit.unit else "People"


def _error_rates(audit: AuditRecord, rates: Sequence[GroupFigures]) -> tuple[str, ...]:
    """Void ones are not shown."""
    if not any(each.labelled_rows for each in rates):
        return ()
    return (PRECISION,) if audit.error_rates_unknown else _ERROR_RATES


def _figure(value: float | None) -> str:
    return number_text(value, ",.0f" if abs(value or 0) >= 1000 else ".4g")


def _if_compared(rates: GroupFigures, text: str) -> str:
    return "" if rates.p_value is None else text


def _rate_in(stratum: Stratum, group: GroupFigures) -> str:
    for each in stratum.groups:
        if (each.name, each.columns, each.label) == (group.name, group.columns, group.label):
            star = "*" if each.differs else ""
            return f"{number_text(each.selection_rate, '.0%')}{star} ({each.selected:,}/{each.rows:,})"
    return ""


def _outcome_text(band: Band) -> str:
    if band.outcome_rate is None or band.interval is None:
        return "n/a"
    return with_interval((band.outcome_rate, band.interval))
