"""A teacher's soft labels for the pool. It is cross-fitted, so every labelled row both teaches and checks it."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from trainables.backbones import build_backbone
from trainables.config import RunConfig
from trainables.data.table import UNLABELLED, Array
from trainables.errors import InputError
from trainables.model.calibration import fit_logistic
from trainables.model.layers import logit, sigmoid
from trainables.training.problem import Lesson, Problem

_MOST_TAUGHT_ROWS = 100_000  # training draws too few rows to profit from more
_MOST_LABELLED_VALUES = 50_000_000
_MOST_LABELLED_ROWS = 200_000
_MANY_LABELS = 5_000
_LARGE_POOL = 50_000  # beyond it, each row asks one fold's teacher, and the network averages them by learning all
_CHUNK_VALUES = 10_000_000
_TRUST = 12.0  # the first weights count as much as the curvature of some fifty rows

_latest: dict[tuple[Any, ...], Lesson] = {}  # a worker that trains several packs of one split fits their teacher once


def with_lesson(problem: Problem, config: RunConfig) -> Problem:
    wanted = build_backbone(config.backbone, config.training.steps).teacher == "fitted"
    if not wanted or problem.lesson:
        return problem
    key = (
        problem.table.fingerprint,
        config.seed,
        config.data,
        problem.split.labelled.tobytes(),
        len(problem.split.train),
    )
    lesson = _latest.get(key) or fit_lesson(problem, config.seed)
    _latest.clear()
    _latest[key] = lesson
    return replace(problem, lesson=lesson)


def fit_lesson(problem: Problem, seed: int, teacher: Any = None) -> Lesson:
    table, split, random = problem.table, problem.split, np.random.default_rng([seed, 5])
    pool, labelled = split.train, split.labelled
    # Where training labels were hidden to mimic a small budget, validation's many labels must not teach.
    offered = np.union1d(split.train, split.validation)
    if np.count_nonzero(table.has_label[np.setdiff1d(split.train, split.validation)]) <= len(labelled):
        labelled = offered[table.has_label[offered]]
    if table.teacher_scores is not None:
        pool, labelled = (rows[np.isfinite(table.teacher_scores[rows]).all(1)] for rows in (pool, labelled))
        if len(labelled) == 0:
            raise InputError("No labelled row has a teacher's score, so it cannot be checked. Score those rows too.")
    most = min(_MOST_LABELLED_ROWS, _MOST_LABELLED_VALUES // problem.encoder.width)
    pool, labelled = (
        np.sort(random.permutation(rows)[:n]) for rows, n in ((pool, _MOST_TAUGHT_ROWS), (labelled, most))
    )

    each = [_teach(problem, label, pool, labelled, random, teacher) for label in range(len(table.labels))]
    logits, checked = (np.stack(parts, axis=1) for parts in zip(*each, strict=True))
    return Lesson(pool, logits.astype(np.float32), labelled, sigmoid(checked))


def _teach(
    problem: Problem, label: int, pool: Array, labelled: Array, random: np.random.Generator, teacher: Any
) -> tuple[Array, Array]:
    """Calibrated logits of the pool, and of the labelled rows from teachers that had not seen them."""
    targets, given = problem.table.targets[labelled, label], problem.table.teacher_scores
    known, usual = targets != UNLABELLED, float(logit(problem.prevalence[label]))
    if given is None:
        taught, checked, first = _cross_fit(problem, label, pool, labelled, random, teacher)
    else:
        taught, checked, first = _given_scores(given[pool, label], given[labelled, label], usual)
    # Centred, so that trusting the models less draws the scores toward the prevalence.
    trust = [_TRUST if given is None else _TRUST / 20] * len(first)
    weights = fit_logistic(checked[known] - usual, targets[known], np.array([*first, usual]), np.array([*trust, 0.1]))
    if given is None:  # a few unlucky folds can make a model look worse than chance, but not turn it around
        weights[:-1] = np.maximum(weights[:-1], np.array(first) / 10)
    taught, checked = ((each - usual) @ weights[:-1] + weights[-1] for each in (taught, checked))
    seen = np.isin(pool, labelled)
    taught[seen] = checked[np.searchsorted(labelled, pool[seen])]
    return taught, checked


def _given_scores(pool: Array, labelled: Array, usual: float) -> tuple[Array, Array, tuple[float, ...]]:
    """Scores that are no probabilities, such as credit points, are standardised; the labels give their direction."""
    if min(pool.min(), labelled.min()) >= 0 and max(pool.max(), labelled.max()) <= 1:
        return logit(pool[:, None].astype(float), 1e-3), logit(labelled[:, None].astype(float), 1e-3), (1.0,)
    taught, checked = (
        ((each - pool.mean()) / (pool.std() or 1)).clip(-5, 5)[:, None] + usual for each in (pool, labelled)
    )
    return taught, checked, (0.0,)


def _cross_fit(
    problem: Problem, label: int, pool: Array, labelled: Array, random: np.random.Generator, teacher: Any
) -> tuple[Array, Array, tuple[float, ...]]:
    # Imported here: scikit-learn takes a second to load, and the paper's backbones do without it.
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    from trainables.training.blend import FIRST_WEIGHTS, fit_blend, fit_given

    table, encoder = problem.table, problem.encoder
    inputs, targets = encoder.encode(table.cells[labelled]), table.targets[labelled, label]
    count = 3 if np.count_nonzero(targets != UNLABELLED) > _MANY_LABELS else 5
    folds = _folds(targets, labelled if table.units is None else table.units[labelled], count, random)
    first = FIRST_WEIGHTS if teacher is None else (1.0,)
    checked = np.full((len(labelled), len(first)), float(logit(problem.prevalence[label])))
    taught, fitted = np.tile(checked[:1], (len(pool), 1)), []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for fold in np.unique(folds):
            rows = (folds != fold) & (targets != UNLABELLED)
            if len(np.unique(targets[rows])) == 2:
                data = inputs[rows], targets[rows]
                seed = int(random.integers(2**31))
                fitted.append(fit_blend(*data, encoder, seed) if teacher is None else fit_given(teacher, *data))
                checked[folds == fold] = fitted[-1](inputs[folds == fold])
        panels = [[voices] for voices in fitted] if len(pool) > _LARGE_POOL or not fitted else [fitted]
        size = max(_CHUNK_VALUES // encoder.width, 1)
        for turn, panel in enumerate(panels):
            places = np.arange(turn, len(pool), len(panels))
            for part in np.split(places, range(size, len(places), size)):
                chunk = encoder.encode(table.cells[pool[part]])
                taught[part] = np.mean([voices(chunk) for voices in panel], axis=0)
    return taught, checked, first


def _folds(targets: Array, units: Array, count: int, random: np.random.Generator) -> Array:
    """Stratified, with a unit's rows in one fold."""
    _, first, codes = np.unique(units, return_index=True, return_inverse=True)
    order = np.lexsort((random.random(len(first)), targets[first]))
    return np.asarray((np.argsort(order) % count)[codes])
