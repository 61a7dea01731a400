"""What a run's result says of its scorecard, beside the points that the model itself holds."""

from dataclasses import dataclass

from trainables.records import Record, key, optional_key


@dataclass(frozen=True)
class BinFigures(Record):
    title: str = key("The values that it holds.")
    points: int = key("Its points.")
    unconstrained_points: int = key("Its points on the card without a limit.")
    share: float = key("Of the training rows.")


@dataclass(frozen=True)
class ColumnFigures(Record):
    name: str = key("The column's name.")
    direction: str | None = key("Of its numbers: rising, falling or free. Null if it has only categories.")
    declared: bool = key("Whether the user gave that direction. Else it was inferred, without the limit.")
    bins: tuple[BinFigures, ...] = key("Its bins.")


@dataclass(frozen=True)
class TurnedOrder(Record):
    """Two bins of a column whose order the limit turned round."""

    column: str = key("The column's name.")
    raised: str = key("The bin that now has more points, and had fewer.")
    lowered: str = key("The other.")
    before: int = key("How many points the raised one lay behind, without the limit and any current score.")
    after: int = key("How many it now lies ahead.")


@dataclass(frozen=True)
class CardFigures(Record):
    label: str = key("The label's name.")
    base: int = key("The points that everyone starts with.")
    passing_points: float = key("The fewest points that get a yes.")
    columns: tuple[ColumnFigures, ...] = key("Its columns, the strongest first.")
    turned: tuple[TurnedOrder, ...] = key("What the limit turned round, the largest change first.")
    contradicted: tuple[str, ...] = key("Columns whose declared direction the labels clearly contradict.")
    magnified: tuple[str, ...] = key("Columns that the limit made over three times as strong.", default=())
    adjusts: str | None = optional_key("With --current: the score that stays in the model.")
    score_span: float | None = optional_key("The points between its 5th and its 95th percentile.")


@dataclass(frozen=True)
class ScorecardFigures(Record):
    points: float = key("These points stand for `odds` to 1.")
    odds: float = key("The odds of a positive.")
    to_double: float = key("The points that double the odds.")
    cards: tuple[CardFigures, ...] = key("One for each label.")
    left_out: dict[str, str] = key("The columns that no card has, and why.")
    changed_by_seed: float | None = optional_key(
        "The share of decisions that differ when the card is made again with other folds and seeds. Not in Python."
    )
