"""Whether a model is still working: as findings, and as a section of the page."""

from collections.abc import Sequence

from analysis.audit.drift import MOVED, ChangedCodes, Drift, ScoreDistribution
from analysis.audit.outcome_checks import ALL, BAND, GROUP, SELECTED, AucCheck, OutcomeCheck, Outcomes, band_names
from analysis.audit.pages.wording import counted_text, has_several_labels, number_text, p_text
from analysis.audit.record import AuditRecord
from analysis.audit.strata import Stratum, Within
from trainables.counts.intervals import Interval
from trainables.documents.blocks import Block, Grid, Heading, Paragraph
from trainables.documents.plots import Guide, Plot, Point, Series
from trainables.errors import listing

_MOST_NAMED = 3
_VAGUE = 1.5  # times the expected rate; if its interval reaches that, twice the rate might pass
_MOST_PLOTTED = 60  # strata
_LETTERS_ON_AN_AXIS = 70
_WHOM = {ALL: "everyone", SELECTED: "the selected"}
_HOW_TO_READ = (
    "The bad rate is the share of known outcomes that were negative. Predicted is what the model's probabilities say. "
    "Expected adds the errors that they already had in training, and its interval shows how well training's labels "
    "pin that down. A line has drifted if observed and expected differ markedly, and by more than chance explains "
    "in so many lines. Lines of under ten people are left out."
)


def findings(audit: AuditRecord) -> list[Block]:
    strata = audit.within.strata if audit.within else ()
    blocks: list[Block] = []
    if audit.outcomes:
        blocks.append(_outcomes(audit, audit.outcomes, strata))
    if audit.drift:
        moved = [*_moved(audit.drift), *_moved_in_strata(strata)]
        unmoved = "No feature and no group's share has moved since training, beyond what sampling explains."
        if audit.score_distribution:
            unmoved += " Nor have the scores."
        blocks.append(Paragraph(" ".join(moved), "unsure") if moved else Paragraph(unmoved))
        if not (audit.score_distribution or audit.outcomes):
            blocks.append(Paragraph("This older model stores no summary of its scores, so those were not compared."))
    return blocks


def section(audit: AuditRecord) -> list[Block]:
    blocks: list[Block] = []
    if audit.within and audit.drift:
        blocks += _by_stratum(audit.within)
    if outcomes := audit.outcomes:
        blocks += [Heading(f"Predicted and observed outcomes: {outcomes.label}", 3), Paragraph(_HOW_TO_READ, "note")]
        blocks += [_check_table(title, checks) for title, checks in _by_title(outcomes.checks).items()]
        blocks += _band_plot([each for each in outcomes.checks if each.among == BAND])
    if audit.score_distribution and audit.score_distribution.edges:
        blocks += _distribution(audit.score_distribution)
    return [Heading("Is it still working?"), *blocks] if blocks else []


def _outcomes(audit: AuditRecord, outcomes: Outcomes, strata: Sequence[Stratum]) -> Paragraph:
    subject = (
        f"Outcomes of '{outcomes.label}', the one label that is watched," if has_several_labels(audit) else "Outcomes"
    )
    if outcomes.drifted is None:
        cannot = "This older model does not store how well it predicted in training, so drift cannot be judged."
        return Paragraph(f"{_bad_rate(audit, outcomes.headline)} {cannot} Train it again for that.", "unsure")
    if not outcomes.drifted:
        sentences = [f"{subject} have not drifted.", _bad_rate(audit, outcomes.headline)]
        sentences += [*_unsure(outcomes), *_auc(outcomes.auc)]
        if unchecked := [each.name for each in strata if each.outcomes is None]:
            sentences.append(f"Too few are known to check {listing(unchecked)}.")
        return Paragraph(" ".join(sentences))
    drifted = {each.name: each.outcomes for each in strata if each.outcomes and each.outcomes.drifted}
    if not drifted:
        return Paragraph(" ".join([f"{subject} have drifted.", *_misses(audit, outcomes)]), "bad")
    name, last = list(drifted.items())[-1]
    opening = f"{subject} have drifted in {len(drifted):,} of {len(strata):,} strata: {listing(drifted)}."
    first, *others = _misses(audit, last)
    return Paragraph(" ".join([opening, f"In {name}, {first[0].lower()}{first[1:]}", *others]), "bad")


def _misses(audit: AuditRecord, outcomes: Outcomes) -> list[str]:
    """Where the whole has drifted, its parts are left to the page."""
    drifted = [each for each in outcomes.checks if each.drifted]
    main = [each for each in drifted if each.is_main]
    sentences = [_bad_rate(audit, main[-1] if main else outcomes.headline)]
    if drifted and not main:
        drifted.sort(key=lambda each: (each.among == BAND, len(each.columns), each.p_value))
        named = [f"{_whom(each)} ({each.observed:.1%} against {each.expected:.1%} expected)" for each in drifted]
        sentences.append(f"It is clearly off for {listing(named, _MOST_NAMED)}.")
    sentences += _auc(outcomes.auc)
    if not outcomes.training_labels_random:
        sentences.append("Training's labels were no random sample, so it may always have erred on other people.")
    return sentences


def _bad_rate(audit: AuditRecord, check: OutcomeCheck) -> str:
    whom = "selected " if check.among == SELECTED else ""
    count, _, noun = counted_text(audit, check.rows).partition(" ")
    text = (
        f"The bad rate of the {count} {whom}{noun} with an outcome is {check.observed:.1%}, against "
        f"{check.predicted:.1%} predicted"
    )
    if check.expected_interval is None:
        return f"{text}."
    low, high = check.expected_interval
    return f"{text} ({low:.1%} to {high:.1%} by training's labels)."


def _unsure(outcomes: Outcomes) -> list[str]:
    """Why a rate that is far from the predicted one may be no finding."""
    check = outcomes.headline
    if check.expected is None or check.expected_interval is None:
        return []
    sentences = []
    if check.expected_interval[1] >= _VAGUE * check.expected:
        sentences.append(f"Those {outcomes.training_labels:,} labels are too few to show any but a large change.")
    if check.is_skimmed:
        sentences.append("Others like them have no outcome, and whatever picked these may explain the lower rate.")
    return sentences


def _auc(check: AucCheck | None) -> list[str]:
    if check is None:
        return []
    subject = "The AUC" if check.among == ALL else "Among the selected, the AUC"
    if check.training_auc is None:
        return [f"{subject} is {check.auc:.3f}; training has none of comparable people."]
    if check.drifted:
        return [f"{subject} has fallen to {check.auc:.3f}, from {check.training_auc:.3f} in training."]
    return [f"{subject} is {check.auc:.3f}, and was {check.training_auc:.3f} in training."]


def _whom(check: OutcomeCheck) -> str:
    return f"probabilities of {check.name}" if check.among == BAND else check.name or _WHOM[check.among]


def _moved(drift: Drift) -> list[str]:
    sentences = []
    if drift.score:
        sentences.append(f"The scores have moved since training, with a stability index of {drift.score:.2f}.")
    if features := [f"{each.name} ({each.index:.2f})" for each in drift.features]:
        sentences.append(
            f"Features that have moved since training, with their stability index: {listing(features, 20)}."
        )
    sentences += map(_changed_codes, drift.codes or ())
    groups = [
        f"{each.name or 'no known group'} ({each.training_share:.1%} to {each.share:.1%})" for each in drift.groups
    ]
    if groups:
        sentences.append(f"Groups whose share has moved since training: {listing(groups, 20)}.")
    return sentences


def _moved_in_strata(strata: Sequence[Stratum]) -> list[str]:
    moved = [f"{each.name} ({_what_moved(each.drift)})" for each in strata if each.drift and each.drift.has_moved]
    if not moved:
        return []
    return [f"The people differ from training's in {len(moved):,} of {len(strata):,} strata: {listing(moved)}."]


def _what_moved(drift: Drift) -> str:
    names = ["the scores"] if drift.score else []
    names += [each.name for each in drift.features]
    names += ["the groups' shares"] if drift.groups else []
    return listing(names, _MOST_NAMED)


def _changed_codes(codes: ChangedCodes) -> str:
    changes = []
    if codes.gone:
        changes.append(f"no longer holds {listing(codes.gone)}")
    if codes.new:
        changes.append(f"now holds {listing(codes.new)}")
    return (
        f"A code may have changed: '{codes.name}' {', and '.join(changes)}. Recode it as in training, or train again."
    )


def _by_title(checks: Sequence[OutcomeCheck]) -> dict[str, list[OutcomeCheck]]:
    titled: dict[str, list[OutcomeCheck]] = {}
    for each in checks:
        title = {GROUP: " & ".join(each.columns), BAND: "Probability"}.get(each.among, "Among")
        titled.setdefault(title, []).append(each)
    return titled


def _check_table(title: str, checks: Sequence[OutcomeCheck]) -> Grid:
    rows = []
    for each in checks:
        row = {title: each.name or _WHOM[each.among], **_check_cells(each)}
        if each.expected is not None:
            row |= {"p-value": p_text(each.p_value), "Drifted": "yes" if each.drifted else "no"}
        rows.append(row)
    return Grid.of_rows(rows)


def _check_cells(check: OutcomeCheck) -> dict[str, str]:
    cells = {"Outcomes": f"{check.rows:,}", "Predicted": f"{check.predicted:.1%}"}
    if check.expected is not None and check.expected_interval:
        cells["Expected"] = _percent(check.expected, check.expected_interval)
    return cells | {"Observed bad rate": _percent(check.observed, check.interval)}


def _percent(rate: float, interval: Interval) -> str:
    return f"{rate:.1%} ({100 * interval[0]:.1f}–{100 * interval[1]:.1f})"


def _band_plot(bands: Sequence[OutcomeCheck]) -> list[Block]:
    if len(bands) < 2:
        return []
    return [
        Plot(
            name="outcomes-by-band.svg",
            title="Bad rate in each band of probability",
            x_title="Predicted bad rate",
            y_title="Bad rate",
            series=_bad_rate_lines([(each.predicted, each, each.drifted) for each in bands]),
        )
    ]


def _bad_rate_lines(checks: Sequence[tuple[float, OutcomeCheck, bool]]) -> list[Series]:
    """From each check's place on the axis, and whether to mark it."""
    observed = [Point(x, each.observed, y_interval=each.interval, marked=marked) for x, each, marked in checks]
    predicted = [Point(x, each.predicted) for x, each, _ in checks]
    expected = [Point(x, each.expected) for x, each, _ in checks if each.expected is not None]
    lines = {"observed": observed, "predicted": predicted, "expected": expected}
    return [Series(points, name, joined=True) for name, points in lines.items() if points]


def _distribution(scores: ScoreDistribution) -> list[Block]:
    bands = zip(band_names(scores.edges), scores.training_shares, scores.shares, strict=True)
    return [
        Heading("The scores' distribution", 3),
        Paragraph(f"Its stability index is {scores.index:.3f}. Up to 0.1 is commonly taken as stable.", "note"),
        Grid(["Probability", "In training", "Now"], [[name, f"{then:.1%}", f"{now:.1%}"] for name, then, now in bands]),
    ]


def _by_stratum(within: Within) -> list[Block]:
    note = (
        "Each stratum is compared with all of training, allowing for their number. That suits months. An office or a "
        "product may always have differed from the others."
    )
    rows = [{within.column: each.name, **_stratum_cells(each)} for each in within.strata]
    fullest = max(rows, key=len)
    headers = list(fullest)
    table = Grid(headers, [[row.get(header, "n/a") for header in headers] for row in rows])
    plots = _stratum_plots(within) if 1 < len(within.strata) <= _MOST_PLOTTED else []
    return [Heading(f"In each {within.column}", 3), Paragraph(note, "note"), *plots, table]


def _stratum_cells(stratum: Stratum) -> dict[str, str]:
    cells: dict[str, str] = {}
    if outcomes := stratum.outcomes:
        cells |= _check_cells(outcomes.headline)
        cells["AUC"] = number_text(outcomes.auc.auc if outcomes.auc else None, ".3f")
        if outcomes.drifted is not None:
            cells["Outcomes drifted"] = "yes" if outcomes.drifted else "no"
    if stratum.score_distribution:
        cells["Scores' index"] = f"{stratum.score_distribution.index:.3f}"
    if stratum.drift:
        cells["What has moved"] = _what_moved(stratum.drift) or "nothing"
    return cells


def _stratum_plots(within: Within) -> list[Block]:
    strata = list(enumerate(within.strata))
    # As many names as fit side by side.
    step = len(strata) * (max(len(each.name) for _, each in strata) + 2) // _LETTERS_ON_AN_AXIS + 1
    names = [each.name if place % step == 0 else "" for place, each in strata]
    checks = [(place, each.outcomes.headline, bool(each.outcomes.drifted)) for place, each in strata if each.outcomes]
    indices = [
        Point(place, each.score_distribution.index, marked=bool(each.drift.score))
        for place, each in strata
        if each.score_distribution and each.drift
    ]
    plots: list[Block] = []
    if checks:
        whom = " of the selected" if all(check.among == SELECTED for _, check, _ in checks) else ""
        title = f"Bad rate{whom} in each {within.column}. A large dot marks drift"
        plots.append(Plot("outcomes.svg", title, within.column, "Bad rate", _bad_rate_lines(checks), x_names=names))
    if indices:
        title = f"How far the scores are from training's in each {within.column}"
        lines, bar = [Series(indices, joined=True)], Guide(MOVED, "stable below")
        plots.append(Plot("scores.svg", title, within.column, "Stability index", lines, horizontal=bar, x_names=names))
    return plots
