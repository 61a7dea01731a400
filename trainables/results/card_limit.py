"""The parts of the model card that speak of a limit: its evidence, its cost, and the record of alternatives."""

from trainables.documents.blocks import Block, Grid, Heading, Paragraph
from trainables.documents.plots import Plot, Point, Series
from trainables.documents.sections import TITLES
from trainables.limits.kinds import KINDS
from trainables.limits.verdict import LimitVerdict
from trainables.results.alternatives import plain_name, record_notes, record_plot, record_table
from trainables.results.comparison_words import MAY_HAVE_SEEN, comparison_blocks
from trainables.results.result import Choice, RunResult
from trainables.results.sentences import choice_sentences

CURVE_FILE = "cost-of-the-limit.svg"

_PROMISE = (
    '"Met" promises that new people, drawn like the rows of this table, keep the limit, at 95% confidence. '
    "It says nothing of people who differ from them, and one small batch can stray beyond the limit by chance."
)
_MOST_EVIDENCE_LINES = 60
_TWO_ACCURACIES = (
    "Balanced accuracy is counted on the labelled rows, without the test rows, and so differs a little from the "
    "summary's. Expected accuracy uses predicted chances on all rows, and so tells near neighbours apart better."
)
_OF_A_SEARCH = (
    "The star marks the choice, which goes by expected accuracy. "
    "Scores are evened out by OPDA, and the aims are those of proxy-lagrangian: 1, 0.6 and 0. "
    "Each candidate is a tracked run: opda runs lists them, and opda export exports any."
)
_OF_A_PATH = (
    "The star marks the choice, and only that card is kept. To get one much like another, repeat the command with "
    "the flag beside it."
)
_SWAPS_WERE_SEEN = (
    "These bad rates are of the very people whose decision changes. The new model has learnt from their outcomes, "
    "which may flatter it here. The differences further up are free of that."
)
_NO_EXPECTED_ACCURACY = "The current model has no expected accuracy, as it may know things that our predictions do not."


def evidence_blocks(judged: LimitVerdict | None) -> list[Block]:
    if judged is None:
        return []
    blocks: list[Block] = [Heading("What the verdict rests on"), Paragraph(_PROMISE)]
    for part in (judged, judged.max_fpr):
        if part is None or part.evidence is None or not part.evidence.groups:
            continue
        rows = []
        for group in part.evidence.groups[:_MOST_EVIDENCE_LINES]:
            error = "unknown" if group.standard_error is None else f"{group.standard_error:.3f}"
            rows.append([group.name, group.label, f"{group.count:,}", f"{group.rate:.3f}", error])
        headers = [
            "Group",
            "Label",
            part.evidence.counted.capitalize(),
            TITLES[part.bound.kind.rate],
            "Standard error",
        ]
        blocks.append(Grid(headers, rows))
    if judged.evidence:
        check = 'No test row is among these. The test rows are a separate check, which can take "met" away.'
        blocks.append(Paragraph(check, "note"))
    return blocks


def cost_blocks(result: RunResult, label: str) -> list[Block]:
    if not (result.cost_curve and result.limit):
        return []
    accuracies = {point.limit: point.balanced_accuracy for point in result.cost_curve}
    strict_first = sorted(filter(None, accuracies), reverse=KINDS[result.limit.kind].is_ratio)
    points = []
    for place, limit in enumerate([*strict_first, None]):
        ours = limit == result.limit.limit
        points.append(Point(place, accuracies[limit], label="this model" if ours else "", marked=ours))
    plot = Plot(
        name=CURVE_FILE,
        title=f"Balanced accuracy on {label} under other limits",
        x_title="The limit, from strict to loose",
        y_title="Balanced accuracy",
        series=[Series(points, joined=True)],
        x_names=[*(f"{limit:g}" for limit in strict_first), "none"],
    )
    cost = (
        f"Balanced accuracy is {accuracies[result.limit.limit]:.3f} at this limit, and {accuracies[None]:.3f} with "
        f"none. Each point sets new prices on this one network, and is measured on {result.cost_curve[0].rows:,} "
        "labelled rows that its scores had not seen. The headline figure adds the test rows, and so differs a little."
    )
    return [Heading("What the limit costs"), plot, Paragraph(cost)]


def record_blocks(result: RunResult) -> list[Block]:
    table, plot = record_table(result), record_plot(result)
    if table is None:
        return []
    blocks: list[Block] = [Heading(_record_title(result))]
    if choice := choice_sentences(result):
        blocks.append(Paragraph(" ".join(choice)))
    blocks += [plot, table] if plot else [table]
    notes = record_notes(result)
    if result.alternatives:
        notes += [_TWO_ACCURACIES] * (not result.refused_lack_outcomes)
        notes += [_NO_EXPECTED_ACCURACY] * bool(result.current)
        notes.append(_OF_A_PATH if result.scorecard else _OF_A_SEARCH)
    if notes:
        blocks.append(Paragraph(" ".join(notes), "note"))
    if not (result.scorecard and result.scorecard.cards[0].adjusts):  # there, the swap set says the same
        blocks += _choice_blocks(result.choice)
    if result.current:
        blocks += comparison_blocks(result.current, () if result.current.predicted else (MAY_HAVE_SEEN,))
        if not (result.current.predicted or result.data.own_split):
            blocks.append(Paragraph(_SWAPS_WERE_SEEN, "note"))
    return blocks


def _record_title(result: RunResult) -> str:
    if not result.alternatives:
        return "The record"
    if result.scorecard:
        return f"The path from {plain_name(result.alternatives[0])} toward equal rates"
    return "The search for a less discriminatory alternative"


def _choice_blocks(choice: Choice | None) -> list[Block]:
    if choice is None or not any(group.gained or group.lost for group in choice.changed):
        return []
    changes = [[group.group, f"{group.rows:,}", f"{group.gained:,}", f"{group.lost:,}"] for group in choice.changed]
    blocks: list[Block] = [Heading("What the choice changed", 3)]
    if choice.accuracy_cost is not None:
        blocks.append(Paragraph(f"On the labelled rows, balanced accuracy changes by {-choice.accuracy_cost:+.3f}."))
    blocks.append(Grid(["Group", "Rows", "From no to yes", "From yes to no"], changes))
    if choice.influence:
        shifts = [[column, f"{100 * shift:+.1f}"] for column, shift in choice.influence.items()]
        blocks.append(Grid(["Column", "Change in its share of all influence, in points"], shifts))
    return blocks
