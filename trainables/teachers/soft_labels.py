"""A teacher's soft labels for the training rows. Cross-fitting lets every labelled row both teach and check it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Protocol

import numpy as np

from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import of_rows, relative_weights
from trainables.errors import InputError
from trainables.model.calibration import fit_logistic
from trainables.model.layers import logit, sigmoid
from trainables.teachers.autolog import without_autolog
from trainables.teachers.lesson import Lesson

_MOST_TAUGHT_ROWS = 100_000  # training draws too few rows to profit from more
_MOST_LABELLED_VALUES = 50_000_000
_MOST_LABELLED_ROWS = 200_000
_MANY_LABELS = 5_000
_LARGE_POOL = 50_000  # beyond it, each row asks one fold's teacher, and the network averages them by learning all
_CHUNK_VALUES = 10_000_000
_MOST_DENSE_VALUES = 16_000_000
_PRIOR_PRECISION = 12.0  # the prior weights count as much as the curvature of some fifty rows
_GIVEN_SCORES_PRECISION = 0.6
_INTERCEPT_PRECISION = 0.1

Fitted = Callable[[Array], Array]  # from the table's row numbers to each model's logit: rows × models


@dataclass(frozen=True, eq=False)
class SoftLabels:
    """What a fitted teacher says of the training rows."""

    rows: Array  # in rising order
    logits: Array  # rows × labels, calibrated
    cross_fitted_rows: Array  # labelled rows, with the scores of teachers that had not seen them
    cross_fitted_scores: Array


class Teacher(Protocol):
    @property
    def prior_weights(self) -> tuple[float, ...]:
        """How much each of its models counts until the labels show otherwise."""

    def fit(self, rows: Array, label: int, seed: int) -> Fitted: ...


@dataclass(frozen=True)
class Blend:
    """The default teacher."""

    lesson: Lesson

    @property
    def prior_weights(self) -> tuple[float, ...]:
        from trainables.teachers.blend import PRIOR_WEIGHTS  # scikit-learn takes a second to load

        return PRIOR_WEIGHTS

    def fit(self, rows: Array, label: int, seed: int) -> Fitted:
        from trainables.teachers.blend import encode_sparsely, fit_blend

        table, encoder = self.lesson.table, self.lesson.encoder
        weights = relative_weights(table.weights, rows)
        is_large = len(rows) * encoder.width > _MOST_DENSE_VALUES and any(each.is_wide for each in encoder.features)
        encode = partial(encode_sparsely, encoder) if is_large else encoder.encode
        classifier = fit_blend(encode(table.cells[rows]), table.targets[rows, label], weights, encoder, seed)
        return lambda new_rows: classifier(encode(table.cells[new_rows]))


@dataclass(frozen=True, eq=False)
class _Logits:
    """Rows × models, or after blending one for each row."""

    taught: Array
    cross_fitted: Array


@dataclass(frozen=True, eq=False)
class _Fold:
    """One fit of the teacher."""

    label: int
    teaching: Array  # the table's rows that it learns from
    unseen: Array  # a mask of the labelled rows, which it scores
    share: slice  # of the taught rows, which it scores too
    seed: int


def fit_soft_labels(lesson: Lesson, seed: int, teacher: Teacher, cores: int = 1) -> SoftLabels:
    random = np.random.default_rng([seed, 5])
    taught, labelled = _rows_for_teacher(lesson)
    most_labelled = min(_MOST_LABELLED_ROWS, _MOST_LABELLED_VALUES // lesson.encoder.width)
    taught = np.sort(random.permutation(taught)[:_MOST_TAUGHT_ROWS])
    labelled = np.sort(random.permutation(labelled)[:most_labelled])

    if (given := lesson.table.teacher_scores) is None:
        cross_fitted = _cross_fit(lesson, taught, labelled, random, teacher, cores)
        opinions = [(logits, teacher.prior_weights) for logits in cross_fitted]
    else:
        of_labels = zip(given[taught].T, given[labelled].T, logit(lesson.prevalence), strict=True)
        opinions = [_as_logits(*of_label) for of_label in of_labels]
    blended = [_stack(lesson, label, taught, labelled, *opinion) for label, opinion in enumerate(opinions)]
    return SoftLabels(
        rows=taught,
        logits=np.stack([each.taught for each in blended], axis=1).astype(np.float32),
        cross_fitted_rows=labelled,
        cross_fitted_scores=sigmoid(np.stack([each.cross_fitted for each in blended], axis=1)),
    )


def _rows_for_teacher(lesson: Lesson) -> tuple[Array, Array]:
    """Those that get a soft label, and those whose true labels teach."""
    table, split = lesson.table, lesson.split
    taught = split.train
    labelled = lesson.pool[table.has_label[lesson.pool]]
    # Where training labels were hidden to mimic having few, validation's many labels must not teach.
    training_labels = np.count_nonzero(table.has_label[np.setdiff1d(split.train, split.validation, assume_unique=True)])
    if training_labels > len(split.labelled):
        labelled = split.labelled
    if table.teacher_scores is None:
        return taught, labelled
    scored = np.asarray(np.isfinite(table.teacher_scores).all(1))
    if not scored[labelled].any():
        raise InputError("No labelled row has a teacher's score, so it cannot be checked. Score those rows too.")
    return taught[scored[taught]], labelled[scored[labelled]]


def _stack(
    lesson: Lesson, label: int, taught: Array, labelled: Array, logits: _Logits, prior_weights: tuple[float, ...]
) -> _Logits:
    """One label's logits, blended and calibrated by a logistic regression on the cross-fitted ones (stacking)."""
    given_scores = lesson.table.teacher_scores
    base_logit = float(logit(lesson.prevalence[label]))
    precision = _PRIOR_PRECISION if given_scores is None else _GIVEN_SCORES_PRECISION
    targets = lesson.table.targets[labelled, label]
    known = targets != UNLABELLED
    # Centred, so that smaller weights draw the scores toward the prevalence.
    fitted = fit_logistic(
        logits.cross_fitted[known] - base_logit,
        targets[known],
        prior_mean=np.array([*prior_weights, base_logit]),
        prior_precision=np.array([precision] * len(prior_weights) + [_INTERCEPT_PRECISION]),
        weights=relative_weights(lesson.label_weights, labelled[known]),
    )
    weights, intercept = fitted[:-1], fitted[-1]
    if given_scores is None:  # a few unlucky folds can make a model look worse than chance, but not turn it around
        weights = np.maximum(weights, np.array(prior_weights) / 10)
    blended = (logits.taught - base_logit) @ weights + intercept
    cross_fitted = (logits.cross_fitted - base_logit) @ weights + intercept
    has_taught = np.isin(taught, labelled)
    blended[has_taught] = cross_fitted[np.searchsorted(labelled, taught[has_taught])]
    return _Logits(blended, cross_fitted)


def _as_logits(taught: Array, labelled: Array, base_logit: float) -> tuple[_Logits, tuple[float, ...]]:
    """A user's scores, and their prior weight."""
    taught, labelled = taught[:, None].astype(float), labelled[:, None].astype(float)
    if min(taught.min(), labelled.min()) >= 0 and max(taught.max(), labelled.max()) <= 1:
        return _Logits(logit(taught, 1e-3), logit(labelled, 1e-3)), (1.0,)

    def standardised(scores: Array) -> Array:
        return np.asarray(((scores - taught.mean()) / (taught.std() or 1)).clip(-5, 5) + base_logit)

    # These are no probabilities, but the likes of credit points. The labels give their direction.
    return _Logits(standardised(taught), standardised(labelled)), (0.0,)


def _plan_folds(lesson: Lesson, label: int, taught: Array, labelled: Array, random: np.random.Generator) -> list[_Fold]:
    """Every random draw is made here, so the order in which the folds are fitted changes nothing."""
    table = lesson.table
    targets = table.targets[labelled, label]
    usable = targets != UNLABELLED
    if table.weights is not None:
        usable &= table.weights[labelled] > 0
    fold_count = 3 if np.count_nonzero(usable) > _MANY_LABELS else 5
    units = of_rows(table.units, labelled)
    fold_of_row = _folds(targets, labelled if units is None else units, fold_count, random)

    masks = [fold_of_row == fold for fold in np.unique(fold_of_row)]
    masks = [unseen for unseen in masks if len(np.unique(targets[usable & ~unseen])) > 1]  # one class teaches nothing
    folds = []
    for turn, unseen in enumerate(masks):
        share = slice(None) if len(taught) <= _LARGE_POOL else slice(turn, None, len(masks))
        folds.append(_Fold(label, labelled[usable & ~unseen], unseen, share, int(random.integers(2**31))))
    return folds


def _cross_fit(
    lesson: Lesson, taught: Array, labelled: Array, random: np.random.Generator, teacher: Teacher, cores: int
) -> list[_Logits]:
    """For each label. A taught row gets the mean of the folds that score it."""
    chunk_rows = max(_CHUNK_VALUES // lesson.encoder.width, 1)

    def fit(fold: _Fold) -> _Logits:
        fitted = teacher.fit(fold.teaching, fold.label, fold.seed)
        rows = taught[fold.share]
        chunks = [fitted(rows[start : start + chunk_rows]) for start in range(0, len(rows), chunk_rows)]
        return _Logits(np.concatenate(chunks), fitted(labelled[fold.unseen]))

    labels = range(len(lesson.prevalence))
    plans = [_plan_folds(lesson, label, taught, labelled, random) for label in labels]
    models = len(teacher.prior_weights)
    found = []
    with without_autolog(), _mapping(cores) as each:
        results = each(fit, chain.from_iterable(plans))
        for base_logit, folds in zip(logit(lesson.prevalence), plans, strict=True):
            cross_fitted = np.full((len(labelled), models), base_logit)
            sums = np.full((len(taught), models), 0.0 if folds else base_logit)
            counts = np.zeros((len(taught), 1))
            for fold, result in zip(folds, results, strict=False):
                cross_fitted[fold.unseen] = result.cross_fitted
                sums[fold.share] += result.taught
                counts[fold.share] += 1
            found.append(_Logits(sums / counts.clip(1), cross_fitted))
    return found


@contextmanager
def _mapping(cores: int) -> Iterator[Callable[..., Iterator[_Logits]]]:
    """A `map` on so many threads."""
    if cores == 1:
        yield map
        return
    from trainables.teachers.blend import one_quiet_thread

    # What it sets holds for the whole process, so threads that overlap would not put it back rightly.
    with one_quiet_thread(), ThreadPoolExecutor(cores) as threads:
        yield threads.map


def _folds(targets: Array, units: Array, count: int, random: np.random.Generator) -> Array:
    """Stratified, with a unit's rows in one fold."""
    _, first_rows, unit_of_row = np.unique(units, return_index=True, return_inverse=True)
    order = np.lexsort((random.random(len(first_rows)), targets[first_rows]))
    fold_of_unit = np.argsort(order) % count
    return np.asarray(fold_of_unit[unit_of_row])
