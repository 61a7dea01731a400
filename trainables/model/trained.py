"""A trained model: from a table's rows to scores, decisions and probabilities. It needs no torch."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from trainables.data.encoder import Encoder
from trainables.data.missing import NO_MISSING_VALUES, MissingValues
from trainables.data.new_rows import RowReader
from trainables.data.table import Array, Groups, Label
from trainables.errors import InputError, in_python_words, listing, python_door
from trainables.files.frames import as_frame
from trainables.files.leftovers import leftover_rows
from trainables.files.options import FileOptions
from trainables.files.text import name_key
from trainables.files.values import ValueParser
from trainables.limits.kinds import Limit
from trainables.model.deeplift import Explainer
from trainables.model.layers import chances_of_each, logit, sigmoid
from trainables.model.reasons import DECIMALS, sensitive_columns, sensitive_reason_warnings


@dataclass(frozen=True, eq=False)
class Prices:
    """What a limit adds: a second network that infers P(g | x), and what each group's chance costs."""

    layers: list[Array]
    per_group: Array  # groups × labels


@dataclass(frozen=True, eq=False)
class Decided:
    """Each is rows × labels."""

    plain: Array  # the network's scores, before any price
    scores: Array
    thresholds: Array
    decisions: Array


@dataclass(frozen=True, eq=False)
class Model:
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

    # The fields that have a default came later, and older models and pickles lack them.
    encoder: Encoder
    layers: list[Array]
    labels: tuple[Label, ...]
    groups: Groups
    thresholds: Array  # one for each label
    group_thresholds: Array | None = None  # groups × labels; a row with no group uses `thresholds`
    prices: Prices | None = None
    calibration: Array | None = None  # the slope and the intercept on each label's logit
    profile: dict[str, Any] | None = None  # coarse shares of the training rows; see `data.profile`
    cautions: tuple[str, ...] = ()  # what its verdict held against it
    limit: Limit | None = None  # what it was trained to keep
    missing: MissingValues = NO_MISSING_VALUES  # what `--missing` and `--unlabelled` declared in training
    weight_column: str | None = None  # what `--weight` and `--unit` named in training; no decision reads them
    unit_column: str | None = None

    def __getstate__(self) -> dict[str, object]:
        """A pickle, like an export, leaves out the categories that only a few people have."""
        return vars(replace(self, encoder=self.encoder.without_rare_categories()))

    @property
    def columns(self) -> list[str]:
        names = [feature.column.name for feature in self.encoder.features]
        if self.group_thresholds is not None:
            names += self.groups.columns
        return list(dict.fromkeys(names))

    @property
    def networks(self) -> list[list[Array]]:
        """The layers that score the labels and, with prices, those that infer the group."""
        return [self.layers, self.prices.layers] if self.prices else [self.layers]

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
            or more if the row is selected. If a sensitive column contributes, a warning says so.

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
        explainer = Explainer(self)
        found = explainer.explain(cells, codes).contributions[list(positions.values())].round(DECIMALS)
        moved_by_sensitive = found[:, :, sensitive_columns(self)].any(axis=(0, 2))
        _warn(sensitive_reason_warnings(self, int(moved_by_sensitive.sum())), stacklevel=2)

        frames = {name: pd.DataFrame(parts, index, self.columns) for name, parts in zip(positions, found, strict=True)}
        references = {name: float(explainer.reference_leads[position]) for name, position in positions.items()}
        if len(positions) > 1:
            explained = pd.concat(frames, axis=1)
            explained.attrs["reference_margin"] = references
        else:
            (name,) = positions
            explained = frames[name]
            explained.attrs["reference_margin"] = references[name]
        return explained

    def decide(self, cells: Array, group_codes: Array | None) -> Decided:
        return self.decide_from(chances_of_each(self.networks, self.encoder, cells), group_codes)

    def decide_from(self, chances: list[Array], group_codes: Array | None) -> Decided:
        """From the chances of the labels and, with prices, those of the groups.

        Prices shift a score's logit as far as they raise its threshold's, so scores stay between 0 and 1.
        """
        scores = plain = chances[0]
        thresholds = self.thresholds
        if self.prices:
            cost = chances[1] @ self.prices.per_group
            scores = np.round(sigmoid(logit(plain) - logit(thresholds + cost, 1e-12) + logit(thresholds)), 10)
        if self.group_thresholds is not None and group_codes is not None:
            thresholds = np.vstack([self.group_thresholds, self.thresholds])[group_codes]
        return Decided(plain, scores, thresholds, (scores >= thresholds).astype(np.int8))

    def calibrated(self, plain: Array) -> Array:
        if self.calibration is None:
            raise InputError("This model was trained before probabilities were calibrated. Train it again to get them.")
        return np.round(sigmoid(self.calibration[0] * logit(plain) + self.calibration[1]), 10)

    def predict_cells(self, cells: Array, group_codes: Array | None) -> pd.DataFrame:
        return pd.DataFrame(self.outputs(self.decide(cells, group_codes)))

    def outputs(self, decided: Decided) -> dict[str, Array]:
        """The columns that every door writes."""
        output: dict[str, Array] = {}
        for index, label in enumerate(self.labels):
            output[f"{label.name}_score"] = decided.scores[:, index]
            output[f"{label.name}_prediction"] = decided.decisions[:, index]
        if self.calibration is not None:
            names = [f"{label.name}_probability" for label in self.labels]
            output |= dict(zip(names, self.calibrated(decided.plain).T, strict=True))
        return output

    def outputs_for_an_empty_row(self) -> dict[str, Array]:
        return self.outputs(self.decide(np.full((1, len(self.encoder.features)), np.nan), np.zeros(1, int)))

    def reader(self, available: Iterable[str]) -> RowReader:
        """For a table with these columns."""
        by_key = {name_key(name): name for name in available}
        if missing := [name for name in self.columns if name_key(name) not in by_key]:
            raise InputError(
                f"The model needs the column {listing(map(repr, missing))}, which the table lacks. "
                f"Add or rename it. The table has: {listing(by_key.values(), 30)}."
            )
        found = {name: by_key[name_key(name)] for name in self.columns}
        return RowReader(self.encoder, None if self.group_thresholds is None else self.groups, found, self.missing)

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
