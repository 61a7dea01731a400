"""A trained model: from a table's rows to scores, decisions and probabilities. It needs no torch."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from trainables.data.missing import NO_MISSING_VALUES, MissingValues
from trainables.data.new_rows import RowReader
from trainables.data.table import Array
from trainables.errors import InputError, in_python_words, listing, python_door
from trainables.files.frames import as_frame
from trainables.files.leftovers import leftover_rows
from trainables.files.options import FileOptions
from trainables.files.text import name_key
from trainables.files.values import ValueParser
from trainables.limits.kinds import Limit
from trainables.model.baseline import Baseline
from trainables.model.decider import Decider, stored_rule
from trainables.model.layers import Layered
from trainables.model.reasons import DECIMALS, explainer_of, sensitive_columns, sensitive_reason_warnings


@dataclass(frozen=True, eq=False)
class Prices:
    """How the pickles of versions 0.2 and 0.3 hold the second network and the rule's prices."""

    layers: list[Array]
    per_group: Array


@dataclass(frozen=True, eq=False)
class Model(Decider):
    """A trained model, as `load_model` returns it.

    Attributes
    ----------
    columns : list of str
        The input columns that a prediction needs.
    labels : tuple
        What it decides. Each has a `name`, and the `positive` value that a decision of 1 stands for.
    cautions : tuple of str
        What the run's verdict held against it. Every prediction repeats them as warnings.
    limit : Limit or None
        What it was trained to keep.

    Examples
    --------
    >>> model = load_model("model")
    >>> model.columns
    ['debt', 'income', 'sex']
    """

    # Older models and pickles lack these, so each needs a default.
    cautions: tuple[str, ...] = ()  # what its verdict held against it
    limit: Limit | None = None  # what it was trained to keep
    missing: MissingValues = NO_MISSING_VALUES  # what `--missing` and `--unlabelled` declared in training
    weight_column: str | None = None  # what `--weight` and `--unit` named in training; no decision reads them
    unit_column: str | None = None
    baseline: Baseline | None = None  # how it did when it was trained; audits compare with that

    def __getstate__(self) -> dict[str, object]:
        """A pickle, like an export, leaves out the categories that only a few people have."""
        return vars(replace(self, encoder=self.encoder.without_rare_categories()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Up to version 0.3, the rule lay in three fields, and every network was its layers."""
        if "network" not in state:
            state["network"] = Layered(state.pop("layers"))
        if "rule" not in state:
            prices, group_thresholds = state.pop("prices", None), state.pop("group_thresholds", None)
            state["rule"] = stored_rule(state.pop("thresholds"), prices and prices.per_group, group_thresholds)
            state |= {"group_layers": prices and prices.layers, "reads_groups": group_thresholds is not None}
            state["decides_by_written_scores"] = True
        vars(self).update(state)

    def predict(self, frame: Any) -> pd.DataFrame:
        """Decide on each row.

        Parameters
        ----------
        frame : data frame, dict of columns, list of records, or one record
            It must have the model's `columns`, in any order and letter case. Other columns are not used.

        Returns
        -------
        pandas.DataFrame
            `<label>_score`, `<label>_prediction` and `<label>_probability`, with the index of `frame`.
            A scorecard adds `<label>_points`.

        Examples
        --------
        >>> rows = {"income": [70_000, 25_000], "debt": [0.1, 0.9], "sex": ["female", "male"]}
        >>> load_model("model").predict(rows)["approved_prediction"].tolist()
        [1, 0]
        """
        index, cells, codes = self._read(frame)
        return self.predict_cells(cells, codes).set_axis(index)

    def explain(self, frame: Any, label: str | None = None) -> pd.DataFrame:
        """Each input column's signed contribution to each row's score, less prices and threshold.

        Parameters
        ----------
        frame : data frame, dict of columns, list of records, or one record
            As for `predict`.
        label : str, optional
            The one label to explain. With several and none named, the result's columns are (label, column) pairs.

        Returns
        -------
        pandas.DataFrame
            A row's contributions, and that of the average training row in `attrs["reference_margin"]`, sum to zero
            or more if the row is selected. `attrs["barely_selected"]` holds each column's mean contribution among
            people just above the cut-off. If a sensitive column contributes, a warning says so.
            For a scorecard they are minus the points lost in each column, and the reference is the best possible row.

        Examples
        --------
        >>> refused = {"income": 25_000, "debt": 0.5, "sex": "male"}
        >>> load_model("model").explain(refused).idxmin(axis=1).item()
        'income'
        """
        positions = {each.name: position for position, each in enumerate(self.labels)}
        if label is not None:
            if label not in positions:
                raise InputError(f"The model has no label '{label}'. It has: {listing(positions, 30)}.")
            positions = {label: positions[label]}
        index, cells, codes = self._read(frame)
        explainer = explainer_of(self)
        found = explainer.explain(cells, codes).contributions[list(positions.values())].round(DECIMALS)
        moved_by_sensitive = found[:, :, sensitive_columns(self)].any(axis=(0, 2))
        _warn(sensitive_reason_warnings(self, int(moved_by_sensitive.sum())), stacklevel=2)

        frames = {name: pd.DataFrame(parts, index, self.columns) for name, parts in zip(positions, found, strict=True)}
        attributes: dict[str, dict[str, Any]] = {"reference_margin": {}}
        for name, position in positions.items():
            attributes["reference_margin"][name] = float(explainer.reference_leads[position])
            if self.barely_selected is not None:
                means = dict(zip(self.columns, self.barely_selected[position].tolist(), strict=True))
                attributes.setdefault("barely_selected", {})[name] = means
        if len(positions) > 1:
            explained = pd.concat(frames, axis=1)
            explained.attrs.update(attributes)
        else:
            (name,) = positions
            explained = frames[name]
            explained.attrs.update({key: by_label[name] for key, by_label in attributes.items()})
        return explained

    def predict_cells(self, cells: Array, group_codes: Array | None) -> pd.DataFrame:
        return pd.DataFrame(self.outputs(self.decide(cells, group_codes)))

    def reader(self, available: Iterable[str]) -> RowReader:
        """For a table with these columns."""
        by_key = {name_key(name): name for name in available}
        if missing := [name for name in self.columns if name_key(name) not in by_key]:
            raise InputError(
                f"The model needs the column {listing(map(repr, missing))}, which the table lacks. "
                f"Add or rename it. The table has: {listing(by_key.values(), 30)}."
            )
        found = {name: by_key[name_key(name)] for name in self.columns}
        groups = self.groups if self.reads_groups else None
        return RowReader(self.encoder, groups, found, self.missing, self.scorecard is not None, self.group_options)

    def read_frame(self, frame: pd.DataFrame, groups: Sequence[pd.Series] | None = None) -> tuple[Array, Array | None]:
        """Python's way in: the same reader as the command's, with its notices as warnings."""
        reader = self.reader([*frame.columns, *(self.groups.columns if groups else ())])
        parser = ValueParser(frame, FileOptions())
        with python_door():
            cells, group_codes = reader.read(frame, parser, groups)
        odd_rows = [f"{text} It was scored like any other." for text in leftover_rows(frame).values()]
        new_codes = [
            f"{code.described(name)} If it is a code for no value, empty those cells."
            for name, codes in reader.new_codes().items()
            for code in codes
        ]
        _warn([*reader.notices(), *parser.notices(), *new_codes, *odd_rows], stacklevel=4)
        return cells, group_codes

    def _read(self, given: Any) -> tuple[pd.Index, Array, Array | None]:
        frame = as_frame(given)
        _warn(self.cautions, stacklevel=3)
        cells, group_codes = self.read_frame(frame)
        return frame.index, cells, group_codes


def _warn(texts: Iterable[str], stacklevel: int) -> None:
    for text in texts:
        warnings.warn(in_python_words(text), stacklevel=stacklevel + 1)
