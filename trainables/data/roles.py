"""What a user says of their table's columns."""

from dataclasses import dataclass

from trainables.errors import InputError
from trainables.settings import number


@dataclass(frozen=True)
class CurrentRole:
    """The column of the model in use, and how to read it."""

    column: str  # COL, or COL=YES for decisions
    threshold: float | None = None
    lower_is_better: bool = False

    @classmethod
    def of(cls, column: object, threshold: float | None, lower_is_better: bool) -> "CurrentRole | None":
        """From `--current` and its two companions."""
        if column is None and (threshold is not None or lower_is_better):
            raise InputError("--current-threshold and --current-lower-is-better describe a score. Add --current COL.")
        if column is None:
            return None
        if not isinstance(column, str | int):
            raise InputError("--current takes the name of a column, not its values. Put the values in the table.")
        threshold = None if threshold is None else number("--current-threshold", threshold, float)
        return cls(str(column), threshold, lower_is_better)


@dataclass(frozen=True)
class Roles:
    labels: tuple[str, ...] = ()
    sensitive: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    unlabelled: tuple[str, ...] = ()  # values of a label, where the others name columns
    teacher_scores: tuple[str, ...] = ()
    unit: str | None = None
    split: str | None = None
    missing: tuple[str, ...] = ()  # each is COL=VALUE
    weight: str | None = None
    separately: bool = False
    bands: tuple[str, ...] = ()  # each is COL=EDGE,EDGE
    group_chances: tuple[str, ...] = ()  # each is NAME=COL,COL
    current: str | None = None
    current_threshold: float | None = None
    current_lower_is_better: bool = False

    @property
    def current_role(self) -> CurrentRole | None:
        return CurrentRole.of(self.current, self.current_threshold, self.current_lower_is_better)
