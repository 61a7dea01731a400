"""How sensitive columns make the groups that a limit compares: `--separately`, `--bands` and `--group-chances`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from trainables.data.bands import Bands
from trainables.data.chances import ChanceColumns
from trainables.errors import InputError, listing
from trainables.files.text import cell_text, find_column, name_key
from trainables.files.values import ValueParser


class Source(NamedTuple):
    """What makes the groups of one *attribute*: groups that are compared with each other, and with no others."""

    columns: tuple[str, ...]  # of groups that are known for sure; several make their intersections
    chances: ChanceColumns | None = None  # which divide each of those further

    @property
    def name(self) -> str:
        return " & ".join([*self.columns, *([self.chances.attribute] if self.chances else [])])


@dataclass(frozen=True)
class GroupOptions:
    """A table and its models carry them. They are false if none is given."""

    separately: bool = False
    bands: tuple[Bands, ...] = ()
    chances: tuple[ChanceColumns, ...] = ()

    def __post_init__(self) -> None:
        if len(self.chances) > 1 and not self.separately:
            names = listing(repr(each.attribute) for each in self.chances)
            raise InputError(f"The chances of {names} say nothing of their intersections. Add --separately.")
        named = [
            *(each.column for each in self.bands),
            *(each.attribute for each in self.chances),
            *self.chance_columns,
        ]
        keys = list(map(name_key, named))
        if twice := [name for name in named if keys.count(name_key(name)) > 1]:
            raise InputError(f"'{twice[0]}' is named twice in --bands and --group-chances. Name it once.")

    def __bool__(self) -> bool:
        return bool(self.separately or self.bands or self.chances)

    @classmethod
    def parse(
        cls, separately: bool, bands: Iterable[str], chances: Iterable[str], columns: Sequence[str]
    ) -> "GroupOptions":
        """From the flags' texts. The names take the spelling of the table's `columns`."""
        return cls(
            separately=bool(separately),
            bands=tuple(Bands.parse(text, columns) for text in bands),
            chances=tuple(ChanceColumns.parse(text, columns) for text in chances),
        )

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "GroupOptions":
        """From what `dataclasses.asdict` gave."""
        bands = [Bands(each["column"], tuple(each["edges"])) for each in saved.get("bands", ())]
        chances = [
            ChanceColumns(each["attribute"], tuple(each["columns"]), tuple(each["groups"]))
            for each in saved.get("chances", ())
        ]
        return cls(saved.get("separately", False), tuple(bands), tuple(chances))

    def in_columns(self, columns: Sequence[str]) -> "GroupOptions":
        """A model's options, for another table that may spell the names otherwise."""
        bands = [replace(each, column=find_column(each.column, columns)) for each in self.bands]
        chances = [
            replace(each, columns=tuple(find_column(name, columns) for name in each.columns)) for each in self.chances
        ]
        return replace(self, bands=tuple(bands), chances=tuple(chances))

    @property
    def chance_columns(self) -> list[str]:
        return [column for each in self.chances for column in each.columns]

    def sure_columns(self, sensitive: Sequence[str]) -> tuple[str, ...]:
        """Those whose groups are known for sure. A column with bands is sensitive, even if nobody says so."""
        estimated = {name_key(each.attribute) for each in self.chances}
        named = {name_key(name): name for name in (*sensitive, *(each.column for each in self.bands))}
        return tuple(name for key, name in named.items() if key not in estimated)

    def true_column(self, chances: ChanceColumns, sensitive: Sequence[str]) -> str | None:
        """The sensitive column that holds the true group for some rows, if there is one."""
        return next((name for name in sensitive if name_key(name) == name_key(chances.attribute)), None)

    def sources(self, sensitive: Sequence[str]) -> list[Source]:
        """One for each attribute. There are several only with `separately`."""
        sure = self.sure_columns(sensitive)
        if not self.separately:
            return [Source(sure, *self.chances)]
        return [*(Source((name,)) for name in sure), *(Source((), each) for each in self.chances)]

    def described(self, sensitive: Sequence[str]) -> str:
        """The groups that a limit compares, in words."""
        names = [" × ".join(_in_words(source)) for source in self.sources(sensitive)]
        return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}, each by itself"

    def banded(self, rows: pd.DataFrame, parser: ValueParser) -> pd.DataFrame:
        """With each band's name in place of its numbers. It is for groups alone: a model's features stay numbers."""
        banded = rows.copy(deep=False)
        names = {name_key(name): name for name in rows.columns}
        for each in self.bands:
            name = names[name_key(each.column)]
            banded[name] = each.of(rows[name], parser)
        return banded


NO_GROUP_OPTIONS = GroupOptions()


def wanted_columns(bands: Iterable[str], chances: Iterable[str]) -> list[str]:
    """The names that these flags' texts may mean, before a table's columns are known."""
    entries = [entry.strip() for text in chances for entry in text.partition("=")[2].split(",")]
    names = [*(text.rpartition("=")[0] for text in bands), *entries, *(entry.partition(":")[2] for entry in entries)]
    return list(filter(None, names))


def as_flag_texts(given: Any) -> tuple[str, ...]:
    """`bands=` or `group_chances=` as the flags take them.

    >>> as_flag_texts({"age": [25, 62], "race": {"asian": "p_api", "white": "p_white"}})
    ('age=25,62', 'race=asian:p_api,white:p_white')
    """
    if not isinstance(given, Mapping):
        return tuple(map(str, _several(given)))
    texts = []
    for name, values in given.items():
        entries = list(map(cell_text, _several(values)))
        if isinstance(values, Mapping):
            entries = [f"{cell_text(group)}:{column}" for group, column in values.items()]
        texts.append(f"{name}={','.join(entries)}")
    return tuple(texts)


def _in_words(source: Source) -> list[str]:
    return [*source.columns, *([f"{source.chances.attribute} (by its chances)"] if source.chances else [])]


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]
