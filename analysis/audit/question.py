"""What an audit is asked, and the columns of a table that answer it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from analysis.audit.model import AuditedModel
from analysis.audit.standards import STANDARDS
from trainables.data.chances import ChanceColumns
from trainables.data.group_options import GroupOptions, wanted_columns
from trainables.data.labels import candidate_columns, parse_label
from trainables.data.missing import MissingValues
from trainables.data.roles import CurrentRole
from trainables.errors import InputError, listing, unknown_name
from trainables.files.text import find_column, name_key
from trainables.limits.kinds import LIMIT_FLAGS, Limit
from trainables.settings import number

if TYPE_CHECKING:
    from trainables.model.trained import Model

LIMIT, DRIFT, OUTCOMES = ALARMS = ("limit", "drift", "outcomes")
_NO_GROUPS = "Name the groups to compare, with --sensitive COL."


@dataclass(frozen=True, kw_only=True)
class Question:
    """Each field is the flag of that name. The decisions come from a column, from a score, or from a model."""

    decision: Sequence[str] = ()
    score: str | None = None
    threshold: float | None = None
    lower_is_better: bool = False
    model: "Model | None" = None
    audited_model: AuditedModel | None = None
    champion: "Model | None" = None  # the first of two models
    audited_champion: AuditedModel | None = None
    current: str | None = None
    current_threshold: float | None = None
    current_lower_is_better: bool = False
    label: Sequence[str] = ()
    sensitive: Sequence[str] = ()
    separately: bool = False
    bands: Sequence[str] = ()
    group_chances: Sequence[str] = ()
    reference: Sequence[str] = ()
    within: str | None = None
    missing: Sequence[str] = ()
    unlabelled: Sequence[str] = ()
    categorical: Sequence[str] = ()
    count: str | None = None
    weight: str | None = None  # empty for none, even if the model has one
    unit: str | None = None  # likewise
    standard: str | None = None
    limit: Limit | None = None
    fail_on: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._check_decisions()
        self._check_standard()
        if self.threshold is not None:
            object.__setattr__(self, "threshold", number("--threshold", self.threshold, float))
        if self.limit and self.limit.needs_labels and not (self.label or self.model):
            raise needs_label(self.limit)
        if self.model:
            if self.label and len(self.model.labels) > 1:
                raise InputError("This model has several labels. Leave --label out, and their own columns are used.")
            object.__setattr__(self, "limit", self.limit or self.model.limit)
        if not (self.sensitive or self.bands or self.group_chances or self.model):
            raise InputError(_NO_GROUPS)
        if self.current_role and self.champion:
            raise InputError("The first of two --model is the model in use. Leave --current out, or that model.")
        for alarm in self.fail_on:
            self._check_alarm(alarm)

    @property
    def direction(self) -> int:
        """Scores times this rise from worst to best."""
        return -1 if self.lower_is_better else 1

    @property
    def current_role(self) -> CurrentRole | None:
        return CurrentRole.of(self.current, self.current_threshold, self.current_lower_is_better)

    @property
    def wanted(self) -> list[str]:
        """The columns to read. `COL=VALUE` may be split at any equals sign."""
        names = []
        for text in filter(None, (*self.decision, *self.label, self.current)):
            names += candidate_columns(text)
        names += [*self.sensitive, *wanted_columns(self.bands, self.group_chances)]
        names += [text.partition("=")[0].strip() for text in self.group_chances]
        names += filter(None, (self.score, self.within, self.count, self.weight, self.unit))
        if self.model:
            names += [*self.model.columns, *self.model.groups.columns]
            names += [label.block for label in self.model.labels]
            names += filter(None, (self.model.weight_column, self.model.unit_column))
            options = self.model.group_options
            names += [*options.chance_columns, *(each.attribute for each in options.chances)]
        if self.champion:
            names += self.champion.columns
        return names

    def _check_decisions(self) -> None:
        if sum(each is not None for each in (self.decision or None, self.score, self.model)) != 1:
            raise InputError(
                "Say where the decisions come from, with one of --decision COL, --score COL or --model DIR."
            )
        lacks_score = self.score is None and self.threshold is not None
        lacks_threshold = self.score is not None and self.threshold is None and self.standard is None
        if lacks_score or lacks_threshold:
            raise InputError("--score and --threshold go together: scores of the threshold and better are selected.")
        if self.lower_is_better and self.score is None:
            raise InputError("--lower-is-better applies only to --score COL. Leave it out, or name the score.")

    def _check_alarm(self, alarm: str) -> None:
        """A scheduled job must not stay silent because it has nothing to look at."""
        if alarm not in ALARMS:
            raise unknown_name("value of --fail-on", alarm, ALARMS)
        if alarm == LIMIT:
            if not self.limit:
                raise InputError(f"--fail-on limit needs a limit to judge. Add {LIMIT_FLAGS}, or --select.")
        elif self.model is None:
            raise InputError(f"--fail-on {alarm} compares with a model's training. Add --model DIR.")
        elif not (self.model.profile if alarm == DRIFT else self.model.baseline):
            raise InputError(f"This older model stores too little for --fail-on {alarm}. Train it again.")

    def _check_standard(self) -> None:
        if self.standard is None:
            return
        if self.standard not in STANDARDS:
            raise unknown_name("standard", self.standard, STANDARDS)
        if self.weight:
            raise InputError(
                "The tables of --standard count people, so they take no weights. Leave --weight out. "
                "If each row stands for several people, use --count COL."
            )


def needs_label(limit: Limit) -> InputError:
    return InputError(f"--{limit.name} compares error rates, which need the outcomes. Add --label COL.")


@dataclass(frozen=True)
class YesNoColumn:
    name: str
    positives: tuple[str, ...]  # none for a column of yes and no
    unlabelled: tuple[str, ...] = ()
    from_model: bool = False  # the positive value is then known to be right, even if no row holds it


@dataclass(frozen=True)
class Subject:
    """One set of decisions. A model has one for each of its labels."""

    name: str  # the column of decisions or scores, or the model's label
    positives: tuple[str, ...] = ()
    outcome: YesNoColumn | None = None


@dataclass(frozen=True)
class Columns:
    """A question's names, as the table spells them."""

    subjects: tuple[Subject, ...]
    current: YesNoColumn | None  # or one of scores
    sensitive: tuple[str, ...]  # those whose groups are known for sure
    options: GroupOptions
    true_groups: dict[ChanceColumns, str]  # the column that holds the true group of some rows, where there is one
    coded: tuple[str, ...]  # sensitive columns whose many numbers are known to be codes
    reference: dict[str, str]  # a sensitive column, and its value in the reference group
    within: str | None
    count: str | None
    weight: str | None
    unit: str | None
    categorical: tuple[str, ...]  # columns whose every value the user takes for real
    audited: tuple[str, ...]  # those that say who is counted where: groups, strata, decisions and outcomes
    missing: MissingValues  # what the user declared, without the model's
    weight_is_the_models: bool = False
    of_model_groups: tuple[str, ...] = ()  # the columns of a model's own groups, if the table has them all

    def yes_values(self, column: str) -> list[str]:
        roles: list[Subject | YesNoColumn] = [*self.subjects, *(each.outcome for each in self.subjects if each.outcome)]
        return [value for each in roles if each.name == column for value in each.positives]


def find_columns(question: Question, table: Sequence[str]) -> Columns:
    def optional(name: str | None) -> str | None:
        return None if name is None else find_column(name, table)

    named, options = _groups(question, table)
    sensitive = options.sure_columns(named)
    true_groups = {each: name for each in options.chances if (name := options.true_column(each, named))}
    current = None
    if role := question.current_role:
        current = YesNoColumn(*_yes_values("--current", [role.column], table))
    coded = [*question.categorical, *(question.model.groups.columns if question.model else ())]
    missing = MissingValues.parse(question.missing, table)
    subjects = _subjects(question, table, missing)
    within = optional(question.within)
    audited = [
        *sensitive,
        *true_groups.values(),
        within,
        current.name if current else None,
        None if question.model else subjects[0].name,
    ]
    audited += [subject.outcome.name for subject in subjects if subject.outcome]
    columns = Columns(
        subjects=subjects,
        current=current,
        sensitive=sensitive,
        options=options,
        true_groups=true_groups,
        coded=tuple(name for name in sensitive if name_key(name) in map(name_key, coded)),
        reference=_reference(question.reference, sensitive),
        within=within,
        count=optional(question.count),
        weight=optional(question.weight or None),
        unit=optional(question.unit or None),
        categorical=tuple(name for name in table if name_key(name) in map(name_key, question.categorical)),
        audited=tuple(dict.fromkeys(filter(None, audited))),
        missing=missing,
    )
    _check_roles(question, columns)
    return _with_columns_of_model(question.model, question, columns, table) if question.model else columns


def _groups(question: Question, table: Sequence[str]) -> tuple[tuple[str, ...], GroupOptions]:
    """The sensitive columns, and how they make groups. A model fills in what the user has left open."""
    options = GroupOptions.parse(question.separately, question.bands, question.group_chances, table)
    names = list(question.sensitive)
    if model := question.model:
        present = set(map(name_key, table))
        own = model.group_options
        estimated = {name_key(each.attribute) for each in (*options.chances, *own.chances)}
        names = names or [*model.groups.columns, *(each.attribute for each in own.chances)]
        asked = set(map(name_key, names)) - {name_key(each.column) for each in options.bands}
        asked -= {name_key(each.attribute) for each in options.chances}
        # True groups need no chances, and the tables of a standard take none.
        recorded = [each for each in own.chances if name_key(each.attribute) in present]
        spared = [each for each in recorded if question.standard or not present >= set(map(name_key, each.columns))]
        brought = GroupOptions(
            separately=own.separately,
            bands=tuple(each for each in own.bands if name_key(each.column) in asked),
            chances=tuple(each for each in own.chances if name_key(each.attribute) in asked and each not in spared),
        ).in_columns(table)
        separately = options.separately or own.separately
        options = GroupOptions(separately, options.bands + brought.bands, options.chances + brought.chances)
        names = [name for name in names if name_key(name) in present or name_key(name) not in estimated]
        if lacking := [name for name in names if name_key(name) not in present and not question.sensitive]:
            raise InputError(
                f"The model's groups come from {listing(map(repr, lacking))}, which the table lacks. Add it, name "
                f"other groups with --sensitive COL, or give its chances with --group-chances '{lacking[0]}=COL,COL'."
            )
    if not (names or options.bands or options.chances):
        raise InputError(_NO_GROUPS)
    if question.standard and options.chances:
        raise InputError(
            "The tables of --standard count people of known category. Use --sensitive COL, and no --group-chances."
        )
    return tuple(dict.fromkeys(find_column(name, table) for name in names)), options


def _with_columns_of_model(model: "Model", question: Question, columns: Columns, table: Sequence[str]) -> Columns:
    """Its groups, and its weights and units where the user has given them no other role, if the table has them."""
    present = {name_key(name): name for name in table}
    if all(name_key(name) in present for name in model.groups.columns):
        columns = replace(columns, of_model_groups=tuple(present[name_key(name)] for name in model.groups.columns))
    taken = (*columns.audited, columns.count, columns.weight, columns.unit)
    free = {name_key(name): name for name in table if name not in taken}
    if model.weight_column and question.weight is None and not question.standard:
        columns = replace(columns, weight=free.get(name_key(model.weight_column)), weight_is_the_models=True)
    if model.unit_column and question.unit is None:
        columns = replace(columns, unit=free.get(name_key(model.unit_column)))
    return columns


def _yes_values(flag: str, texts: Sequence[str], table: Sequence[str]) -> tuple[str, tuple[str, ...]]:
    """One column, and the values of it that are a yes."""
    names, values = zip(*dict.fromkeys(parse_label(text, table) for text in texts), strict=True)
    if len(set(names)) > 1:
        raise InputError(
            f"{flag} names the columns {listing(map(repr, dict.fromkeys(names)))}, and an audit takes one. "
            "Repeat it only to name several values of that column."
        )
    if None in values and len(values) > 1:
        raise InputError(f"{flag} names '{names[0]}' both with a value and without. Give each a value that is a yes.")
    return names[0], tuple(value for value in values if value is not None)


def _subjects(question: Question, table: Sequence[str], missing: MissingValues) -> tuple[Subject, ...]:
    if question.model:
        return _subjects_of_model(question.model, question, table, missing | question.model.missing)
    outcome = None
    if question.label:
        name, positives = _yes_values("--label", question.label, table)
        outcome = YesNoColumn(name, positives, (*question.unlabelled, *missing.of(name)))
    if question.decision:
        name, positives = _yes_values("--decision", question.decision, table)
        return (Subject(name, positives, outcome),)
    return (Subject(find_column(str(question.score), table), (), outcome),)


def _subjects_of_model(
    model: "Model", question: Question, table: Sequence[str], missing: MissingValues
) -> tuple[Subject, ...]:
    """What meant "no label" in training still does, also in a column of another name."""
    present = {name_key(name): name for name in table}
    subjects = []
    for label in model.labels:
        own = present.get(name_key(label.block))
        name, positives = _yes_values("--label", question.label, table) if question.label else (own, ())
        outcome = None
        if name is not None:
            unlabelled = (*question.unlabelled, *missing.of(name), *missing.of(label.block))
            from_model = name == own and not positives
            outcome = YesNoColumn(name, (label.positive,) if from_model else positives, unlabelled, from_model)
        subjects.append(Subject(label.name, (), outcome))
    return tuple(subjects)


def _reference(texts: Sequence[str], sensitive: Sequence[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts:
        if not set(map(name_key, candidate_columns(text)[1:])) & set(map(name_key, sensitive)):
            raise InputError(
                f"--reference takes COL=VALUE, not '{text}', and its column must be a sensitive one: "
                f"{listing(map(repr, sensitive)) or 'groups of --group-chances have no reference'}."
            )
        column, value = parse_label(text, sensitive)
        if values.setdefault(column, value or "") != (value or ""):
            raise InputError(f"--reference names two groups of '{column}'. Give one for each sensitive column.")
    return values


def _check_roles(question: Question, columns: Columns) -> None:
    """A column in two of these roles would give figures that look sound and mean nothing."""
    roles = [("--sensitive", name) for name in (*columns.sensitive, *columns.true_groups.values())]
    if question.model is None:
        roles.append(("--decision" if question.decision else "--score", columns.subjects[0].name))
    taken = {name: flag for flag, name in roles}
    further = {"--within": columns.within, "--count": columns.count, "--weight": columns.weight, "--unit": columns.unit}
    checked = [*further.items(), *(("--group-chances", name) for name in columns.options.chance_columns)]
    outcome = columns.subjects[0].outcome
    # Two cut-offs of one score may be compared.
    if columns.current and (question.model or columns.current.name != columns.subjects[0].name):
        checked.append(("--current", columns.current.name))
        if outcome and outcome.name == columns.current.name:
            taken[outcome.name] = "--label"
    for flag, name in checked:
        if name is not None and taken.setdefault(name, flag) != flag:
            raise InputError(f"'{name}' is given as both {taken[name]} and {flag}. Name another column for {flag}.")
    if OUTCOMES in question.fail_on and columns.subjects[0].outcome is None:
        raise InputError("--fail-on outcomes needs a column of outcomes, even if it is still blank. Add --label COL.")
    limit = question.limit
    has_outcomes = all(subject.outcome for subject in columns.subjects)
    if limit and limit.needs_labels and not has_outcomes and not (question.model and limit == question.model.limit):
        raise needs_label(limit)
