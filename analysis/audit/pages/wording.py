"""Figures as words, for every part of an audit's pages."""

from analysis.audit.record import AuditRecord


def number_text(value: float | None, layout: str) -> str:
    return "n/a" if value is None else format(value, layout)


def score_text(value: float | None) -> str:
    return number_text(value, ",.0f" if abs(value or 0) >= 1e5 else ",.6g")


def p_text(p_value: float | None) -> str:
    if p_value is not None and p_value < 0.001:
        return "<0.001"
    return number_text(p_value, ".3f")


def people_text(people: float) -> str:
    return "1 person" if round(people) == 1 else f"{people:,.0f} people"


def counted_text(audit: AuditRecord, count: float) -> str:
    """An audit counts people, but with units their rows."""
    if not audit.unit:
        return people_text(count)
    return "1 row" if round(count) == 1 else f"{count:,.0f} rows"


def has_several_labels(audit: AuditRecord) -> bool:
    return audit.groups[0].label != audit.groups[-1].label
