"""What is recorded of a card: its points beside the unconstrained ones, and what a validator should hear of."""

from itertools import permutations

import numpy as np

from trainables.data.table import Array
from trainables.errors import listing
from trainables.model.calibration import UNCHANGED
from trainables.model.points import Card, Characteristic
from trainables.results.scorecard import BinFigures, CardFigures, ColumnFigures, ScorecardFigures, TurnedOrder
from trainables.scorecard.design import Design
from trainables.scorecard.fitting import fit
from trainables.scorecard.path import Path

_MAGNIFIED = 3
_NOTABLE_SPREAD = 0.2  # of the points that double the odds


def figures_of(path: Path) -> ScorecardFigures:
    model, settings = path.conclusion.model, path.rounder.drafts.settings
    assert model.scorecard
    passing = model.scorecard.passing_points(model.rule.cutoffs)
    cards = []
    for label, (design, card) in enumerate(zip(path.rounder.designs, model.scorecard.cards, strict=True)):
        turned, magnified = [], []
        if path.search:
            before, rows = _without_the_limit(path, label, design), design.bin_totals(design.taught.weights)
            for now, earlier, of_bins in zip(card.characteristics, before.characteristics, rows, strict=True):
                turned += _turned_in(now, earlier.points, np.flatnonzero(of_bins).tolist())
                magnified += [now.bins.column] * _is_magnified(now, earlier, of_bins, settings.to_double)
        cards.append(
            CardFigures(
                label=model.labels[label].name,
                base=card.base,
                passing_points=float(passing[label]),
                columns=_columns(path, label, design, card),
                turned=tuple(sorted(turned, key=lambda each: -each.before - each.after)),
                magnified=tuple(magnified),
                contradicted=path.rounder.drafts.contradicted[label],
                adjusts=card.slope.column if card.slope else None,
                score_span=float(np.ptp(card.spans()[card.slope.column])) if card.slope else None,
            )
        )
    return ScorecardFigures(
        settings.points, settings.odds, settings.to_double, tuple(cards), path.rounder.drafts.left_out
    )


def card_warnings(figures: ScorecardFigures) -> list[str]:
    warnings = []
    for card in figures.cards:
        the_limit = f"On '{card.label}', the limit" if len(figures.cards) > 1 else "The limit"
        if card.contradicted:
            warnings.append(
                f"The labels of '{card.label}' contradict the direction declared for "
                f"{listing(map(repr, card.contradicted))}. It holds all the same, and may leave the column without "
                "points. Check it, and check which value of the label is positive."
            )
        if columns := dict.fromkeys(each.column for each in card.turned):
            warnings.append(
                f"{the_limit} turned the order of some bins round, in {listing(map(repr, columns))}. "
                "The card lists them: check that you could defend each."
            )
        if card.magnified:
            warnings.append(
                f"{the_limit} made {listing(map(repr, card.magnified))} over {_MAGNIFIED} times as strong as it is "
                "without one, so it stands in for the group. If you could not defend that, leave it out with --drop."
            )
    return warnings


def _columns(path: Path, label: int, design: Design, card: Card) -> tuple[ColumnFigures, ...]:
    unconstrained = path.rounder.unconstrained.scorecard
    weights = design.taught.weights
    before, shares = unconstrained.cards[label].characteristics, design.bin_totals(weights / weights.sum())
    columns = []
    for now, earlier, of_bins in zip(card.characteristics, before, shares, strict=True):
        bins = zip(now.bins.titles, now.points, earlier.points, of_bins.round(3).tolist(), strict=True)
        declared = now.bins.column in path.rounder.drafts.declared
        columns.append(
            ColumnFigures(now.bins.column, now.direction, declared, tuple(BinFigures(*each) for each in bins))
        )
    return tuple(columns)


def _without_the_limit(path: Path, label: int, design: Design) -> Card:
    """Adjustments start at nothing, so they are held against a card with the same bins, and without the score."""
    if design.slope is None:
        return path.rounder.unconstrained.scorecard.cards[label]
    alone = Design(design.taught, design.shapes)
    return alone.card(fit(alone), UNCHANGED, path.rounder.drafts.scale)


def _is_magnified(now: Characteristic, earlier: Characteristic, rows: Array, to_double: float) -> bool:
    def spread(each: Characteristic) -> float:
        points = np.array(each.points)
        return float(np.sqrt(np.average((points - np.average(points, weights=rows)) ** 2, weights=rows)))

    return spread(now) >= max(_MAGNIFIED * spread(earlier), _NOTABLE_SPREAD * to_double)


def _turned_in(now: Characteristic, earlier: tuple[int, ...], occupied: list[int]) -> list[TurnedOrder]:
    titles, turned = now.bins.titles, []
    for raised, lowered in permutations(occupied, 2):
        behind, ahead = earlier[lowered] - earlier[raised], now.points[raised] - now.points[lowered]
        if behind > 0 and ahead > 0:
            turned.append(TurnedOrder(now.bins.column, titles[raised], titles[lowered], behind, ahead))
    return turned
