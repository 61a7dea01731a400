"""A table's sensitive columns, bands and chances, read together. Every training door does that here."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trainables.data.chances import ChanceColumns
from trainables.data.group_options import NO_GROUP_OPTIONS, GroupOptions
from trainables.data.groups import MAX_GROUPS, read_groups, read_groups_apart, with_bands_rising
from trainables.data.table import NO_GROUP, Array, Groups, RowChances
from trainables.errors import InputError, listing
from trainables.files.text import name_key
from trainables.files.values import ValueParser

ONE_GROUP = Groups((), ((),), ("all",))


@dataclass(frozen=True, eq=False)
class Sensitive:
    groups: Groups  # the intersections of the columns that are known for sure
    codes: Array
    options: GroupOptions = NO_GROUP_OPTIONS
    chances: tuple[RowChances, ...] = ()
    warnings: list[str] = field(default_factory=list)


def read_sensitive(
    frame: pd.DataFrame, parser: ValueParser, names: Sequence[str], options: GroupOptions, categorical: Collection[str]
) -> Sensitive:
    """`names` are the sensitive columns. With none and no chances, everyone is in one group."""
    warnings = []
    if options.separately and len(options.sources(names)) < 2:
        warnings.append("--separately has no effect, as it takes two sensitive columns or more.")
        options = replace(options, separately=False)
    sure = options.banded(frame, parser)[list(options.sure_columns(names))]
    groups, codes = ONE_GROUP, np.zeros(len(frame), np.int16)
    if len(sure.columns):
        groups, codes = (read_groups_apart if options.separately else read_groups)(sure, categorical)
        groups, codes = with_bands_rising(groups, codes, options.bands)
        for own in groups.apart or [groups]:
            _refuse_one_group(own)
    for bands in options.bands:
        if empty := [name for name in bands.names if not (sure[bands.column] == name).any()]:
            warnings.append(f"No row of '{bands.column}' is {listing(empty)}. Check the edges of --bands.")
    for each in options.chances:
        if not options.true_column(each, names) and (unnamed := options.true_column(each, list(frame.columns))):
            warnings.append(f"'{unnamed}' is not used. If it holds some rows' true group, name it as sensitive too.")
    chances = [_read_chances(frame, parser, each, options.true_column(each, names)) for each in options.chances]
    if chances and not options.separately and len(groups.names) * len(options.chance_columns) > MAX_GROUPS:
        raise InputError(f"The chances and the sensitive columns make over {MAX_GROUPS} groups. Add --separately.")
    return Sensitive(groups, codes, options, tuple(chances), warnings)


def never_features(options: GroupOptions, names: Iterable[str]) -> list[str]:
    """The chances, and the true groups beside them: a model must not treat those who state theirs differently."""
    attributes = {name_key(each.attribute) for each in options.chances}
    return [*options.chance_columns, *(name for name in names if name_key(name) in attributes)]


def _refuse_one_group(groups: Groups) -> None:
    if len(groups.names) < 2:
        found = f"only the group '{groups.names[0]}'" if groups.names else "no values"
        raise InputError(f"'{listing(groups.columns)}' has {found}. Fairness needs two groups or more to compare.")


def _read_chances(frame: pd.DataFrame, parser: ValueParser, columns: ChanceColumns, true: str | None) -> RowChances:
    chances = np.ascontiguousarray(columns.read(frame, parser), np.float32)
    known = columns.known(frame[true]) if true else np.full(len(frame), NO_GROUP, np.int16)
    if np.count_nonzero(chances.sum(axis=0) + np.bincount(known + 1, minlength=len(columns.groups) + 1)[1:]) < 2:
        raise InputError(f"The chances of '{columns.attribute}' give people to fewer than two groups. Check them.")
    return RowChances(chances, known)
