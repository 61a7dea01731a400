"""A finished run's result. As JSON it is `result.json`, and what `opda run --json` prints."""

from dataclasses import dataclass
from typing import Any

from trainables.counts.intervals import Interval
from trainables.counts.tallies import Tally, with_interval
from trainables.limits.chance_record import ChanceReport
from trainables.limits.verdict import Inversion, LimitVerdict
from trainables.names import DIVERGED
from trainables.records import Record, key, optional_key
from trainables.results.current import Comparison
from trainables.results.scorecard import ScorecardFigures

RESULT_FORMAT = 1
_MOST_UNLIKE_SHARE = 0.1

Metrics = dict[str, float]


@dataclass(frozen=True)
class DataSummary(Record):
    source: str = key("The file's or the dataset's name.")
    fingerprint: str = key("A hash of the table's content.")
    blocks: tuple[str, ...] = key("The label columns.")
    rows: int = key("All rows.")
    rows_without_group: int = key("Those with no value in a sensitive column.")
    train_rows: int = key("Training rows.")
    labelled_train_rows: int = key("Those whose labels were used.")
    validation_rows: int = key("Validation rows.")
    labelled_validation_rows: int = key("Those that are labelled.")
    test_rows: int = key("Test rows.")
    labelled_test_rows: int = key("Those that are labelled.")
    weighted: bool | None = optional_key("True if the rows have weights.")
    own_split: bool | None = optional_key("True with --split. The test rows alone then give the verdict and estimates.")


@dataclass(frozen=True)
class Figure(Record):
    value: float = key("The estimate.")
    interval: Interval = key("Its 95% interval.")


def figure_text(figure: Figure | None) -> str:
    return with_interval((figure.value, figure.interval) if figure else None)


@dataclass(frozen=True)
class Estimates(Record):
    """From every label that can honestly be used: test rows, and others with cross-fitted scores."""

    balanced_accuracy: Figure = key("The mean over the labels that show both classes.")
    labelled_rows: int = key("How many labelled rows it rests on.")
    groups: dict[str, Figure] = key("The same for each group whose labels show both classes.", default_factory=dict)


@dataclass(frozen=True)
class GroupCalibration(Record):
    """A group's probabilities beside what happened, on the labelled rows behind `estimate`."""

    group: str = key("The group's name.")
    label: str = key("The label's name.")
    labelled_rows: int = key("The group's rows whose outcome is known.")
    predicted: float = key("Their mean probability.")
    observed: float = key("The share of them whose outcome was positive.")
    interval: Interval = key("Its 95% interval.")
    off: bool = key("True if their odds differ by a quarter or more, and beyond chance among all groups and labels.")


@dataclass(frozen=True)
class LabelSample(Record):
    """Are the labelled rows a random sample of all rows?"""

    auc: float = key("How well a cross-fitted classifier tells labelled rows from the others. 0.5 is chance.")
    random: bool = key("False if it tells them apart. Figures that need labels are then weighted.")
    columns: tuple[str, ...] = key("If so, the columns that differ most.", default=())
    unlike_share: float = key("And the share of rows that resembles no labelled row.", default=0.0)

    @property
    def lacks_overlap(self) -> bool:
        """Then weights cannot make up for the missing labels."""
        return self.unlike_share >= _MOST_UNLIKE_SHARE


@dataclass(frozen=True)
class CostPoint(Record):
    limit: float | None = key("Another limit of the same kind, or null for none.")
    balanced_accuracy: float = key("Of the first label, under that limit.")
    rows: int = key("The labelled rows behind it. None is a test row.")


@dataclass(frozen=True)
class FrequentReasons(Record):
    group: str = key("The group's name.")
    decision: int = key("0 or 1, on the first label.")
    rows: int = key("The sampled test rows of that group and decision.")
    columns: dict[str, float] = key("The share of them whose strongest reason is each column.")


@dataclass(frozen=True)
class Alternative(Record):
    """One candidate of a blind search. No test row enters its figures."""

    name: str = key("Its controller, and any aim.")
    run: str = key("The name of its tracked run.")
    chosen: bool = key("Whether it is the model that was returned.")
    unconstrained: bool = key("Whether it is the model with no penalty.")
    diagnosis: str = key("As for a run.")
    verdict: str | None = optional_key("On the limit and any quota. A failed run has none, and no figures.")
    gap: Figure | None = optional_key("The gap or ratio, with the interval that its verdict is read from.")
    max_fpr_gap: Figure | None = optional_key("For equalized odds: the gap between false-positive rates.")
    balanced_accuracy: Figure | None = optional_key("On labelled rows, with cross-fitted scores.")
    expected_accuracy: float | None = optional_key("By the teacher's probabilities on all rows. It ranks candidates.")
    run_id: str | None = optional_key("Its MLflow run. Only `opda run --json` knows it.")


@dataclass(frozen=True)
class ChangedDecisions(Record):
    group: str = key("The group's name.")
    rows: int = key("Its rows that were compared.")
    gained: int = key("Those that went from no to yes, on any label.")
    lost: int = key("Those that went from yes to no.")


@dataclass(frozen=True)
class Choice(Record):
    """The chosen candidate against the unconstrained one."""

    accuracy_cost: float | None = key("The balanced accuracy that was given up, on labelled rows.")
    expected_accuracy_cost: float = key("The same by the teacher's probabilities, which is less noisy.")
    changed: tuple[ChangedDecisions, ...] = key("The decisions that differ.")
    influence: dict[str, float] = key("The change in each column's share of all contributions, largest first.")


@dataclass(frozen=True)
class RunResult(Record):
    """A failed run has the diagnosis `diverged`, and no figures."""

    format: int = key("The version of this format.")
    config: dict[str, Any] = key("All settings, by section.")
    data: DataSummary = key("The table and its split.")
    diagnosis: str = key("healthy, diverged, or the first failure in `flags` that is raised.")
    warnings: tuple[str, ...] = key("What to check, in words.")
    name: str | None = optional_key("The run's name.")
    method_version: int | None = optional_key("Whose defaults the run used.")
    notices: tuple[str, ...] | None = optional_key("How the table was read.")
    failure: str | None = optional_key("The traceback, if a plug-in failed the run.")
    flags: dict[str, bool] | None = optional_key(
        "The failures masking_collapse, trivial_saturation, group_flattening, never_learnt and inversion; "
        "and gate_closed and gate_never_opened."
    )
    flattened_groups: dict[str, float] | None = optional_key("The share of its spread that each has left.")
    inversions: tuple[Inversion, ...] | None = optional_key("Under a limit: the groups whose best are refused.")
    group_use: str | None = optional_key("How a decision uses the group: input, inferred (by prices) or none.")
    kept_epoch: int | None = optional_key("The epoch that became the model.")
    estimate: Estimates | None = optional_key("Accuracy with an interval.")
    test: Metrics | None = optional_key("The metrics on the test rows.")
    validation: Metrics | None = optional_key("The metrics on the validation rows.")
    constant_predictor: Metrics | None = optional_key("The F1 of always saying yes, on the test rows.")
    tallies: tuple[Tally, ...] | None = optional_key("The test rows' counts, for each label and group.")
    label_sample: LabelSample | None = optional_key("Where some rows lack labels: whether those that have are random.")
    limit: LimitVerdict | None = optional_key("The verdict on a limit.")
    group_chances: tuple[ChanceReport, ...] | None = optional_key("Both estimates for each of --group-chances.")
    cost_curve: tuple[CostPoint, ...] | None = optional_key("What other limits would have cost.")
    alternatives: tuple[Alternative, ...] | None = optional_key(
        "With --blind or --scorecard, and a limit: every candidate."
    )
    choice: Choice | None = optional_key("In the chosen candidate's result: what the choice changed.")
    current: Comparison | None = optional_key("With --current: the model in use, and what this one would change.")
    calibration: tuple[GroupCalibration, ...] | None = optional_key("Whether the probabilities hold in each group.")
    scorecard: ScorecardFigures | None = optional_key("With --scorecard: its points, and what the limit changed.")
    reasons: tuple[FrequentReasons, ...] | None = optional_key("The commonest reasons in each group.")
    proxies: dict[str, float] | None = optional_key("The share of the groups' entropy that each column removes.")

    @property
    def has_sure_groups(self) -> bool:
        """With --group-chances alone, the tallies are of everyone, and have no gap."""
        return not self.group_chances or len({each.group for each in self.tallies or ()} - {None}) > 1

    @property
    def refused_lack_outcomes(self) -> bool:
        """Then accuracy on the labelled rows says little of anyone else."""
        return bool(self.current and self.current.predicted)

    @property
    def diverged(self) -> bool:
        return self.diagnosis == DIVERGED
