"""The parts of the model card that speak of a limit: its evidence, its cost, and the search for a blind model."""

from trainables.documents.blocks import Block, Grid, Heading, Paragraph
from trainables.documents.plots import Guide, Plot, Point, Series
from trainables.documents.sections import TITLES
from trainables.limits.kinds import KINDS
from trainables.limits.verdict import LimitVerdict
from trainables.names import HEALTHY
from trainables.results.result import Alternative, Choice, RunResult
from trainables.results.sentences import choice_sentences
from trainables.results.tables import alternatives_table

CURVE_FILE = "cost-of-the-limit.svg"
ALTERNATIVES_FILE = "alternatives.svg"

_PROMISE = (
    '"Met" promises that new people, drawn like the rows of this table, keep the limit, at 95% confidence. '
    "It says nothing of people who differ from them, and one small batch can stray beyond the limit by chance."
)
_MOST_EVIDENCE_LINES = 60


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


def search_blocks(result: RunResult) -> list[Block]:
    table = alternatives_table(result)
    if not (table and result.alternatives and result.limit):
        return []
    how_chosen = (
        "The star marks the choice. Gaps are measured on rows that the networks never saw, and no test row enters the "
        "search. Balanced accuracy is counted on the labelled rows. Candidates are ranked by expected accuracy, which "
        "uses the teacher's probabilities on all rows, and so tells near neighbours apart better. Each candidate is a "
        "tracked run: opda runs lists them, and opda export exports any."
    )
    return [
        Heading("The search for a less discriminatory alternative"),
        Paragraph(" ".join(choice_sentences(result))),
        _search_plot(result.alternatives, result.limit),
        table,
        Paragraph(how_chosen, "note"),
        *_choice_blocks(result.choice),
    ]


def _search_plot(alternatives: tuple[Alternative, ...], judged: LimitVerdict) -> Plot:
    points = []
    for each in alternatives:
        if each.gap and each.balanced_accuracy:
            point = Point(
                x=each.gap.value,
                y=each.balanced_accuracy.value,
                label=_point_name(each),
                x_interval=each.gap.interval,
                y_interval=each.balanced_accuracy.interval,
                marked=each.chosen,
            )
            points.append(point)
    return Plot(
        name=ALTERNATIVES_FILE,
        title="Every candidate, with bounds at 95%",
        x_title=KINDS[judged.kind].measure.capitalize(),
        y_title="Balanced accuracy",
        series=[Series(points)],
        vertical=Guide(judged.limit, f"limit {judged.limit:g}"),
    )


def _point_name(candidate: Alternative) -> str:
    """A degenerate candidate may lie within the limit, and must not look like a choice."""
    remarks = ["unconstrained"] * candidate.unconstrained + ["chosen"] * candidate.chosen
    if candidate.diagnosis != HEALTHY:
        remarks.append(candidate.diagnosis.replace("_", " "))
    name = candidate.name.removeprefix("proxy-lagrangian, ")
    return f"{name} ({', '.join(remarks)})" if remarks else name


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
