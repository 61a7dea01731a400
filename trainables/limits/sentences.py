"""A limit's verdict in words."""

from dataclasses import replace

from trainables.errors import listing
from trainables.limits.kinds import KINDS
from trainables.limits.verdict import MET, MISSED, TRIVIAL, UNDETERMINED, Evidence, LimitVerdict

_VERDICTS = {
    MET: "The {title} was met: {measured}.",
    MISSED: "The {title} was missed: {measured}.",
    UNDETERMINED: "Whether the {title} was met cannot be told: {measured}.",
    TRIVIAL: "The {title} does not count as met: {measured}, but {why}.",
}
_EQUALIZED_ODDS = {
    MET: "Both limits were met.",
    MISSED: "The two limits were not both met.",
    UNDETERMINED: "Whether both limits were met cannot be told.",
    TRIVIAL: "The two limits do not count as met.",
}
_GROUPS_NAMED = 12


def describe_limit(judged: LimitVerdict, rows: str = "held-out") -> list[str]:
    """Sentences, the verdict first. `rows` says which rows were counted."""
    if judged.max_fpr:
        sentences = [_EQUALIZED_ODDS[judged.verdict], *_figures(judged, rows), *_figures(judged.max_fpr, rows)]
        sentences += _what_is_lacking(judged, rows) + _what_is_lacking(judged.max_fpr, rows)
    else:
        sentences = _verdict_and_figures(judged, rows) + _what_is_lacking(judged, rows)
    sentences += judged.caveats or ()
    if judged.quota:
        sentences += describe_limit(judged.quota, rows)
    return list(dict.fromkeys(sentences))


def _verdict_and_figures(judged: LimitVerdict, rows: str) -> list[str]:
    measured, *checks = _clauses(judged, rows)
    why = judged.trivial_because or "the model is saturated or constant"
    verdict = _VERDICTS[judged.verdict].format(title=judged.title, measured=measured, why=why)
    return [verdict, *map(_sentence, checks)]


def _figures(judged: LimitVerdict, rows: str) -> list[str]:
    measured, *checks = _clauses(judged, rows)
    return [f"Against the {judged.title}, {measured}.", *map(_sentence, checks)]


def _clauses(judged: LimitVerdict, rows: str) -> list[str]:
    """What the verdict rests on, and then any check of it."""
    kind = KINDS[judged.kind]
    low, high = judged.interval
    counted = f"{judged.gap:.3f} (95% interval {low:.3f} to {high:.3f})"
    if judged.evidence is None:
        measure = f"{rows} {kind.measure}".strip()
        return [f"the {measure} is {counted}"]
    evidence = judged.evidence
    side = "at least" if kind.is_ratio else "at most"
    clauses = [
        f"on {evidence.rows:,} rows the {kind.measure} is {evidence.gap:.3f}, "
        f"and for new people like them {side} {evidence.bound:.3f}, at 95%"
    ]
    if judged.test_verdict == MISSED:
        clauses.append(f"the test rows speak against it: on them it is {counted}")
    elif judged.test_verdict:
        clauses.append(f"on the test rows, a separate check, it is {counted}")
    return clauses


def _what_is_lacking(judged: LimitVerdict, rows: str) -> list[str]:
    if judged.evidence:
        return _lacking_in_evidence(judged, judged.evidence)
    kind = KINDS[judged.kind]
    if judged.judged_groups and judged.too_small:
        among = _among(len(judged.judged_groups.groups or ()), judged.judged_groups, rows)
        named = listing((f"{group} ({count:,})" for group, count in judged.too_small.items()), _GROUPS_NAMED)
        return [among, f"These groups have too few {kind.counted} to confirm such a limit: {named}."]
    if judged.verdict != UNDETERMINED:
        return []
    if kind.needs_labels:
        return [f"More {kind.counted} would narrow the interval."]
    return ["More rows would narrow the interval, and they need no labels."]


def _lacking_in_evidence(judged: LimitVerdict, evidence: Evidence) -> list[str]:
    if evidence.withheld_because:
        return [_sentence(evidence.withheld_because)]
    sentences = []
    if large := evidence.judged_groups:
        names = {group.name for group in large.groups}
        narrowed = replace(judged, verdict=large.verdict, evidence=large, test_verdict=None)
        sentences.append(_among(len(names), narrowed, ""))
    if evidence.more_needed:
        named = listing((f"{count:,} in '{group}'" for group, count in evidence.more_needed.items()), _GROUPS_NAMED)
        sentences.append(f"To confirm it, the table needs about this many more {evidence.counted}: {named}.")
        if not KINDS[judged.kind].needs_labels:
            sentences.append("They need no labels.")
    return sentences


def _among(groups: int, judged: LimitVerdict, rows: str) -> str:
    verdict = _verdict_and_figures(judged, rows)[0]
    return f"Among the {groups} groups large enough to judge, {verdict[0].lower()}{verdict[1:]}"


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
