"""The record of the model in use beside a new one. As JSON it is `current`, in a run and in an audit."""

from dataclasses import dataclass, replace

from trainables.counts.intervals import Estimate, Interval
from trainables.limits.kinds import QUOTA
from trainables.limits.verdict import MET, LimitVerdict
from trainables.records import Record, key, optional_key

ACCURACY, AUC, BAD_RATE, GAIN = "balanced_accuracy", "auc", "bad_rate", "gain"
SEARCH_ACCURACY = "search_accuracy"


def keeps_a_limit(judged: LimitVerdict | None) -> bool:
    """One between groups. Any score fills a quota."""
    return judged is not None and judged.kind != QUOTA and judged.overall == MET


@dataclass(frozen=True, kw_only=True)
class Performance(Record):
    """Figures that need outcomes. One that these people cannot define is null."""

    balanced_accuracy: float | None = key("Of the decisions.", default=None)
    auc: float | None = key("Of the scores. Null unless both models have one, and outcomes are known.", default=None)
    bad_rate: float | None = key("The share of the selected whose outcome was negative.", default=None)
    gain: float | None = key(
        "With a threshold t: per person, if a good yes earns 1 and a bad one loses t / (1 − t).", default=None
    )
    intervals: dict[str, Interval] = key("Each figure's 95% interval, by its key. A prediction has none.")


@dataclass(frozen=True, kw_only=True)
class Standing(Performance):
    """One model, on the people who were compared."""

    name: str = key("Its column or folder.")
    selection_rate: float = key("The share that gets a yes.")
    ratio: float | None = key("The lowest selection rate of a group over the highest. Null if nobody is selected.")
    gap: float = key("The highest minus the lowest.")
    limit: LimitVerdict | None = optional_key("The verdict on a limit.")

    @property
    def compares_groups(self) -> bool:
        """Without two groups, nothing is known of a gap."""
        return self.intervals["gap"] != (0.0, 1.0)


@dataclass(frozen=True)
class SwapSet(Record):
    """People on whom the two models agree or differ in one way."""

    rows: int = key("How many they are, unweighted.")
    share: float = key("Their share of the group.")
    labelled_rows: int = key("Those of them whose outcome is known.")
    bad_rate: float | None = key("The share of those that were negative.")
    interval: Interval | None = key("Its 95% interval.")
    predicted_bad_rate: float | None = key("The share that is predicted to be negative, where there are probabilities.")


@dataclass(frozen=True)
class GroupSwaps(Record):
    """Whose decisions would change."""

    group: str | None = key("The group's name. Null for the people of unknown group, and in `everyone`.")
    rows: int = key("Its people with both decisions.")
    current_rate: float = key("The share that the current model selects.")
    new_rate: float = key("The share that the new one selects.")
    gained: SwapSet = key("From no to yes.")
    lost: SwapSet = key("From yes to no.")
    kept: SwapSet = key("A yes from both.")


@dataclass(frozen=True, kw_only=True)
class Comparison(Standing):
    """The model in use, and what a new one would change."""

    label: str = key("The label that was compared.")
    new: Standing = key("The new model, on the same people.")
    difference: Performance = key("The new model's figures minus the current one's, with paired intervals.")
    everyone: GroupSwaps = key("The swap set of all people.")
    swaps: tuple[GroupSwaps, ...] = key("That of each group.")
    rows_left_out: int = key("People who lack one of the two decisions.")
    labelled_rows: int = key("The known outcomes that were used.")
    predicted: bool = key("True if those whom it refuses lack outcomes. Figures that need them are then predictions.")
    threshold: float | None = key("The chance of a good outcome at which a yes breaks even.")
    suffices: bool = key("True if it already keeps the limit, and is no less accurate.")
    search_accuracy: float | None = optional_key("For a blind model: its balanced accuracy without the test rows.")

    def with_search_accuracy(self, accuracy: Estimate | None) -> "Comparison":
        """So that it can stand beside the candidates of a search, which no test row enters."""
        if accuracy is None:
            return self
        intervals = self.intervals | {SEARCH_ACCURACY: accuracy.interval}
        return replace(self, search_accuracy=accuracy.value, intervals=intervals)
