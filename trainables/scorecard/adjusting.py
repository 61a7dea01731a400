"""The score of the model in use stays in a card, at full resolution. The card's columns only adjust it."""

from dataclasses import replace

import numpy as np

from trainables.data.encoder import Encoder, fit_encoder
from trainables.data.rarity import rounded
from trainables.data.settings import DataSettings
from trainables.data.table import Array, Current
from trainables.data.weighting import relative_weights
from trainables.errors import InputError
from trainables.model.calibration import fit_logistic
from trainables.model.layers import logit, sigmoid
from trainables.model.points import LEAST_DOUBT, Slope
from trainables.problem.prepared import Problem

_LEAST_STRETCH = 0.1  # of the logit, for one standard deviation of their score
_STRETCH_PRIOR = np.array([1.0, 0.0]), np.array([0.6, 0.01])  # its mean and precision, and the intercept's
_TRUST = np.array([0.8, 0.2, 0.0]), np.array([12.0, 12.0, 12.0])  # in their score and in our teacher, before labels
_FEWEST_LABELS = 20


def with_current_score(problem: Problem) -> tuple[Problem, Slope | None]:
    """Their score becomes the last feature, and joins the teacher. The slope turns it into a logit."""
    current, soft_labels, table = problem.table.current, problem.soft_labels, problem.table
    if current is None or not current.is_score or soft_labels is None:
        return problem, None
    log_odds = bool(np.nanmin(current.values) >= 0 and np.nanmax(current.values) <= 1)
    values = logit(current.values, LEAST_DOUBT) if log_odds else current.values
    landmarks = np.nanquantile(values[soft_labels.rows], [0.05, 0.5, 0.95])[:: current.direction]
    worst, usual, best = (rounded(each, digits=3) for each in landmarks)
    per_unit, at_usual = _as_logit(problem, current, values - usual)
    slope = Slope(current.column.name, per_unit, log_odds, usual, best, worst, current.codes)

    cells = current.values[:, None].astype(np.float32)
    alone = fit_encoder(table.with_columns((current.column,), cells, ()), problem.split.train, DataSettings())
    problem = replace(
        _with_joint_teacher(problem, at_usual + per_unit * (values - usual)),
        table=table.with_feature(current.column, current.values),
        encoder=Encoder((*problem.encoder.features, *alone.features)),
    )
    return problem, slope


def _as_logit(problem: Problem, current: Current, centred: Array) -> tuple[float, float]:
    """The logit's slope in their score, and its value at the usual score, from the labels."""
    assert problem.soft_labels
    rows = problem.soft_labels.cross_fitted_rows
    rows = rows[~np.isnan(centred[rows])]
    if len(rows) < _FEWEST_LABELS:
        raise InputError(
            f"Only {len(rows)} labelled rows have a score in '{current.column.name}', which is too few to adjust it. "
            "Score the labelled rows too, or leave --current out."
        )
    spread = float(np.nanstd(centred)) or 1.0
    standard = current.direction * centred[rows] / spread
    weights = relative_weights(problem.label_weights, rows)
    stretch, at_usual = fit_logistic(standard, problem.table.targets[rows, 0], *_STRETCH_PRIOR, weights)
    return current.direction * max(float(stretch), _LEAST_STRETCH) / spread, float(at_usual)


def _with_joint_teacher(problem: Problem, theirs: Array) -> Problem:
    """The labels decide how much our teacher adds to their logits. It alone speaks where they have no score."""
    soft_labels = problem.soft_labels
    assert soft_labels
    base = float(logit(problem.prevalence[0]))

    def opinions(rows: Array, ours: Array) -> Array:
        return np.asarray(np.column_stack([np.where(np.isnan(theirs[rows]), ours, theirs[rows]), ours]) - base)

    labelled = soft_labels.cross_fitted_rows
    of_labelled = opinions(labelled, logit(soft_labels.cross_fitted_scores[:, 0]))
    mean, precision = _TRUST
    weights = relative_weights(problem.label_weights, labelled)
    fitted = fit_logistic(
        of_labelled, problem.table.targets[labelled, 0], mean + np.array([0, 0, base]), precision, weights
    )
    trust, intercept = fitted[:-1].clip([_LEAST_STRETCH, 0]), fitted[-1]
    joint = replace(
        soft_labels,
        logits=(opinions(soft_labels.rows, soft_labels.logits[:, 0]) @ trust + intercept)[:, None].astype(np.float32),
        cross_fitted_scores=sigmoid(of_labelled @ trust + intercept)[:, None],
    )
    return replace(problem, soft_labels=joint)
