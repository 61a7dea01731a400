"""A scorecard in words and tables: in full for its page, and in brief for the terminal."""

from trainables.documents.blocks import Bar, Bars, Block, Bullets, Grid, Heading, Paragraph
from trainables.errors import listing
from trainables.model.points import Scorecard, Slope, number_text
from trainables.results.scorecard import CardFigures, ColumnFigures, ScorecardFigures

_SHAPES = {
    "rising": "More never costs points",
    "falling": "More never earns points",
    "free": "Its points may take any shape",
}
_MOST_TURNED = 30
_MOST_CHANGED_BY_SEED = 0.15  # of the decisions
_LONGEST_TITLE = 24


def what_it_is(figures: ScorecardFigures) -> str:
    card = figures.cards[0]
    columns = _count(len(_scoring(card)), "column")
    blind = "It has no sensitive input, and one cut-off for everyone"
    if len(figures.cards) > 1:
        return f"Each of the {len(figures.cards)} labels has a table of points. {blind}."
    passing = f"a yes takes {number_text(card.passing_points)} points"
    if card.adjusts and not _scoring(card):
        return f"The model is the current score, '{card.adjusts}', with no adjustment. {blind}: {passing}."
    if card.adjusts:
        model = f"The model is the current score, '{card.adjusts}', plus points for {columns}."
        return " ".join([model, *_span_sentences(card), f"{blind}: {passing}."])
    return f"The model is a table of points for {columns}. {blind}: {passing}."


def stability_sentences(figures: ScorecardFigures | None) -> list[str]:
    if figures is None or figures.changed_by_seed is None:
        return []
    return [f"Made again with other folds and seeds, the card changes {figures.changed_by_seed:.1%} of its decisions."]


def stability_warnings(changed_by_seed: float) -> list[str]:
    if changed_by_seed <= _MOST_CHANGED_BY_SEED:
        return []
    return [
        f"Over {_MOST_CHANGED_BY_SEED:.0%} of the decisions change with another seed, so chance decides for many "
        "people. Label more rows, or loosen any limit."
    ]


def brief_table(card: CardFigures) -> Grid:
    span = "" if card.score_span is None else f"spans {card.score_span:.0f}"
    rows = [[card.adjusts, "the current score", span, "", ""]] if card.adjusts else []
    for column in _scoring(card):
        # Of ranges that tie, the outermost are named.
        held = [each for each in column.bins if each.share] or list(column.bins)
        ranked = sorted(held[::-1] if column.direction == "falling" else held, key=lambda each: each.points)
        worst, best = ranked[0], ranked[-1]
        direction = f"{column.direction}, {_source(column)}" if column.direction else "categories"
        rows.append(
            [column.name, direction, f"{worst.points} to {best.points}", *map(_short, (worst.title, best.title))]
        )
    return Grid([f"Column: {card.label}", "Direction", "Points", "Fewest for", "Most for"], rows)


def points_blocks(figures: ScorecardFigures, scorecard: Scorecard, is_limited: bool) -> list[Block]:
    """`is_limited`: whether a limit between groups could have changed the points."""
    blocks: list[Block] = []
    for card, shipped in zip(figures.cards, scorecard.cards, strict=True):
        blocks.append(Heading("The points" if len(figures.cards) == 1 else f"The points for {card.label}"))
        blocks.append(Paragraph(_how_to_add(figures, card)))
        if shipped.slope:
            blocks += [Heading(f"{shipped.slope.column} (the current score)", 3), Paragraph(_slope_rule(shipped.slope))]
        top = max((max(each.points, each.unconstrained_points) for c in card.columns for each in c.bins), default=1)
        blocks += [_bars(card, column, max(top, 1), is_limited) for column in _scoring(card)]
        blocks += _turned_blocks(card, is_limited)
    return [*blocks, *_left_out_blocks(figures)]


def _scoring(card: CardFigures) -> list[ColumnFigures]:
    return [column for column in card.columns if any(each.points for each in column.bins)]


def _span_sentences(card: CardFigures) -> list[str]:
    if card.score_span is None:
        return []
    added = sum(max(each.points for each in column.bins) for column in card.columns)
    span = _count(round(card.score_span), "point")
    return [f"The score spans {span} for nine people in ten, and the columns can add {added}."]


def _how_to_add(figures: ScorecardFigures, card: CardFigures) -> str:
    score = "the current score's points, and " if card.adjusts else ""
    return (
        f"Start from {card.base} points, and add {score}the points of one line from each column. "
        f"A total of {number_text(card.passing_points)} or more is a yes. {figures.points:g} points stand for odds of "
        f"{figures.odds:g} to 1 on a positive '{card.label}', and every {figures.to_double:g} more double them. "
        "A direction is either declared by the user, or inferred from the outcomes before any limit was applied."
    )


def _slope_rule(slope: Slope) -> str:
    value = "its log-odds, ln(p / (1 − p))" if slope.log_odds else "its value"
    codes = f", or the code {listing(map(number_text, slope.codes))}" if slope.codes else ""
    span = slope.points_per_unit * (slope.best - slope.worst)
    return (
        f"It adds {number_text(slope.points_per_unit)} times {value}, so a better score never costs points. "
        f"From nearly the worst score to nearly the best, that spans {span:.0f} points. "
        f"Where there is no score{codes}, {number_text(slope.usual)} stands in for that."
    )


def _bars(card: CardFigures, column: ColumnFigures, top: int, is_limited: bool) -> Bars:
    is_changed = is_limited and any(each.points != each.unconstrained_points for each in column.bins)
    bars = [Bar(each.title, each.share, each.points, each.unconstrained_points) for each in column.bins]
    remarks = [f"{_SHAPES[column.direction]} ({_source(column)})."] if column.direction else []
    if column.name in card.contradicted:
        remarks.append("The outcomes contradict that direction.")
    if is_changed:
        now, before = max(bar.value for bar in bars), max(bar.before for bar in bars)
        change = f"It spans {_count(now, 'point')}, and {before} without the limit."
        remarks.append(change if now != before else "The limit moved some of its points.")
    elif is_limited:
        remarks.append("The limit changed nothing in it.")
    if column.name in card.magnified:
        remarks.append("It counts far more than the outcomes call for.")
    headers = ["Values", "People", "Points", *["Without the limit"] * is_changed]
    return Bars(column.name, " ".join(remarks), headers, bars, top)


def _turned_blocks(card: CardFigures, is_limited: bool) -> list[Block]:
    if not is_limited or not _scoring(card):
        return []
    heading = Heading("Orders that the limit turned round", 3)
    rival = (
        "a card with the same bins, but without the score or the limit"
        if card.adjusts
        else "the card without the limit"
    )
    if not card.turned:
        return [heading, Paragraph(f"None: no value that has fewer points than another on {rival} now has more.")]
    rows = [[each.column, each.raised, each.lowered, each.before, each.after] for each in card.turned]
    table = Grid(
        ["Column", "This", "Now beats this", "There it is behind by", "Here it is ahead by"], rows[:_MOST_TURNED]
    )
    more = [Paragraph(f"result.json lists the other {len(rows) - _MOST_TURNED}.", "note")] * (len(rows) > _MOST_TURNED)
    return [
        heading,
        Paragraph(f"These are held against {rival}. The outcomes speak for its order, so each needs a reason."),
        table,
        *more,
    ]


def _left_out_blocks(figures: ScorecardFigures) -> list[Block]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in figures.left_out.items():
        by_reason.setdefault(reason, []).append(name)
    for card in figures.cards:
        for column in card.columns:
            if column not in _scoring(card):
                why = _why_no_points(card, column) + f" for '{card.label}'" * (len(figures.cards) > 1)
                by_reason.setdefault(why, []).append(column.name)
    if not by_reason:
        return []
    lines = [f"{', '.join(names)}: {reason.rstrip('.')}." for reason, names in by_reason.items()]
    return [Heading("Columns that earn no points", 3), Bullets(lines)]


def _why_no_points(card: CardFigures, column: ColumnFigures) -> str:
    if column.name in card.contradicted:
        return "the outcomes contradict the declared direction"
    before = max(each.unconstrained_points for each in column.bins)
    return f"up to {before} points without the limit, and none on this card" if before else "too weak to earn a point"


def _source(column: ColumnFigures) -> str:
    return "declared" if column.declared else "inferred"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _short(title: str) -> str:
    return title if len(title) <= _LONGEST_TITLE else title[: _LONGEST_TITLE - 1] + "…"
