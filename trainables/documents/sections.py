"""The parts that the model card and the audit share."""

from collections.abc import Sequence
from typing import Protocol

from trainables.counts.breakdown import IMPACT_RATIO, GroupFigures
from trainables.counts.measures import FALSE_POSITIVE_RATE, PRECISION, SELECTION_RATE, TRUE_POSITIVE_RATE
from trainables.counts.tallies import with_interval
from trainables.documents.blocks import Block, Grid, Paragraph, RateLine, RatePicture
from trainables.limits.sentences import word_limit
from trainables.limits.verdict import MET, UNDETERMINED, LimitVerdict

TITLES = {
    SELECTION_RATE: "Selection rate",
    IMPACT_RATIO: "Impact ratio",
    TRUE_POSITIVE_RATE: "True-positive rate",
    FALSE_POSITIVE_RATE: "False-positive rate",
    PRECISION: "Precision",
}
_AXIS_ENDS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0)

HOW_TO_READ = Paragraph(
    "The selection rate is the share of a group that got a yes, and the impact ratio is that over the reference "
    "group's. The true-positive rate is the share among people "
    "whose outcome was positive, and the false-positive rate among the others. Precision is the share of those "
    "selected whose outcome was positive. Lines and brackets are 95% intervals. A group marked small has too few "
    "rows for its rates to say much.",
    "note",
)
CAVEATS = (
    "Equal selection rates are one notion of fairness. Where base rates differ, they force unequal error rates.",
    "The figures describe these rows. Measure again when the people or the process change.",
    "Error rates use labelled rows only. If those were not a random sample, such as approved loans alone, they "
    "mislead.",
    "Labels that record past decisions carry the bias of those decisions.",
    "Only the groups above were checked. Subgroups, and people with no recorded group, may fare differently.",
    "These are measurements. They do not show why rates differ, and they are no legal finding or advice.",
)


def limit_blocks(judged: LimitVerdict, rows: str) -> list[Block]:
    wording = word_limit(judged, rows)
    tone = {MET: "good", UNDETERMINED: "unsure"}.get(judged.overall, "bad")
    blocks: list[Block] = [Paragraph(wording.headline, tone)]
    if wording.table:
        blocks.append(Grid.of_rows(wording.table))
    if wording.notes:
        blocks.append(Paragraph(" ".join(wording.notes)))
    return blocks


def rate_picture(title: str, rates: Sequence[GroupFigures], measure: str = SELECTION_RATE) -> list[Block]:
    lines = []
    for each in rates:
        if interval := each.intervals[measure]:
            low, high = interval
            lines.append(RateLine(name=group_name(each), value=each[measure], low=low, high=high, small=each.small))
    if not lines:
        return []
    highest = max(line.high for line in lines)
    top = next((end for end in _AXIS_ENDS if highest <= end), 1.0)
    return [RatePicture(f"{TITLES[measure]}: {title}", lines, top)]


def rate_table(heading: str, rates: Sequence[GroupFigures]) -> Grid:
    """Without labels, it ends after the ratio."""
    has_labels = any(each.labelled_rows for each in rates)
    measures = list(TITLES) if has_labels else [SELECTION_RATE, IMPACT_RATIO]
    count_titles = ["Rows", "Labelled"] if has_labels else ["Rows"]
    rows = []
    for each in rates:
        counts = [f"{each.rows:,}", f"{each.labelled_rows:,}"][: len(count_titles)]
        rows.append([group_name(each), *counts, *(rate_text(each, measure) for measure in measures)])
    return Grid([heading, *count_titles, *(TITLES[measure] for measure in measures)], rows)


def rate_text(rates: GroupFigures, measure: str) -> str:
    if measure == IMPACT_RATIO and rates.is_reference:
        return "reference"
    if rates[measure] is None:
        return "n/a"
    interval = rates.intervals[measure]
    return with_interval((rates[measure], interval)) if interval else f"{rates[measure]:.3f}"


class _Group(Protocol):
    @property
    def name(self) -> str | None: ...

    @property
    def small(self) -> bool: ...


def group_name(group: _Group) -> str:
    name = "(no group)" if group.name is None else group.name
    return f"{name} (small)" if group.small else name
