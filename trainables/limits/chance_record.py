"""What is reported of groups that are known by their chances, as records and in words."""

from dataclasses import dataclass

from trainables.counts.intervals import Interval
from trainables.errors import listing
from trainables.records import Record, key, optional_key

_ENOUGH_ROWS = 200
_WIDEST_INTERVAL = 0.7
_WEAK = 3  # chances are weak where the regression's interval is this many times as wide as the weighted one


@dataclass(frozen=True)
class EstimatedRate(Record):
    """One estimate of a group's selection rate."""

    rate: float = key("The share that got a yes.")
    interval: Interval = key("Its 95% interval.")

    def __str__(self) -> str:
        return f"{self.rate:.3f} ({self.interval[0]:.3f}–{self.interval[1]:.3f})"


@dataclass(frozen=True)
class GroupByChances(Record):
    """One group's decisions on one label. A row whose group is known counts for that group alone."""

    name: str = key("The group's name.")
    label: str = key("The label's name.")
    rows: float = key("How many people it is expected to hold, unweighted.")
    weighted: EstimatedRate = key("With each row weighted by its chance. This draws the groups together.")
    regression: EstimatedRate = key("From the regression of the decisions on the chances.")

    @property
    def is_untold(self) -> bool:
        """Whether the regression says next to nothing of it, although it has people enough."""
        low, high = self.regression.interval
        return self.rows >= _ENOUGH_ROWS and high - low > _WIDEST_INTERVAL

    @property
    def is_weakly_told(self) -> bool:
        weighted, regression = (each.interval[1] - each.interval[0] for each in (self.weighted, self.regression))
        return self.rows >= _ENOUGH_ROWS and regression > _WEAK * weighted


@dataclass(frozen=True)
class ChanceCalibration(Record):
    """One group's chances beside the truth."""

    name: str = key("The group's name.")
    expected_share: float = key("Its share of these rows, by the chances.")
    share: float = key("Its true share.")
    expected_own_chance: float | None = key("The mean chance of it that its members would have, if calibrated.")
    own_chance: float | None = key("The one that they have. Null if it has no member.")
    calibrated: bool = key("False if either figure is off by more than luck explains, and by a tenth or more.")


@dataclass(frozen=True)
class ChanceCheck(Record):
    """On the rows that have both chances and a true group. Few rows can find only gross faults."""

    rows: int = key("How many they are.")
    calibrated: bool = key("Whether no group's chances are clearly off.")
    assumption_holds: bool = key("False if two groups' true difference lies clearly outside both estimates of it.")
    groups: tuple[ChanceCalibration, ...] = key("Each group's calibration.")


@dataclass(frozen=True)
class ChanceReport(Record):
    """One attribute of --group-chances."""

    name: str = key("Its name, after those of any sure columns whose groups it divides.")
    columns: tuple[str, ...] = key("The columns that hold its chances.")
    estimated_rows: int = key("The people who count by their chances.")
    known_rows: int = key("Those who count for their true group.")
    groups: tuple[GroupByChances, ...] = key("Both estimates for each group.")
    assumption: str = key("What it takes for the truth to lie between them.")
    check: ChanceCheck | None = optional_key("Where some rows have a true group too.")

    def table(self) -> tuple[list[str], list[list[str]]]:
        """Headers and rows, for a terminal or a page."""
        several = len({group.label for group in self.groups}) > 1
        headers = [self.name, *["Label"] * several, "Expected rows", "Selected, weighted", "Selected, by regression"]
        return headers, [
            [group.name, *[group.label] * several, f"{group.rows:,.0f}", str(group.weighted), str(group.regression)]
            for group in self.groups
        ]

    def sentence(self) -> str:
        """What has been checked. A fault that was found is among the `warnings`."""
        if self.check is None:
            return f"No row has both a true '{self.name}' and its chances, so the assumption could not be checked."
        checked = f"The chances of '{self.name}' were checked on {self.check.rows:,} rows whose true group is known"
        if self._failures():
            return f"{checked}, and failed."
        return f"{checked}. Neither their calibration nor the assumption is clearly off there."

    def warnings(self) -> list[str]:
        warnings = []
        if untold := dict.fromkeys(repr(group.name) for group in self.groups if group.is_untold):
            warnings.append(
                f"The chances of '{self.name}' vary too little to tell {listing(untold)} from the other groups, so no "
                "limit can be confirmed. Merge such columns, or use sharper chances."
            )
        return [*warnings, *self._failures()]

    def training_warnings(self) -> list[str]:
        """For a model that was made to keep a limit by these chances, and seems to."""
        weak = dict.fromkeys(repr(group.name) for group in self.groups if group.is_weakly_told)
        if not weak:
            return []
        return [
            f"The chances of '{self.name}' say little of {listing(weak)}. A model that is trained on such chances can "
            "break the assumption itself, by favouring people who only seem to be in a group. Learn the true group of "
            "some people, and audit it on them."
        ]

    def _failures(self) -> list[str]:
        if self.check is None:
            return []
        where, warnings = f"On the {self.check.rows:,} rows whose true group is known", []
        if off := [_how_far_off(group) for group in self.check.groups if not group.calibrated]:
            warnings.append(
                f"{where}, the chances of '{self.name}' are not calibrated: {listing(off, 4)}. Either the chances are "
                "off, and then both estimates may be, or those who state their group are unlike the others."
            )
        if not self.check.assumption_holds:
            warnings.append(
                f"{where}, the assumption fails for '{self.name}': a true difference between selection rates lies "
                "clearly outside both estimates. Learn the true group of more rows."
            )
        return warnings


def _how_far_off(group: ChanceCalibration) -> str:
    text = f"'{group.name}' is {group.share:.1%} of them for an expected {group.expected_share:.1%}"
    if group.own_chance is None or group.expected_own_chance is None:
        return text
    return f"{text} (its members' mean chance is {group.own_chance:.2f} for {group.expected_own_chance:.2f})"
