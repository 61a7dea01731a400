"""The groups that a limit compares and a price is paid for, and each row's share in them.

They are a table's own groups, unless `--separately` takes its columns apart or `--group-chances` divides them further.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from trainables.data.group_options import GroupOptions, Source
from trainables.data.groups import name_apart
from trainables.data.table import NO_GROUP, Array, Groups, RowChances, Table


@dataclass(frozen=True, eq=False)
class ComparedAttribute:
    source: Source
    sure: tuple[str, ...]  # the groups that its sure columns make; none if it has no such column
    of_groups: Array  # for each of the table's own groups, and last for none: the position among those, or NO_GROUP

    @property
    def groups(self) -> tuple[str, ...]:
        return self.source.chances.within(self.sure) if self.source.chances else self.sure


@dataclass(frozen=True, eq=False)
class Compared:
    attributes: tuple[ComparedAttribute, ...]

    @classmethod
    @lru_cache(16)
    def of(cls, groups: Groups, options: GroupOptions) -> "Compared":
        """Of a table or of a model."""
        attributes, apart = [], {each.columns: each for each in groups.apart}
        for source in options.sources(groups.columns):
            if not source.columns:
                sure, codes = groups.names * (not source.chances), [0] * (len(groups.keys) + 1)
            elif own := apart.get(source.columns):
                place = groups.columns.index(source.columns[0])
                known = {key: code for code, (key,) in enumerate(own.keys)}
                sure, codes = own.names, [*(known.get(key[place], NO_GROUP) for key in groups.keys), NO_GROUP]
            else:
                sure, codes = groups.names, [*range(len(groups.keys)), NO_GROUP]
            attributes.append(ComparedAttribute(source, sure, np.array(codes)))
        return cls(tuple(attributes))

    @property
    def is_plain(self) -> bool:
        """Whether they are the table's own, so that each row is in one at most, and wholly."""
        return len(self.attributes) == 1 and not self.attributes[0].source.chances

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Those of each attribute in turn."""
        if len(self.attributes) == 1:
            return self.attributes[0].groups
        return tuple(name_apart(each.source.name, group) for each in self.attributes for group in each.groups)

    def spans(self) -> Iterator[tuple[ComparedAttribute, slice]]:
        """Each attribute, and where its groups lie among all."""
        start = 0
        for attribute in self.attributes:
            yield attribute, slice(start, start + len(attribute.groups))
            start += len(attribute.groups)

    def indicators(self, codes: Array) -> Array:
        """Rows × groups, where all are known for sure. `codes` are a table's, or new rows' × attributes."""
        if codes.ndim == 1:
            codes = np.column_stack([each.of_groups[codes] for each in self.attributes])
        of_attributes = zip(codes.T, self.attributes, strict=True)
        return np.hstack([np.equal.outer(own, np.arange(len(each.sure))) for own, each in of_attributes]).astype(float)


def sure_groups(groups: Groups, options: GroupOptions) -> dict[str, dict[str, Array]]:
    """What a page lists: each sure attribute's groups, as masks of the table's own groups and last of none."""
    if not groups.apart:
        return {
            " × ".join(groups.columns): dict(zip(groups.names, np.eye(len(groups.names) + 1, dtype=bool), strict=False))
        }
    return {
        each.source.name: {
            name_apart(each.source.name, name): each.of_groups == code for code, name in enumerate(each.sure)
        }
        for each in Compared.of(groups, options).attributes
        if each.sure
    }


def members_of_sure_groups(table: Table, rows: Array) -> Iterator[tuple[str, Array]]:
    """Each such group's name, and its mask of the rows."""
    codes = table.group_codes[rows]
    for groups in sure_groups(table.groups, table.group_options).values():
        yield from ((name, holds[codes]) for name, holds in groups.items())


def compared_groups(table: Table) -> Compared:
    return Compared.of(table.groups, table.group_options)


def chances_of_attribute(table: Table, attribute: ComparedAttribute) -> RowChances | None:
    chances = attribute.source.chances
    return table.group_chances[table.group_options.chances.index(chances)] if chances else None


def group_sizes(table: Table) -> Iterator[Array]:
    """For each attribute, groups × 2: how many rows each is expected to hold, and how many labelled ones."""
    for attribute in compared_groups(table).attributes:
        places, within = attribute.of_groups[table.group_codes] + 1, [np.ones(len(table))]
        if given := chances_of_attribute(table, attribute):
            within = [
                np.where(given.known < 0, each, given.known == group) for group, each in enumerate(given.chances.T)
            ]
        sizes = [
            [np.bincount(places, shares * counted, (len(attribute.sure) or 1) + 1)[1:] for shares in within]
            for counted in (1, table.has_label)
        ]
        yield np.array(sizes).T.reshape(-1, 2)


def memberships(table: Table, rows: Array) -> Array:
    """From … × rows to … × groups × rows: each row's share in each compared group. A true group beats any chances."""
    parts = []
    for attribute in compared_groups(table).attributes:
        shares = membership(attribute.of_groups[table.group_codes[rows]], len(attribute.sure) or 1)
        if given := chances_of_attribute(table, attribute):
            known = given.known[rows]
            within = membership(known, given.chances.shape[1])
            within += given.chances[rows].swapaxes(-1, -2) * (known < 0)[..., None, :]
            shares = (shares[..., None, :] * within[..., None, :, :]).reshape(*rows.shape[:-1], -1, rows.shape[-1])
        parts.append(shares)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-2)


def membership(codes: Array, groups: int) -> Array:
    """From … × rows codes to … × groups × rows indicators."""
    indicators: Array = (codes[..., None, :] == np.arange(groups)[:, None]).astype(np.float32)
    return indicators
