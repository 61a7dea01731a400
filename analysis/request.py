"""What a report is asked to show."""

from dataclasses import dataclass

from trainables import names
from trainables.errors import unknown_name

UTILITIES = {
    "f1": ("macro_f1", "Macro-F1"),
    "auc": ("macro_auc", "Macro ROC AUC"),
    "balanced-accuracy": ("balanced_accuracy", "Balanced accuracy"),
}
GAPS = {"score": ("dp_gap", "DP gap on scores"), "decision": ("decision_dp_gap", "DP gap on decisions")}


@dataclass(frozen=True)
class Request:
    utility: str = "f1"
    gap: str = "score"
    large_groups: bool = False
    backbone: str | None = None  # None: FixMatch where it was run
    static_lambda: float | None = None  # None: chosen on validation data
    single_run: bool = False
    setting: str | None = None  # along a curve's horizontal axis; None: the static weight
    metrics: tuple[str, ...] = ()  # a curve's; none: the utility and the gap

    def __post_init__(self) -> None:
        for kind, value, valid in (
            ("utility", self.utility, UTILITIES),
            ("gap", self.gap, GAPS),
        ):
            if value not in valid:
                raise unknown_name(kind, value, valid)

    @property
    def utility_key(self) -> str:
        return UTILITIES[self.utility][0]

    @property
    def utility_title(self) -> str:
        return UTILITIES[self.utility][1]

    @property
    def gap_key(self) -> str:
        return GAPS[self.gap][0] + (names.LARGE_GROUPS if self.large_groups else "")

    @property
    def gap_title(self) -> str:
        return GAPS[self.gap][1] + (", large groups" if self.large_groups else "")
