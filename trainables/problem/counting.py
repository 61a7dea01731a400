"""Decisions on some of a table's rows, counted for each attribute, as an audit would count them."""

from itertools import compress

import numpy as np

from trainables.counts.chances import ChanceCells, chance_sums
from trainables.counts.tallies import merged
from trainables.data.compared import ComparedAttribute, chances_of_attribute, compared_groups
from trainables.data.table import UNLABELLED, Array, RowChances, Table
from trainables.data.weighting import squared_by_unit
from trainables.limits.chances import CountedChances
from trainables.limits.counted import CountedAttribute, CountedGroups, CountedRows
from trainables.results.predictions import Predictions


def count_rows(table: Table, rows: Array, predictions: Predictions) -> CountedRows:
    """`predictions` are those for `rows`."""
    groups, compared = table.groups, compared_groups(table)
    labels = [label.name for label in table.labels]
    tallies = predictions.tallies(labels, groups.names)
    if compared.is_plain:
        return CountedRows(tallies, groups.columns)
    attributes: list[CountedAttribute] = []
    for attribute in compared.attributes:
        if given := chances_of_attribute(table, attribute):
            of_rows = RowChances(given.chances[rows], given.known[rows])
            cells = {name: _cells(attribute, of_rows, predictions, label) for label, name in enumerate(labels)}
            attributes.append(CountedChances(attribute.source, cells, attribute.sure))
        else:
            parts = {
                name: list(compress(groups.names, attribute.of_groups == code))
                for code, name in enumerate(attribute.sure)
            }
            attributes.append(CountedGroups(attribute.source.name, merged(tallies, parts)))
    # Those who lack a value are in no intersection that a verdict should name.
    whole = {name: [name] for name, key in zip(groups.names, groups.keys, strict=True) if all(key)}
    return CountedRows(merged(tallies, whole), groups.columns, attributes)


def _cells(attribute: ComparedAttribute, given: RowChances, predictions: Predictions, label: int) -> ChanceCells:
    targets = predictions.targets[:, label]
    keys = [predictions.decisions[:, label], targets, given.known, attribute.of_groups[predictions.groups]]
    joint = np.ravel_multi_index([key.astype(np.intp) + 1 for key in keys], [int(key.max()) + 2 for key in keys])
    _, first, cells = np.unique(joint, return_index=True, return_inverse=True)

    def sums(weights: Array | None, counted: Array) -> Array:
        amounts = counted * (1.0 if weights is None else weights.astype(float))
        return chance_sums(
            cells, len(first), given.chances, [counted, amounts, squared_by_unit(amounts, predictions.units)]
        )

    of_everyone = sums(predictions.weights, np.ones(len(cells)))
    of_labelled = sums(predictions.label_weights, (targets != UNLABELLED).astype(float))
    decisions, outcomes, known, crossed = (key[first] for key in keys)
    return ChanceCells(of_everyone, decisions, outcomes, known, crossed, of_labelled)
