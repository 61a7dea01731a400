"""A limit's verdict in words: one sentence, or for several parts a short table, and then notes."""

from dataclasses import dataclass, replace

from trainables.counts.intervals import Interval
from trainables.errors import listing
from trainables.limits.verdict import (
    MET,
    MISSED,
    TRIVIAL,
    UNDETERMINED,
    AttributeGap,
    EstimatedGap,
    Intersection,
    LimitVerdict,
)

VERDICT_WORDS = {MET: "met", MISSED: "missed", UNDETERMINED: "cannot be told", TRIVIAL: "does not count"}

_OF_ONE = {
    MET: "The {title} was met: {measured}.",
    MISSED: "The {title} was missed: {measured}.",
    UNDETERMINED: "Whether the {title} was met cannot be told: {measured}.",
    TRIVIAL: "The {title} does not count as met: {measured}, but {why}.",
}
_OF_SEVERAL = {
    MET: "Every limit was met.",
    MISSED: "Not every limit was met.",
    UNDETERMINED: "Whether every limit was met cannot be told.",
    TRIVIAL: "The limits do not count as met: {why}.",
}
ASSUMPTION = (
    "This assumes that the truth lies between the two estimates, as it does if the chances are calibrated, and if "
    "being in a group and merely seeming to be in it do not move decisions in opposite directions."
)
_TRY_SEPARATELY = "These groups are intersections. To compare within each sensitive column by itself, add --separately."
_GROUPS_NAMED = 12


@dataclass(frozen=True)
class Wording:
    headline: str
    table: list[dict[str, str]]  # a row for each of several parts, by column
    notes: list[str]


def word_limit(judged: LimitVerdict, rows: str = "held-out") -> Wording:
    """`rows` says which rows were counted."""
    parts = judged.parts
    notes = list(dict.fromkeys(note for part in parts for note in _notes(part, rows, alone=len(parts) == 1)))
    if len(parts) == 1:
        return Wording(_verdict(parts[0], rows), [], notes)
    headline = _OF_SEVERAL[judged.overall].format(why=_why(judged))
    return Wording(headline, [table_row(part) for part in parts], notes)


def describe_limit(judged: LimitVerdict, rows: str = "held-out") -> list[str]:
    """The same in sentences alone, the verdict first."""
    wording = word_limit(judged, rows)
    of_parts = [_verdict(part, rows) for part in judged.parts] if wording.table else []
    return [wording.headline, *of_parts, *wording.notes]


def table_row(part: LimitVerdict) -> dict[str, str]:
    gap, interval = _basis(part)
    row = {
        "Limit": f"{part.kind} {part.limit:g}",
        "Verdict": VERDICT_WORDS[part.verdict],
        "Measured": gap,
        "At 95%": interval,
    }
    if part.test_verdict:
        row["On the test rows"] = f"{part.gap:.3f}"
    if (part.evidence or part).withheld_because:  # the figures would seem to say more than the verdict
        row |= dict.fromkeys(list(row)[2:], "unknown")
    return row


def figures_beside(limit: float, interval: Interval) -> list[str]:
    """The ends, with as many decimals as it takes to show on which side of the limit each lies."""
    decimals = 3
    while decimals < 6 and any(end != limit and round(end, decimals) == limit for end in interval):
        decimals += 1
    return [f"{end:.{decimals}f}" for end in interval]


def _basis(part: LimitVerdict) -> tuple[str, str]:
    """The figure and the interval that the verdict rests on."""
    gap, interval = part.gap, part.interval
    if part.evidence:
        gap, interval = part.evidence.gap, part.evidence.ends(part.bound.kind)
    return f"{gap:.3f}", " to ".join(figures_beside(part.limit, interval))


def _verdict(part: LimitVerdict, rows: str) -> str:
    gap, interval = _basis(part)
    measure = part.bound.kind.measure
    if part.evidence:
        measured = f"on {part.evidence.rows:,} rows the {measure} is {gap}"
        measured += f", and for new people like them {interval}, at 95%"
    else:
        measured = f"the {f'{rows} {measure}'.strip()} is {gap} ({interval}, at 95%)"
    if (part.evidence or part).withheld_because:
        measured = f"the {measure} is unknown"
    return _OF_ONE[part.verdict].format(title=part.title, measured=measured, why=_why(part))


def _why(judged: LimitVerdict) -> str:
    reasons = [part.trivial_because for part in judged.parts if part.trivial_because]
    return reasons[0] if reasons else "the model is saturated or constant"


def _notes(part: LimitVerdict, rows: str, alone: bool) -> list[str]:
    notes = []
    if part.test_verdict == MISSED:
        interval = " to ".join(figures_beside(part.limit, part.interval))
        notes.append(f"The test rows speak against the {part.title}: on them it is {part.gap:.3f} ({interval}).")
    elif part.test_verdict and alone:
        notes.append(f"On the test rows, a separate check, it is {part.gap:.3f}.")
    notes += [*_on_attributes(part), *_what_is_lacking(part, rows)]
    if part.intersected and part.verdict == UNDETERMINED and (part.evidence or part).too_small:
        notes.append(_TRY_SEPARATELY)
    if found := part.intersection:
        notes.append(
            f"The limit was not asked of the intersections, and '{found.lowest}' is clearly beyond it: beside "
            f"'{found.highest}', the {part.bound.kind.measure} on '{found.label}' is "
            f"{_with_interval(found, part.limit)}."
        )
    return [*notes, *(part.caveats or ())]


def _on_attributes(part: LimitVerdict) -> list[str]:
    basis, measure, notes = part.evidence or part, part.bound.kind.measure, []
    attributes = () if basis.withheld_because else basis.attributes or ()
    if len(attributes) > 1:
        each = ", ".join(f"{each.gap:.3f} by '{each.name}'" for each in attributes)
        notes.append(f"One verdict covers each attribute by itself. The {measure} is {each}.")
    for attribute in attributes:
        if attribute.weighted and attribute.regression:
            notes.append(
                f"From the chances of '{attribute.name}', the {measure} is "
                f"{_with_interval(attribute.weighted, part.limit)} weighted by them, and "
                f"{_with_interval(attribute.regression, part.limit)} by regression on them."
            )
        if attribute.known:
            notes.append(
                f"The rows whose '{attribute.name}' is known contradict the assumption, so the verdict needs them to "
                f"agree as well. On them it is {_with_interval(attribute.known, part.limit)}."
            )
    if any(attribute.regression for attribute in attributes):
        notes += ['"Met" needs both estimates to keep the limit, and "missed" needs both to break it.', ASSUMPTION]
    return notes


def _with_interval(figure: EstimatedGap | Intersection, limit: float) -> str:
    return f"{figure.gap:.3f} ({' to '.join(figures_beside(limit, figure.interval))})"


def _what_is_lacking(part: LimitVerdict, rows: str) -> list[str]:
    kind, basis = part.bound.kind, part.evidence or part
    if basis.withheld_because:
        return [f"{basis.withheld_because[0].upper()}{basis.withheld_because[1:]}."]
    if part.verdict == UNDETERMINED and any(_straddles(each, part) for each in basis.attributes or ()):
        return ["The two estimates lie on either side of the limit. Only sharper chances, or true groups, can tell."]
    if part.evidence:
        return _lacking_in_evidence(part)
    if part.judged_groups and part.too_small:
        among = _among(len(part.judged_groups.groups or ()), part.judged_groups, rows)
        named = listing((f"{group} ({count:,})" for group, count in part.too_small.items()), _GROUPS_NAMED)
        return [among, f"These groups have too few {kind.whom.words} to confirm such a limit: {named}."]
    if part.verdict != UNDETERMINED:
        return []
    if kind.needs_labels:
        return [f"More {kind.whom.words} would narrow the interval."]
    return ["More rows would narrow the interval, and they need no labels."]


def _straddles(attribute: AttributeGap, part: LimitVerdict) -> bool:
    """Then more rows would not help, as each estimate's whole interval is on its own side."""
    if not (attribute.weighted and attribute.regression):
        return False
    lower, higher = sorted([attribute.weighted.interval, attribute.regression.interval])
    return lower[1] < part.limit < higher[0]


def _lacking_in_evidence(part: LimitVerdict) -> list[str]:
    evidence, sentences = part.evidence, []
    if evidence and (large := evidence.judged_groups):
        names = {group.name for group in large.groups}
        sentences.append(_among(len(names), replace(part, verdict=large.verdict, evidence=large), ""))
    if evidence and evidence.more_needed:
        named = listing((f"{count:,} in '{group}'" for group, count in evidence.more_needed.items()), _GROUPS_NAMED)
        needs = f"To confirm the {part.title}, the table needs about this many more {evidence.counted}: {named}."
        sentences.append(needs if part.bound.kind.needs_labels else f"{needs} They need no labels.")
    return sentences


def _among(groups: int, part: LimitVerdict, rows: str) -> str:
    verdict = _verdict(part, rows)
    return f"Among the {groups} groups large enough to judge, {verdict[0].lower()}{verdict[1:]}"
