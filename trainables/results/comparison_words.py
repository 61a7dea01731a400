"""A comparison with the model in use, as sentences, tables and a page's section."""

from collections.abc import Callable

from trainables.counts.intervals import Interval
from trainables.documents.blocks import Block, Grid, Heading, Paragraph
from trainables.limits.sentences import VERDICT_WORDS, describe_limit
from trainables.results.current import (
    ACCURACY,
    AUC,
    BAD_RATE,
    GAIN,
    Comparison,
    GroupSwaps,
    Performance,
    SwapSet,
    keeps_a_limit,
)

MAY_HAVE_SEEN = (
    "The current model may have been fitted on these very outcomes, which would flatter it. "
    "The new one is judged as if it had not seen them."
)

_TITLES = {
    "selection_rate": "Share selected",
    "ratio": "Lowest group's rate over the highest",
    "gap": "Gap between those rates",
    ACCURACY: "Balanced accuracy",
    AUC: "AUC",
    BAD_RATE: "Bad rate among the selected",
    GAIN: "Gain per applicant",
}
_SHARES = ("selection_rate", BAD_RATE)  # these are written in percent
_MOST_GROUP_LINES = 60


def good_enough(comparison: Comparison) -> str | None:
    """What must be said before anything else, if the limit is no reason to change the model."""
    if comparison.suffices:
        return "The current model already keeps the limit, and is no less accurate than the new one."
    if not keeps_a_limit(comparison.limit):
        return None
    interval = comparison.difference.intervals.get(ACCURACY)
    if interval and interval[0] > 0:
        return None
    return "The current model already keeps the limit, and the outcomes do not show that the new one is more accurate."


def comparison_sentences(comparison: Comparison) -> list[str]:
    """Differences alone, so that a summary holds one accuracy."""
    if not (comparison.everyone.gained.rows or comparison.everyone.lost.rows):
        return ["The new model makes the same decisions as the current one."]
    sentences = [_who_changes(comparison), _what_changes(comparison), _gain(comparison), _lacking(comparison)]
    return list(filter(None, sentences))


def comparison_table(comparison: Comparison, brief: bool = False) -> Grid:
    """A `brief` one has intervals for the differences alone."""
    rows = []
    for name, title in _TITLES.items():
        if comparison[name] is None and comparison.new[name] is None:
            continue
        if name in ("ratio", "gap") and not comparison.compares_groups:
            continue
        is_predicted = comparison.predicted and name in comparison.difference
        models = [_figure(model, name, not brief) for model in (comparison, comparison.new)]
        rows.append([title + " (predicted)" * is_predicted, *models, _difference(comparison.difference, name)])
    if comparison.limit and comparison.new.limit:
        verdicts = [VERDICT_WORDS[judged.overall] for judged in (comparison.limit, comparison.new.limit)]
        rows.append(["The limit", *verdicts, ""])
    return Grid([comparison.label, "Current", "New", "Difference (95%)"], rows)


def comparison_blocks(comparison: Comparison, caveats: tuple[str, ...] = ()) -> list[Block]:
    compared = f"The current model is '{comparison.name}'. Both decide on the same {comparison.everyone.rows:,} people."
    if comparison.rows_left_out:
        compared += f" Another {comparison.rows_left_out:,} lack one of the two decisions, and are left out."
    blocks: list[Block] = [Heading("Beside the current model"), Paragraph(compared), comparison_table(comparison)]
    if lacking := _lacking(comparison):
        blocks.append(Paragraph(lacking))
    if comparison.limit:
        verdict = " ".join(describe_limit(comparison.limit, rows=""))
        blocks.append(Paragraph(f"The current model's verdict: {verdict}", "note"))
    return [
        *blocks,
        Paragraph(" ".join([*_how_to_read(comparison), *caveats]), "note"),
        Heading("Whose decision changes", 3),
        _moves_table(comparison),
        *_outcome_blocks(comparison),
    ]


def _who_changes(comparison: Comparison) -> str:
    gained, lost = comparison.everyone.gained, comparison.everyone.lost
    moves = f"{gained.share:.1%} of people move from no to yes, and {lost.share:.1%} from yes to no"
    selected = f"{comparison.new.selection_rate:.1%} are selected in place of {comparison.selection_rate:.1%}"
    sentence = f"Against the current model, {moves}, so {selected}."
    if not comparison.compares_groups or comparison.ratio is None or comparison.new.ratio is None:
        return sentence
    ratios = f"from {comparison.ratio:.2f} to {comparison.new.ratio:.2f}"
    return f"{sentence} The lowest group's selection rate over the highest goes {ratios}."


def _what_changes(comparison: Comparison) -> str | None:
    difference = comparison.difference
    changes = []
    for name, title in ((ACCURACY, "balanced accuracy"), (BAD_RATE, "the bad rate among the selected")):
        if difference[name] is not None:
            interval = _in_brackets(difference.intervals.get(name), _points)
            changes.append(f"{title} by {_points(difference[name])}{interval}")
    if not changes:
        return None
    verb = "is predicted to change" if comparison.predicted else "changes"
    return f"In percentage points, it {verb} {', and '.join(changes)}."


def _gain(comparison: Comparison) -> str | None:
    change, before = comparison.difference.gain, comparison.gain
    if change is None or before is None:
        return None
    interval = _in_brackets(comparison.difference.intervals.get(GAIN), _signed)
    relative = f", or {change / before:+.1%}" if before > 0 else ""
    kind = "predicted" if comparison.predicted else "expected"
    return f"The {kind} gain per applicant changes by {_signed(change)}{interval}{relative}, where a good yes earns 1."


def _lacking(comparison: Comparison) -> str | None:
    if not comparison.predicted:
        return None
    has_predictions = comparison.difference.balanced_accuracy is not None
    if not comparison.labelled_rows:
        lacking = "None of the people compared has an outcome"
    elif comparison.everyone.gained.labelled_rows:
        lacking = "Those whom the current model refuses often lack a true outcome"
    else:
        lacking = "The newly approved have no outcomes"
    if not has_predictions:
        return f"{lacking}, so the two models' accuracy cannot be compared."
    sentence = f"{lacking}, so these figures are only predictions."
    if (bad_rate := comparison.everyone.gained.predicted_bad_rate) is None:
        return sentence
    return f"{sentence} They assume that {bad_rate:.1%} of the newly approved go bad, and it may well be more."


def _how_to_read(comparison: Comparison) -> list[str]:
    notes = ["The bad rate is the share of the selected whose outcome was negative."]
    if threshold := comparison.threshold:
        loss = threshold / (1 - threshold)
        notes.append(f"The threshold of {threshold:g} says that a bad yes loses {loss:.3g} where a good one earns 1.")
    if not comparison.predicted:
        notes.append(
            f"Figures that need outcomes rest on {comparison.labelled_rows:,} of them. Each difference is paired, "
            "person by person, so read its own interval, and not the overlap of the other two."
        )
    return notes


def _lines(comparison: Comparison) -> list[tuple[str, GroupSwaps]]:
    groups = [("(no group)" if each.group is None else each.group, each) for each in comparison.swaps]
    return [("Everyone", comparison.everyone), *groups[:_MOST_GROUP_LINES]]


def _moves_table(comparison: Comparison) -> Grid:
    rows = []
    for name, each in _lines(comparison):
        moves = [f"{moved.rows:,} ({moved.share:.1%})" for moved in (each.gained, each.lost)]
        rows.append([name, f"{each.rows:,}", f"{each.current_rate:.1%}", f"{each.new_rate:.1%}", *moves])
    return Grid(["Group", "People", "Selected now", "By the new model", "From no to yes", "From yes to no"], rows)


def _outcome_blocks(comparison: Comparison) -> list[Block]:
    if not comparison.labelled_rows and comparison.everyone.gained.predicted_bad_rate is None:
        return []
    rows = []
    for name, each in _lines(comparison):
        rows.append([name, *map(_bad_rate, (each.gained, each.lost, each.kept))])
    return [Grid(["Bad rate", "From no to yes", "From yes to no", "A yes from both"], rows)]


def _bad_rate(people: SwapSet) -> str:
    if not people.rows:
        return "nobody"
    if people.bad_rate is not None:
        return f"{people.bad_rate:.1%}{_in_brackets(people.interval, '{:.0%}'.format, '–')} of {people.labelled_rows:,}"
    return "unknown" if people.predicted_bad_rate is None else f"{people.predicted_bad_rate:.1%} predicted"


def _figure(model: Performance, name: str, with_interval: bool) -> str:
    if model[name] is None:
        return "n/a"
    write = ("{:.1%}" if name in _SHARES else "{:.3f}").format
    interval = model.intervals.get(name) if with_interval else None
    return write(model[name]) + _in_brackets(interval, write, " to " if name == GAIN else "–")


def _difference(difference: Performance, name: str) -> str:
    if difference.get(name) is None:
        return ""
    write = "{:+.1%}".format if name in _SHARES else _signed
    return write(difference[name]) + _in_brackets(difference.intervals.get(name), write)


def _in_brackets(interval: Interval | None, write: Callable[[float], str], between: str = " to ") -> str:
    return f" ({between.join(map(write, interval))})" if interval else ""


def _points(change: float) -> str:
    return f"{100 * change:+.1f}"


def _signed(change: float) -> str:
    return f"{change:+.3f}"
