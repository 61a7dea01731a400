"""Are the labelled rows a random sample? In lending and hiring, only those who were accepted get an outcome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trainables.data.encoder import Encoder, fit_encoder
from trainables.data.proxies import revealing_columns
from trainables.data.settings import DataSettings
from trainables.data.table import PARTS, Array, Column, Table
from trainables.errors import listing
from trainables.model.calibration import fit_logistic
from trainables.model.layers import sigmoid
from trainables.results.metrics import label_aucs
from trainables.results.result import LabelSample

_FEWEST_ROWS = 30  # of each kind, labelled and not
_MOST_ROWS = 3000  # of each kind
_FOLDS = 3
# A cross-fitted AUC scatters more than Mann and Whitney's formula says, so this is about one false alarm in 200.
_STANDARD_ERRORS = 3.3
_LEAST_AUC = 0.55  # below it, weights add more noise than they remove bias
_UNLIKE = 0.04  # a row with less than this share of the usual chance of a label resembles no labelled row
_LARGEST_WEIGHT = 20.0  # times the usual one
_COLUMNS_NAMED = 3
_CHUNK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class LabelSampling:
    finding: LabelSample
    inverse_chances: Array | None = None  # for every row, relative to the usual chance of a label

    @property
    def warnings(self) -> list[str]:
        found = self.finding
        if found.random:
            return []
        warning = (
            f"The labelled rows are not a random sample: a classifier tells them from the rest (AUC {found.auc:.2f})."
        )
        if found.columns:
            warning += f" They differ most in {listing(map(repr, found.columns))}."
        if not found.lacks_overlap:
            return [f"{warning} Every figure that needs labels weights a row by its inverse chance of having one."]
        return [
            f"{warning} {found.unlike_share:.0%} of the rows resemble no labelled row, so accuracy, probabilities and "
            "limits on error rates hold only for the rest. Limits on selection rates still stand."
        ]


_latest: dict[tuple[object, ...], LabelSampling] = {}  # a worker that trains several packs of one table asks once


def label_sampling(table: Table, settings: DataSettings) -> LabelSampling | None:
    """None if next to all rows are labelled, or next to none."""
    rows = _comparable_rows(table)
    labelled = table.has_label[rows]
    if min(labelled.sum(), (~labelled).sum()) < _FEWEST_ROWS:
        return None
    key = (table.fingerprint, table.columns, settings)
    if key not in _latest:
        _latest.clear()
        _latest[key] = _examine(_with_current_as_feature(_with_group_as_feature(table)), rows, settings)
    return _latest[key]


def _comparable_rows(table: Table) -> Array:
    """A part of the user's own split that is labelled throughout says nothing of who gets a label."""
    if table.parts is None:
        return np.arange(len(table))
    partly_labelled = [part for part in range(len(PARTS)) if not table.has_label[table.parts == part].all()]
    return np.flatnonzero(np.isin(table.parts, partly_labelled))


def _with_group_as_feature(table: Table) -> Table:
    """An earlier rule may have gone by the group, even if the model may not."""
    name = " and ".join(table.groups.columns)
    if not name or name in (column.name for column in table.columns):
        return table
    codes = np.where(table.group_codes < 0, np.nan, table.group_codes)
    return table.with_feature(Column(name, "category", table.groups.names), codes)


def _with_current_as_feature(table: Table) -> Table:
    """Often that very model was the earlier rule."""
    return table.with_feature(table.current.column, table.current.values) if table.current else table


def _examine(table: Table, rows: Array, settings: DataSettings) -> LabelSampling:
    from trainables.teachers.blend import fit_quickly  # scikit-learn takes a second to load

    random = np.random.default_rng(0)
    sample = _balanced_sample(table, rows, random)
    labelled = table.has_label[sample]
    if min(labelled.sum(), (~labelled).sum()) < _FOLDS * 2:
        return LabelSampling(LabelSample(auc=0.5, random=True))
    encoder = fit_encoder(table, sample, settings)
    inputs = encoder.encode(table.cells[sample])
    folds = np.arange(len(sample)) % _FOLDS
    classifiers = []
    cross_fitted = np.zeros((len(sample), 2))
    for fold in range(_FOLDS):
        classifiers.append(fit_quickly(inputs[folds != fold], labelled[folds != fold], encoder))
        cross_fitted[folds == fold] = classifiers[-1](inputs[folds == fold])

    auc = float(label_aucs(cross_fitted.mean(1, keepdims=True), labelled[:, None])[0])
    null_error = np.sqrt((len(sample) + 1) / (12 * labelled.sum() * (~labelled).sum()))
    if auc < max(0.5 + _STANDARD_ERRORS * null_error, _LEAST_AUC):
        return LabelSampling(LabelSample(auc=auc, random=True))

    # Cross-fitting calibrates the logits. The sample's odds of a label then become the table's.
    weights = fit_logistic(cross_fitted, labelled, np.array([0.5, 0.5, 0.0]), np.array([0.5, 0.5, 0.01]))
    usual = table.has_label[rows].mean()
    shift = np.log(usual / (1 - usual)) - np.log(labelled.mean() / (1 - labelled.mean()))
    logits = _logits(table, encoder, classifiers)
    logits[sample] = cross_fitted
    relative_chances = sigmoid(logits @ weights[:-1] + weights[-1] + shift) / usual

    inverse_chances = np.ones(len(table))
    inverse_chances[rows] = (1 / relative_chances[rows].clip(1e-9)).clip(max=_LARGEST_WEIGHT)
    unlike = (relative_chances[rows] < _UNLIKE) & ~table.has_label[rows]
    finding = LabelSample(
        auc=auc,
        random=False,
        columns=_differing_columns(table, encoder, sample),
        unlike_share=float(unlike.mean()),
    )
    return LabelSampling(finding, inverse_chances)


def _balanced_sample(table: Table, rows: Array, random: np.random.Generator) -> Array:
    """Labelled rows and then others, each in random order, with one row for each unit."""
    rows = random.permutation(rows)
    if table.units is not None:
        rows = rows[np.sort(np.unique(table.units[rows], return_index=True)[1])]
    labelled = rows[table.has_label[rows]][:_MOST_ROWS]
    others = rows[~table.has_label[rows]][:_MOST_ROWS]
    return np.concatenate([labelled, others])


def _logits(table: Table, encoder: Encoder, classifiers: Sequence[Callable[[Array], Array]]) -> Array:
    """For every row, from the folds' classifiers in turn."""
    logits = np.zeros((len(table), 2))
    for turn, start in enumerate(range(0, len(table), _CHUNK_ROWS)):
        rows = slice(start, start + _CHUNK_ROWS)
        logits[rows] = classifiers[turn % len(classifiers)](encoder.encode(table.cells[rows]))
    return logits


def _differing_columns(table: Table, encoder: Encoder, sample: Array) -> tuple[str, ...]:
    shares = revealing_columns(table, encoder, sample, table.has_label[sample])
    notable = [name for name, share in shares.items() if share >= max(shares.values()) / 10]
    return tuple(notable[:_COLUMNS_NAMED])
