"""The page and the workbook are passed on, so they show no mean score of only a few people."""

from dataclasses import replace

from analysis.audit.record import AuditRecord
from analysis.audit.scores import Band
from trainables.data.rarity import FEWEST_PEOPLE


def for_filing(audit: AuditRecord) -> AuditRecord:
    if audit.scores is None:
        return audit
    first_label = [each for each in audit.groups if each.label == audit.scores.name]
    people = {(each.columns, each.name): each.effective_rows if audit.unit else each.rows for each in first_label}
    groups = [
        replace(group, bands=tuple(map(_without_rare_mean, group.bands)))
        for group in audit.scores.groups
        if round(people[group.columns, group.name] or 0) >= FEWEST_PEOPLE
    ]
    return replace(audit, scores=replace(audit.scores, groups=tuple(groups)))


def _without_rare_mean(band: Band) -> Band:
    return band if band.labelled_rows >= FEWEST_PEOPLE else replace(band, mean_score=None)
