"""The page and the workbook are passed on, so they show no mean score of only a few people."""

from dataclasses import replace

from analysis.audit.record import AuditRecord
from analysis.audit.scores import Band
from trainables.data.rarity import FEWEST_PEOPLE
from trainables.results.current import GroupSwaps

SWAP_SETS = ("gained", "lost", "kept")


def for_filing(audit: AuditRecord) -> AuditRecord:
    if current := audit.current:
        swaps = tuple(map(_without_rare_predictions, current.swaps))
        audit = replace(
            audit, current=replace(current, everyone=_without_rare_predictions(current.everyone), swaps=swaps)
        )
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


def _without_rare_predictions(group: GroupSwaps) -> GroupSwaps:
    few = [kind for kind in SWAP_SETS if group[kind].rows < FEWEST_PEOPLE]
    return replace(group, **{kind: replace(group[kind], predicted_bad_rate=None) for kind in few})
