"""A trained network's scores: on any rows, calibrated, and on labelled rows as if it had not seen their labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import relative_weights
from trainables.limits.rule import Rule
from trainables.model.calibration import UNCHANGED, fit_logistic
from trainables.model.layers import Network, chances, logit, sigmoid
from trainables.model.points import Scorecard
from trainables.model.trained import Model
from trainables.problem.prepared import Problem
from trainables.results.metrics import label_aucs

_CALIBRATION_ROWS = 2000
_CALIBRATION_PRECISION = np.array([2.0, 2.0])
_MOST_CHECKED_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class Checked:
    """Labelled pool rows, with figures that have not seen their labels. Both are rows × labels."""

    rows: Array
    scores: Array  # on the network's scale
    probabilities: Array


@dataclass(frozen=True, eq=False)
class Scorer:
    problem: Problem
    network: Network
    before_penalty: "Scorer | None" = None  # of a penalised network: itself at the end of the warm-up
    cutoffs: Array | None = None  # of a scorecard, which was fitted around them, and calibrated before it was rounded

    def scores(self, rows: Array) -> Array:
        return chances(self.network, self.problem.encoder, self.problem.table.cells[rows])

    def model(self) -> Model:
        """With no limit, and the prevalence as its cut-off."""
        problem, table = self.problem, self.problem.table
        return Model(
            encoder=problem.encoder,
            network=self.network,
            labels=table.labels,
            groups=table.groups,
            group_options=table.group_options,
            rule=Rule(problem.prevalence),
            calibration=self.calibration,
            profile=problem.profile,
            missing=table.missing,
            weight_column=table.weight_column,
            unit_column=table.unit_column,
        )

    @cached_property
    def calibration(self) -> Array:
        """2 × labels. It follows a teacher, which cross-fitting has calibrated on every label, or else validation."""
        problem, soft_labels = self.problem, self.problem.soft_labels
        if self.cutoffs is not None:
            return np.tile(UNCHANGED[:, None], len(self.cutoffs))
        rows = soft_labels.rows if soft_labels else self._labelled_validation_rows()
        spaced = slice(None, None, len(rows) // _CALIBRATION_ROWS + 1)
        rows = rows[spaced]
        if soft_labels:
            targets, weights = sigmoid(soft_labels.logits[spaced].astype(float)), problem.table.weights
        else:
            targets, weights = problem.table.targets[rows], problem.label_weights
        fitted = []
        for logits, of_label in zip(logit(self.scores(rows)).T, targets.T, strict=True):
            known = of_label != UNLABELLED
            amounts = relative_weights(weights, rows[known])
            fitted.append(fit_logistic(logits[known], of_label[known], UNCHANGED, _CALIBRATION_PRECISION, amounts))
        return np.stack(fitted, axis=1)

    def calibrated(self, scores: Array) -> Array:
        slope, intercept = self.calibration
        return sigmoid(slope * logit(scores) + intercept)

    def score_at(self, probability: float) -> Array:
        """For each label, the score whose calibrated probability this is."""
        slope, intercept = self.calibration
        return sigmoid((logit(np.array(probability)) - intercept) / slope.clip(1e-3))

    def probabilities(self, rows: Array) -> Array:
        """The best that we know of each row's outcome: the teacher's view, or else the network's before any penalty."""
        soft_labels, unpenalised = self.problem.soft_labels, self.before_penalty or self
        taught = np.isin(rows, soft_labels.rows) if soft_labels else np.zeros(len(rows), bool)
        found = np.empty((len(rows), len(self.problem.prevalence)))
        found[~taught] = unpenalised.calibrated(unpenalised.scores(rows[~taught]))
        if soft_labels:
            found[taught] = sigmoid(soft_labels.logits[np.searchsorted(soft_labels.rows, rows[taught])].astype(float))
        return found

    @cached_property
    def checked(self) -> Checked:
        """The labels that only taught the teacher count too, through its cross-fitted scores."""
        soft_labels, table = self.problem.soft_labels, self.problem.table
        unpenalised = self.before_penalty or self
        unseen = self._labelled_validation_rows()
        if soft_labels:
            unseen = np.setdiff1d(unseen, soft_labels.cross_fitted_rows)
        unseen = unseen[:: len(unseen) // _MOST_CHECKED_ROWS + 1]
        scores = self.scores(unseen)
        probabilities = unpenalised.calibrated(unpenalised.scores(unseen))
        if not soft_labels:
            return Checked(unseen, scores, probabilities)

        spaced = slice(None, None, len(soft_labels.cross_fitted_rows) // _MOST_CHECKED_ROWS + 1)
        rows, cross_fitted = soft_labels.cross_fitted_rows[spaced], soft_labels.cross_fitted_scores[spaced]
        # A user's own scores never learnt from these labels here, so neither did the network.
        is_theirs = table.teacher_scores is not None or (self._scorecard and self._scorecard.changes_nothing)
        honest = self.scores(rows) if is_theirs else self._without_own_labels(rows, cross_fitted)
        return Checked(
            rows=np.concatenate([unseen, rows]),
            scores=np.vstack([scores, honest]),
            probabilities=np.vstack([probabilities, cross_fitted]),
        )

    def _without_own_labels(self, rows: Array, cross_fitted: Array) -> Array:
        """The network's scores, with what it learnt from the teacher exchanged for the cross-fitted teacher's.

        Without a penalty that gives the cross-fitted scores themselves. With one, they keep the penalty's shift.
        """
        unpenalised = self.before_penalty or self
        own = logit(self.scores(rows))
        learnt = logit(unpenalised.calibrated(unpenalised.scores(rows)))
        centred = learnt - learnt.mean(0)
        slope = (centred * own).sum(0) / (centred**2).sum(0).clip(1e-12)
        exchanged = own + slope * (logit(cross_fitted) - learnt)
        # A network that does worse even on labels that it has seen falls short of its teacher, and speaks for itself.
        targets = self.problem.table.targets[rows]
        falls_short = label_aucs(own, targets) < label_aucs(exchanged, targets)
        if self.cutoffs is not None:  # a card's ties can cost much at its cut-off, and little in the AUC
            bars = logit(self.cutoffs)
            falls_short |= label_aucs(own >= bars, targets) < label_aucs(exchanged >= bars, targets)
        return sigmoid(np.where(falls_short, own, exchanged))

    @property
    def _scorecard(self) -> Scorecard | None:
        return self.network if isinstance(self.network, Scorecard) else None

    def _labelled_validation_rows(self) -> Array:
        rows = self.problem.split.validation
        return np.asarray(rows[self.problem.table.has_label[rows]])
