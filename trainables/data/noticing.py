"""What a user should hear about their feature columns. It is stored, so it names no value that few people have."""

import numpy as np
import pandas as pd

from trainables.data.codes import code_warnings, find_codes, held_by_many
from trainables.data.compared import chances_of_attribute, compared_groups
from trainables.data.rarity import FEWEST_PEOPLE, people_by_code
from trainables.data.table import NO_GROUP, Array, Column, Table
from trainables.data.weighting import of_rows
from trainables.data.weights import weight_warnings
from trainables.errors import listing
from trainables.files.values import ValueParser

_MOST_LISTED = 40


def table_notices(table: Table, dropped: dict[str, str]) -> list[str]:
    notices = []
    if dropped:
        reasons = [f"{name} ({why})" for name, why in dropped.items()]
        notices.append(f"Not used as features: {listing(reasons, _MOST_LISTED)}.")
    attributes = compared_groups(table).attributes
    for attribute in attributes:
        lacking = attribute.of_groups[table.group_codes] == NO_GROUP
        if given := chances_of_attribute(table, attribute):
            lacking |= (given.known == NO_GROUP) & ~given.chances.any(axis=1)
        if lacking.any() and len(attributes) > 1:
            notices.append(f"{lacking.sum():,} rows have no '{attribute.source.name}'. They still count for the rest.")
        elif lacking.any():
            notices.append(f"{lacking.sum():,} rows have no group. They are trained on, and left out of every gap.")
    return notices


def feature_warnings(table: Table, features: pd.DataFrame, parser: ValueParser) -> list[str]:
    """`features` holds the cells as they were given."""
    warnings = []
    for column, values in zip(table.columns, table.cells.T, strict=True):
        if column.kind == "status":
            warnings.append(_status_warning(column, values, table.units))
        elif not column.is_coded and find_codes(values):
            # The table's cells are in single precision, which changes a long code.
            exact = parser.parse(features[column.name], column.kind).values
            codes = held_by_many(find_codes(exact), exact, table.units)
            if column.kind == "number":
                warnings += code_warnings(column.name, codes)
            elif column.kind == "date":
                warnings += code_warnings(column.name, [code.as_date() for code in codes])
    if table.weights is None:
        warnings += weight_warnings(features)
    return warnings


def _status_warning(column: Column, values: Array, units: Array | None) -> str:
    has_word = np.isfinite(values)
    people = people_by_code(values[has_word], of_rows(units, has_word), len(column.categories))
    common = [repr(word) for word, count in zip(column.categories, people, strict=True) if count >= FEWEST_PEOPLE]
    words = [listing(common)] if common else []
    if len(common) < len(column.categories):
        words.append("text that few rows have")
    return (
        f"'{column.name}' holds {' and '.join(words)} among its values, in {has_word.sum():,} rows. "
        "The values are kept, and such words become flags."
    )
