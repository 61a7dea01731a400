"""A user's own rows as a table, from a file, a data frame or the estimator."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from trainables.data.columns import read_features
from trainables.data.current import read_current
from trainables.data.group_options import GroupOptions, as_flag_texts, wanted_columns
from trainables.data.labels import candidate_columns, parse_label, read_labels, without_rare_classes
from trainables.data.leaks import leak_warnings
from trainables.data.missing import Marker, MissingValues
from trainables.data.noticing import feature_warnings, table_notices
from trainables.data.role_columns import read_parts, read_teacher_scores, read_training_weights, read_units
from trainables.data.roles import Roles
from trainables.data.sensitive import Sensitive, never_features, read_sensitive
from trainables.data.table import UNLABELLED, Array, Current, Label, Table, label_blocks
from trainables.data.units import copies, copies_warning, joined, straddling_warning, without_look_alikes
from trainables.errors import InputError, python_door, warn
from trainables.files.frames import as_frame, to_pandas
from trainables.files.leftovers import without_leftovers
from trainables.files.options import FileOptions, table_name
from trainables.files.reader import open_table, read_all
from trainables.files.text import distinct, find_column, name_key, value_key
from trainables.files.values import ValueParser

FEWEST_LABELLED_ROWS = 50
FEWEST_OF_A_CLASS = 10


@dataclass(frozen=True)
class Reading:
    table: Table
    layout: str
    dropped: dict[str, str]  # column, and why


def read_own_data(
    path: Path, options: FileOptions, roles: Roles, on_progress: Callable[[int], None] | None = None
) -> Reading:
    """`on_progress` hears how many rows have been read."""
    wanted = [*(name for label in roles.labels for name in candidate_columns(label)), *roles.sensitive]
    wanted += wanted_columns(roles.bands, roles.group_chances)
    file = open_table(path, wanted, options, whole=True)
    _resolve(roles, file.columns)  # refuse a wrong name before the long read
    table, dropped = _read(read_all(file, on_progress), file.parser, roles, file.left_out, file.row_index)
    pa.default_memory_pool().release_unused()  # it would keep the room of the file's text, for as long as a run lasts
    return Reading(replace(table, name=table_name(path), source=path.name), file.layout, dropped)


def make_dataset(
    frame: Any,
    label: str | Sequence[str],
    sensitive: str | Sequence[str] = (),
    *,
    name: str = "data",
    drop: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    unlabelled: Any = (),
    unit: str | None = None,
    split: str | None = None,
    teacher_scores: str | Sequence[str] = (),
    missing: str | Sequence[str] = (),
    weight: str | None = None,
    separately: bool = False,
    bands: Any = (),
    group_chances: Any = (),
    current: str | None = None,
    current_threshold: float | None = None,
    current_lower_is_better: bool = False,
) -> Table:
    """A data frame as a dataset for `OpdaTrainable`. What is noticed in it is raised as warnings.

    Parameters
    ----------
    frame : data frame, dict of columns or list of records
    label : str or list of str
        What to predict: a yes/no column, "COL=POSITIVE", "COL=THIS|THAT", or a column of several classes.
    sensitive : str or list of str
        The columns that make the groups.
    name : str
        The dataset's name in reports.
    drop, categorical : str or list of str
        Columns that are no features, and columns whose numbers are codes.
    unlabelled : value or list
        Further values of a label that mean: no label.
    unit : str, optional
        A column that identifies a person, whose rows stay on one side of a split.
    split : str, optional
        A column that says train, validation or test.
    teacher_scores : str or list of str
        For each label, a column with the scores of a model to learn from.
    missing : str or list of str
        Values that mean: nothing here, each as "COL=VALUE".
    weight : str, optional
        A column of survey or sampling weights.
    separately : bool
        Keep and judge a limit within each sensitive column, and not across their intersections.
    bands : dict, str or list of str
        Groups made of a number, as {"age": [25, 62]} or "age=25,62". Each edge starts a band.
    group_chances : dict, str or list of str
        Columns with each row's probability of each group, as {"race": ["p_white", "p_black"]}. They are no features.
    current, current_threshold, current_lower_is_better
        The column with the scores or decisions of the model in use, its cut-off, and its direction.

    Examples
    --------
    >>> people = {"age": [20, 35, 50] * 20, "sex": ["F", "M"] * 30, "hired": [0, 1, 1, 0] * 15}
    >>> dataset = make_dataset(people, label="hired", sensitive="sex")
    >>> len(dataset), dataset.groups.names
    (60, ('F', 'M'))
    """
    roles = Roles(
        labels=as_tuple(label),
        sensitive=as_tuple(sensitive),
        drop=as_tuple(drop),
        categorical=(*as_tuple(categorical), *declared_categories(frame)),
        unlabelled=tuple(map(str, as_tuple(unlabelled))),
        teacher_scores=as_tuple(teacher_scores),
        unit=unit,
        split=split,
        missing=as_tuple(missing),
        weight=weight,
        separately=separately,
        bands=as_flag_texts(bands),
        group_chances=as_flag_texts(group_chances),
        current=current,
        current_threshold=current_threshold,
        current_lower_is_better=current_lower_is_better,
    )
    with python_door():
        rows, left_out = without_leftovers(as_frame(frame))
        table, dropped = _read(rows, ValueParser(rows, FileOptions()), roles, left_out)
    unasked = {column: why for column, why in dropped.items() if not why.startswith("--")}
    for text in (*table_notices(table, unasked), *table.warnings):
        warn(text)
    return replace(table, name=name, source=name)


def as_tuple(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    return tuple(given) if pd.api.types.is_list_like(given) else (given,)


def declared_categories(given: Any) -> list[str]:
    frame = to_pandas(given)
    return list(map(str, frame.select_dtypes("category").columns)) if isinstance(frame, pd.DataFrame) else []


def build_table(
    features: pd.DataFrame,
    parser: ValueParser,
    categorical: Collection[str],
    labels: tuple[tuple[Label, ...], Array],
    sensitive: Sensitive,
    said: Sequence[str],
    prune: bool = True,
    **given: Array | Current | MissingValues | str | None,
) -> tuple[Table, dict[str, str]]:
    """Every door builds its table here, so all of them give the same notices. `given` holds further fields of it."""
    columns, cells, dropped = read_features(features, parser, categorical, prune)
    label_list, targets = labels
    table = Table("X", columns, cells, label_list, targets, sensitive.groups, sensitive.codes, **given)  # type: ignore[arg-type]
    table = replace(table, group_options=sensitive.options, group_chances=sensitive.chances)
    if not columns:
        return table, dropped
    copied = copies(table)
    repeats = copies_warning(copied, table)
    straddling = straddling_warning(joined(table.units, copied if repeats else None), table.parts)
    leaks = leak_warnings(table)
    true_copies = copied if repeats else without_look_alikes(copied, table)
    table = replace(table, units=joined(table.units, copied), persons=joined(table.units, true_copies))
    said = [*said, *sensitive.warnings]
    warnings = (*said, *parser.notices(), *feature_warnings(table, features, parser), *repeats, *straddling, *leaks)
    return replace(table, notices=tuple(table_notices(table, dropped)), warnings=warnings), dropped


def _resolve(roles: Roles, columns: Sequence[str]) -> tuple[Roles, list[tuple[str, str | None]]]:
    """With the table's own spelling of each name; and each label's column and positive value."""
    if not roles.labels or not (roles.sensitive or roles.bands or roles.group_chances):
        raise InputError("Your own table needs at least one --label COL and one --sensitive COL.")

    def spelt(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(find_column(name, columns) for name in names))

    specs = [parse_label(label, columns) for label in roles.labels]
    options = _group_options(roles, columns)
    # A name that only --group-chances knows may be given as sensitive too.
    only_by_chances = {name_key(each.attribute) for each in options.chances} - set(map(name_key, columns))
    sensitive = [name for name in roles.sensitive if name_key(name) not in only_by_chances]
    found = replace(
        roles,
        sensitive=spelt([*sensitive, *(each.column for each in options.bands)]),
        drop=spelt(roles.drop),
        categorical=spelt(roles.categorical),
        teacher_scores=spelt(roles.teacher_scores),
        unit=roles.unit and find_column(roles.unit, columns),
        split=roles.split and find_column(roles.split, columns),
        weight=roles.weight and find_column(roles.weight, columns),
    )
    for role in ("sensitive", "teacher_scores", "unit", "split", "weight"):
        if both := {column for column, _ in specs}.intersection(as_tuple(getattr(found, role))):
            raise InputError(f"'{both.pop()}' cannot be both a label and a {role.replace('_', ' ')} column.")
    taken = {*(column for column, _ in specs), *found.sensitive, found.unit, found.split, found.weight}
    for name in {*taken, *found.teacher_scores}.intersection(options.chance_columns):
        raise InputError(f"'{name}' has another role, and so cannot be among the columns of --group-chances.")
    if current := roles.current_role:
        name = parse_label(current.column, columns)[0]
        if name in {*taken, *options.chance_columns}:
            raise InputError(f"'{name}' has another role, and so cannot be --current. Name the model in use.")
    MissingValues.parse(roles.missing, columns)
    return found, specs


def _read(
    frame: pd.DataFrame, parser: ValueParser, roles: Roles, left_out: Sequence[str], row_index: Collection[str] = ()
) -> tuple[Table, dict[str, str]]:
    roles, specs = _resolve(roles, list(frame.columns))
    label_columns = [column for column, _ in specs]
    unlabelled = _unlabelled(frame[label_columns], roles.unlabelled)
    missing = MissingValues.parse(roles.missing, list(frame.columns))
    blanked: Counter[Marker] = Counter()
    frame = missing.blank(frame, parser, blanked)
    warnings = [*left_out, *missing.unmet_warnings(blanked)]

    units = read_units(frame[roles.unit]) if roles.unit else None
    labels, targets, of_labels = read_labels(frame, specs, roles.unlabelled)
    labels, targets, of_classes = without_rare_classes(labels, targets, units, specs)
    warnings += [*of_labels, *of_classes]
    options = _group_options(roles, list(frame.columns))
    sensitive = read_sensitive(frame, parser, roles.sensitive, options, roles.categorical)
    scores = weights = current = None
    if role := roles.current_role:
        current, of_current = read_current(frame, parser, role, units)
        warnings += of_current
    if roles.teacher_scores:
        scores, of_scores = read_teacher_scores(frame[list(roles.teacher_scores)], parser, labels, units)
        warnings += of_scores
    if roles.weight:
        weights, of_weights = read_training_weights(frame[roles.weight], parser, units)
        warnings += of_weights

    in_use = {*label_columns, *roles.sensitive, *roles.categorical}
    unused = {name: "row index" for name in row_index if name not in in_use} | _unused_columns(roles)
    unused |= dict.fromkeys(never_features(options, frame.columns.difference(label_columns)), "--group-chances")
    banded = {each.column for each in options.bands}
    if current:
        unused[current.column.name] = "--current"
    table, dropped = build_table(
        frame.drop(columns=[*label_columns, *unused]),
        parser,
        [*roles.categorical, *(name for name in roles.sensitive if name not in banded)],
        (labels, targets),
        sensitive,
        warnings,
        units=units,
        parts=read_parts(frame[roles.split]) if roles.split else None,
        teacher_scores=scores,
        current=current,
        weights=weights,
        weight_column=roles.weight,
        unit_column=roles.unit,
        missing=missing | unlabelled,
    )
    if not table.columns:
        raise InputError("No feature column is left besides labels, identifiers and dropped columns.")
    _refuse_too_few_labels(table)
    dropped |= unused
    return replace(table, notices=tuple(table_notices(table, dropped))), dropped


def _unlabelled(labels: pd.DataFrame, values: Sequence[str]) -> MissingValues:
    """`--unlabelled` in the form that a model remembers."""
    for value in filter(value_key, values):
        if not any(value_key(value) in distinct(column)[1] for _, column in labels.items()):
            raise InputError(f"No label holds '{value}', which --unlabelled names. Check its spelling.")
    return MissingValues(tuple(product(labels.columns.unique(), values)))


def _group_options(roles: Roles, columns: Sequence[str]) -> GroupOptions:
    return GroupOptions.parse(roles.separately, roles.bands, roles.group_chances, columns)


def _unused_columns(roles: Roles) -> dict[str, str]:
    """The columns besides the labels that are no features, each with the flag that says so."""
    unused = dict.fromkeys(roles.drop, "--drop") | dict.fromkeys(roles.teacher_scores, "--teacher-scores")
    for name, flag in ((roles.unit, "--unit"), (roles.split, "--split"), (roles.weight, "--weight")):
        if name:
            unused[name] = flag
    return unused


def _refuse_too_few_labels(table: Table) -> None:
    for block, members in label_blocks(table.labels).items():
        targets = table.targets[:, members]
        labelled = int((targets[:, 0] != UNLABELLED).sum())
        if labelled < FEWEST_LABELLED_ROWS:
            raise InputError(
                f"'{block}' has {labelled} labelled rows. Training, validation and test all come out of them, "
                f"which takes {FEWEST_LABELLED_ROWS} at least. Label more rows; 200 is a good start."
            )
        rarer = int(np.minimum((targets == 1).sum(0), (targets == 0).sum(0)).max())
        if rarer < FEWEST_OF_A_CLASS:
            raise InputError(
                f"The rarer class of '{block}' has {rarer} labelled rows, and {FEWEST_OF_A_CLASS} are needed "
                "to learn and to test it. Label more rows of that class."
            )
